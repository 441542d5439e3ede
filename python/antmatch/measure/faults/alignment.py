# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the training lies where the frames' tags say."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, squared
from ...link.frame import Frame
from .slots import arriving, energy, median, orthonormal

_ELSEWHERE = 0.25
"""The training is elsewhere if the tagged path has under this share of the strongest's match. The
tagger itself moves to a path that is 1.4 times as strong as its own."""
_EMPTY = 0.05  # The same for the first slot against the best: a probe gains under 13 dB.
_SIGMAS = 6.0  # By which the two must differ, in standard deviations of the match in noise.
_FRAMES = 24


def find_delay(slots: Array, frame: Frame, delay: int, carriers: Sequence[float]) -> int | None:
    """Return the strongest path's delay, or None if that lies outside the guard.

    A chirp under a wrong carrier offset matches at a wrong delay, so the best of ``carriers``
    counts at each.
    """
    slots, length = slots[-_FRAMES:].astype(complex), frame.slot_length
    centred = slots - slots.mean(axis=-1, keepdims=True)
    spectra = np.fft.fft(centred / np.sqrt(energy(centred) + 1e-200)[..., None])
    match = np.max([_match(spectra, frame, carrier) for carrier in carriers], axis=0)
    floor = median(match)
    deviation = floor / np.sqrt(slots[:, 0, :, 0].size * frame.tx_antennas)
    excess = match - floor
    profile = excess.mean(axis=0)
    best, near = int(profile.argmax()), np.arange(-frame.oversampling, frame.oversampling + 1)
    tagged = profile[(delay + near) % length].max()
    if tagged < _ELSEWHERE * profile[best] and profile[best] - tagged > _SIGMAS * deviation:
        if frame.guard < best < length - frame.guard // 4:
            return None
        delay = best if best <= frame.guard else 0
    first, most = excess[0, best], excess[:, best].max()
    return None if first < _EMPTY * most and most - first > 2 * _SIGMAS * deviation else delay


def _match(spectra: Array, frame: Frame, carrier: float) -> Array:
    """Return the (slots, delays) share of a slot's energy that lies in the training's span."""
    rows = np.fft.fft(orthonormal(arriving(frame, 0, carrier).T).T).conj()
    return np.sum([np.mean(squared(np.fft.ifft(spectra * row)), (0, 2)) for row in rows], 0)
