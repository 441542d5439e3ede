# SPDX-License-Identifier: GPL-3.0-or-later
"""The shape of a training's timing peak."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, hermitian
from .frame import Frame

_WEAKEST_ROW = 0.05


@dataclass(frozen=True, eq=False)
class TimingPeak:
    """What the frame search needs to know of a training.

    Attributes:
        rows: An orthonormal basis of one slot; empty if the training has no timing peak.
        width: Samples from the peak to its foot.
        sidelobes: Entry d is the highest sidelobe that any channel gives d samples from the peak,
            as a share of the peak.
    """

    rows: Array
    width: int
    sidelobes: Array


def timing_peak(frame: Frame) -> TimingPeak:
    """Measure how one slot of the training matches itself at each lag."""
    size = frame.slot_length
    none = TimingPeak(np.zeros((0, size), complex), 1, np.ones(frame.guard + 1))
    if not frame.repeats_training:
        return none
    slot = frame.waveform[:, :size] / np.abs(frame.pilots).max()
    _, strengths, rows = np.linalg.svd(slot, full_matrices=False)
    rows = rows[strengths > _WEAKEST_ROW * strengths[0]]

    # Tones look the same at every lag, so it is the cyclic correlation that tells.
    block = frame.pilots[0] / np.abs(frame.pilots).max()
    _, strengths, basis = np.linalg.svd(block - block.mean(1)[:, None], full_matrices=False)
    basis = basis[strengths > _WEAKEST_ROW * strengths[0]]
    chance = len(basis) / (frame.block - 1)
    mean = np.sum(np.abs(_overlaps(basis, frame.block)) ** 2, axis=(1, 2)) / len(basis)
    feet = np.flatnonzero(mean[: frame.block // 4 + 2] <= chance + 0.3 * (1 - chance))
    if not len(feet):
        return none

    overlaps = _overlaps(rows, size)[: frame.guard + 1]
    worst = np.linalg.eigvalsh(overlaps @ hermitian(overlaps))[:, -1]
    return TimingPeak(rows, int(feet[0]), np.maximum(worst - chance, 0) / (1 - chance))


def _overlaps(rows: Array, size: int) -> Array:
    """Return the (lags, rows, rows) cyclic correlations."""
    spectra = np.fft.fft(rows, size).T
    return np.fft.ifft(spectra[:, :, None] * spectra[:, None, :].conj(), axis=0)
