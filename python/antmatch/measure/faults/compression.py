# SPDX-License-Identifier: GPL-3.0-or-later
"""An amplifier that compresses: c in the correction y + c y |y|^2 of each chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, hermitian, psd_power, squared, transpose
from ...bindings._estimation import chi_square_limit
from ...link.frame import Frame
from ..bins import EDGE
from .slots import along, energy, scatter, usual, without_steady

_CORRECTED_SIGMAS = 3.5  # A linear receiver is corrected once in 4,000 surveys,
_SUSPECTED_SIGMAS = 2.0  # and has its error widened once in 40.
_LEAST_DROOP = 1e-3  # Of the amplitude at the mean power: 20 dB under the 1 dB point.
_UNSEEN_DROOP = 0.005  # What is allowed for under a steady envelope: 13 dB under the 1 dB point.
_DROOP_AT_1_DB = 1 - 10 ** (-1 / 20)
_SPREAD = 0.7  # How much chains differ from their mean droop, and AM/PM from none. By judgement.
_MODEL_ERROR = 0.15  # Of the correction, for higher orders; from benchmarks/error_coverage.py.


@dataclass(frozen=True, eq=False)
class Compression:
    """What is known of the cubic terms.

    Attributes:
        cubic: Each chain's c, or None if it is only suspected.
        errors: (K, L M) independent errors of gain that remain, at the ``power`` of the first load.
        backoff_db: How far the worst chain's mean power lies under its 1 dB point.
        precision: The information behind the estimate.
        unseen: Nothing was found, but the signal could hide as much as ``errors``.
    """

    cubic: Array | None
    errors: Array
    power: float
    backoff_db: float
    precision: float
    unseen: bool = False


def find_compression(
    slots: Array, frame: Frame, tones: Sequence[float], carrier: float, noise: Array, by_bin: bool
) -> Compression | None:
    """Estimate c from the part of the residual that follows the signal's cube.

    ``noise`` is the covariance of the noise in the loads' stacked means. The cube of a noisy sample
    follows its own noise, so the cube of the sample's fit serves as an instrumental variable.
    ``by_bin`` gives each frequency a signal subspace of its own, in which a still channel hides c.
    """
    chains, whitener = slots.shape[2], psd_power(noise, -0.5)
    loads = np.equal.outer(np.arange(len(frame.load_names)), frame.slot_loads)
    means = loads / loads.sum(axis=1, keepdims=True)
    means = means * np.exp(-1j * carrier * frame.slot_length * np.arange(frame.slots))

    def by_load(samples: Array) -> Array:
        folded = means @ samples.reshape(len(samples), frame.slots, -1)
        folded = without_steady(folded.reshape(len(samples), len(noise), -1), tones)
        return np.ascontiguousarray(folded.swapaxes(1, 2))

    v, cubes = by_load(slots), by_load(_cube(slots.astype(complex)))
    powers = squared(v).mean(axis=(0, 1)) + 1e-100
    scale = np.tile(1 / powers.reshape(-1, chains).max(axis=0), len(means))  # c = droop * scale
    groups = _Groups(v.shape[1], chains, carrier if by_bin else None)
    droop, size = np.zeros(chains, complex), 0.0
    for _ in range(2):  # The second pass has the subspace of corrected samples.
        corrected = v + cubes * (scale * np.resize(droop, len(scale))) if size else v
        information, score, fit = _linearise(corrected, cubes, scale, whitener, tones, groups)
        score += information @ np.concatenate([droop.real, droop.imag])
        common = np.repeat([1.0, 0.0], chains)
        precision = common @ information @ common + 1e-9
        mean = common @ score / precision
        evidence = score @ np.linalg.pinv(information, 1e-9, hermitian=True) @ score
        clear = mean * np.sqrt(precision) > _CORRECTED_SIGMAS
        if not size:
            if clear or evidence > 2 * chi_square_limit(chains, _CORRECTED_SIGMAS + 0.5):
                size = max(abs(mean), np.sqrt(evidence / information.trace()))
            if size < _LEAST_DROOP:
                break
        prior = size**2 * (100 * np.outer(common, common) + _SPREAD**2 * np.eye(2 * chains))
        covariance = np.linalg.inv(information + np.linalg.inv(prior))
        droop = [1, 1j] @ (covariance @ score).reshape(2, chains)

    fitted = squared(fit)
    gains = scale * (fitted**2).sum(axis=(0, 1)) / (fitted.sum(axis=(0, 1)) + 1e-100)
    power = float(powers[:chains].sum())
    if droop.any():
        errors = [1, 1j] @ psd_power(covariance, 0.5).reshape(-1, 2, chains)
        errors = np.tile([*errors, _MODEL_ERROR * droop], len(means)) * gains
        backoff_db = 10 * np.log10(_DROOP_AT_1_DB / np.abs(droop).max())
        return Compression(droop * scale[:chains], errors, power, backoff_db, precision)
    if mean > max(_SUSPECTED_SIGMAS / np.sqrt(precision), _LEAST_DROOP):
        backoff_db = 10 * np.log10(_DROOP_AT_1_DB / mean)
        return Compression(None, mean * gains[None] + 0j, power, backoff_db, precision)
    # One training alone has a nearly steady envelope.
    if frame.tx_antennas == 1 or (by_bin and precision * _UNSEEN_DROOP**2 < 1):
        errors = np.outer([1, _SPREAD * 1j], gains) * _UNSEEN_DROOP
        return Compression(None, errors, power, np.inf, precision, unseen=True)
    return None


class _Groups:
    """Sorts (frames, places, entries) into groups with a subspace each: one, or one a frequency."""

    def __init__(self, places: int, chains: int, carrier: float | None) -> None:
        self.chains = chains
        self._turn = None if carrier is None else np.exp(1j * carrier * np.arange(places))[:, None]
        self.sound = np.ones(1) if carrier is None else np.abs(np.fft.fftfreq(places, 1)) <= EDGE

    def split(self, v: Array) -> Array:
        if self._turn is None:
            return v.reshape(1, -1, v.shape[-1])
        spectra = np.fft.fft(v * self._turn.conj(), axis=1, norm="ortho")
        return np.ascontiguousarray(spectra.swapaxes(0, 1))  # Or else products miss BLAS.

    def join(self, groups: Array, frames: int) -> Array:
        if self._turn is None:
            return groups.reshape(frames, -1, groups.shape[-1])
        return np.fft.ifft(groups.swapaxes(0, 1), axis=1, norm="ortho") * self._turn

    def by_frame(self, groups: Array, frames: int) -> Array:
        whole = groups.reshape(len(groups), frames, -1, groups.shape[-1])
        return whole.swapaxes(0, 1).reshape(frames, -1, groups.shape[-1])


def _cube(samples: Array) -> Array:
    return samples * squared(samples)


def _sound(v: Array, whitener: Array, chains: int) -> Array:
    """Return which frames have no more than the usual energy outside the signal's subspace."""
    parts = along(v, whitener @ np.linalg.eigh(whitener @ scatter(v) @ whitener)[1])
    return usual(energy(parts[..., :-chains]).sum(axis=1), energy(parts).sum(axis=1))


