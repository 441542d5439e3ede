# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of a slot that the switch has left clean."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from ...arrays import Array, squared
from ...bindings._estimation import chi_square_limit
from .slots import MATERIAL, along, energy, median, scatter, stacked, steady_columns, usual

_SIGMAS = 5.0  # Noise alone spoils a place once in three million.
_OVER_CORE = (
    3.0  # A spoilt place has so many times the core's worst, which may hold a steady misfit.
)
_CORES = 5


def clean_window(slots: Array, window: range, block: int, tones: Sequence[float]) -> range:
    """Return ``window``, or if it holds spoilt places, up to a block of clean ones.

    The core is the half block around the slot's middle that fits a subspace best. A place is
    spoilt if its residual from that subspace is too large, or follows the signal.
    """
    chains, length = slots.shape[2:]
    vectors = stacked(slots)
    if tones:
        steady = steady_columns(length, tones)
        vectors = vectors - steady @ (np.linalg.pinv(steady[window]) @ vectors[:, window])
    size = max(block // 2, min(block, 2 * chains + len(tones) + 2))
    lowest, highest = max(length // 2 - size + 1, 0), min(length // 2, length - size)
    starts = np.unique(np.linspace(lowest, highest, _CORES).round().astype(int))
    cores = [range(start, start + size) for start in starts]
    fits = [(*_sound_frames(vectors[:, core.start : core.stop], chains), core) for core in cores]
    sound, _, core = min(fits, key=itemgetter(1))
    spoilt = np.flatnonzero(_spoilt(vectors[sound], core, chains))
    if not np.isin(spoilt, window).any():
        return window
    # The place next to a spoilt one is in part so too.
    first = min(max(spoilt[spoilt < core.start], default=-2) + 2, core.start)
    end = max(min(spoilt[spoilt >= core.stop], default=length + 1) - 1, core.stop)
    first = max(first, min(window.start, end - block))
    return range(int(first), int(min(end, first + block)))


def _sound_frames(vectors: Array, chains: int) -> tuple[Array, float]:
    """Return which frames no burst has hit, and the median residual from their subspace."""
    centred = vectors - vectors.mean(axis=1, keepdims=True)
    sound, whole = np.ones(len(vectors), bool), energy(centred).sum(axis=1)
    for _ in range(2):
        outside = np.linalg.eigh(scatter(centred[sound]))[1][:, :-chains]
        residual = energy(along(centred, outside)).sum(axis=1)
        if (sound := usual(residual, whole)).all():
            break
    return sound, median(residual)


def _spoilt(vectors: Array, core: range, chains: int) -> Array:
    vectors = vectors - vectors[:, core].mean(axis=1, keepdims=True)
    frames = len(vectors)
    values, directions = np.linalg.eigh(scatter(vectors[:, core]) / (frames * len(core)))
    values = np.maximum(values, 1e-9 * values[-1] + 1e-200)
    parts = along(vectors, directions).swapaxes(0, 1)
    rest, signal, noise = parts[..., :-chains], parts[..., -chains:], values[:-chains]
    material = MATERIAL * values[-chains:].sum()

    powers = squared(rest).mean(axis=1)
    level = powers @ (1 / noise)
    limit = chi_square_limit(frames * len(noise), _SIGMAS) / frames
    large = (level > max(limit, _OVER_CORE * level[core].max())) & (
        powers.sum(axis=1) - noise.sum() > material
    )

    # The part of each residual that follows the signal, and what the core's own noise adds to it.
    following = energy(rest.swapaxes(1, 2) @ signal.conj())
    following /= energy(signal).sum(axis=1, keepdims=True) + 1e-200
    leverage = energy(signal / np.sqrt(values[-chains:])).mean(axis=1) / len(core)
    level = following @ (1 / noise) / (1 + leverage)
    limit = max(chi_square_limit(len(noise), _SIGMAS), _OVER_CORE * level[core].max())
    return large | ((level > limit) & (following.sum(axis=1) > frames * material))