def _linearise(
    v: Array, cubes: Array, scale: Array, whitener: Array, tones: Sequence[float], groups: _Groups
) -> tuple[Array, Array, Array]:
    """Return the information and the score of the droops' real and imaginary parts, and v's fit."""
    chains = groups.chains
    if not (sound := _sound(v, whitener, chains)).all():
        v, cubes = v[sound], cubes[sound]
    frames, v, cubes = len(v), groups.split(v), groups.split(cubes)
    values, directions = np.linalg.eigh(whitener @ (transpose(v) @ v.conj()) @ whitener)
    inside, outside = directions[..., -chains:], whitener @ directions[..., :-chains]
    signal = v @ (whitener @ inside).conj()
    fit = groups.join(signal @ transpose(np.linalg.inv(whitener) @ inside), frames)

    # What is linear in the signal only turns the subspace.
    instruments = without_steady(_cube(fit).swapaxes(1, 2), tones).swapaxes(1, 2) * scale
    signal /= np.sqrt(np.maximum(values[:, None, -chains:], 1e-9 * values.max()))
    instruments = groups.split(instruments)
    instruments -= signal @ (hermitian(signal) @ instruments)

    def by_chain(products: Array) -> Array:
        return products.reshape(-1, chains, len(scale) // chains, chains).sum(axis=(0, 2))

    overlap = outside @ hermitian(outside) * groups.sound[:, None, None]
    slopes = by_chain(overlap * (hermitian(instruments) @ cubes) * scale)
    variance = by_chain(overlap * (hermitian(instruments) @ instruments))
    terms = v @ transpose(overlap)
    terms *= instruments.conj()
    terms = groups.by_frame(terms.reshape(*v.shape[:2], -1, chains).sum(axis=2), frames)
    terms = np.concatenate([terms.real, terms.imag], axis=-1)

    # Phase noise is common to a frame, and a still channel's misfit to a place in the slot.
    variance, slopes = _real_form(variance) / 2, _real_form(slopes)
    own = variance.diagonal() + 1e-100
    spreads = [terms.sum(axis).var(axis=0, ddof=1) * terms.shape[1 - axis] for axis in (0, 1)]
    excess = (np.array(spreads) / own).reshape(2, 2, chains).mean(axis=2).max(axis=0)
    widths = np.sqrt(np.repeat(np.maximum(excess, 1), chains))
    weights = np.linalg.pinv(variance * np.outer(widths, widths), 1e-9, hermitian=True)
    return slopes.T @ weights @ slopes, -slopes.T @ weights @ terms.sum(axis=(0, 1)), fit


def _real_form(matrix: Array) -> Array:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
