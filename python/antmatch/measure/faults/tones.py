# SPDX-License-Identifier: GPL-3.0-or-later
"""Steady tones, such as a radio's spurs."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, squared
from .slots import (
    along,
    energy,
    median,
    orthonormal,
    scatter,
    stacked,
    steady_columns,
    usual,
    without_steady,
)

MAX_TONES = 4
_BINS_FOR_EACH = 8  # A tone takes one bin of the signal with it.
_OVERSAMPLING = 16
_REST_WEIGHT = 3.0  # A tone puts at most this many times its mean into the training's span.
_LEAST_SHARE = 1e-4  # Of the signal's power. A weaker tone cannot move a gain by 0.1 %.
_MARGINS = (1.5, 4.0)  # Over a smooth and a rough remainder; from benchmarks/error_coverage.py.
_MOST_VALUES = 2**20


def find_tones(
    slots: Array, training: Array, bins: int, known: Sequence[float]
) -> tuple[float, ...]:
    """Return ``known`` and any further tones, in radians per sample.

    They are the lines in the periodogram of what is not signal. A line must stand above all that
    remains once the strongest are out, by the more the rougher that is, so that neither noise of
    any colour nor the training's own echoes pass for one. ``bins`` is how many the training fills.
    """
    vectors, chains = stacked(without_steady(slots, ())), slots.shape[2]
    for _ in range(2):  # The second pass is without the frames that bursts have hit.
        rest = along(vectors, _outside_signal(vectors, training, chains))
        if (sound := usual(energy(rest).sum(axis=1), 0)).all():
            break
        vectors, rest = vectors[sound], rest[sound]
    series = _condensed(rest.swapaxes(1, 2).reshape(-1, slots.shape[-1]))
    least = _LEAST_SHARE * energy(vectors).sum()
    tones, power, trials = list(known), _periodogram(series, known), []
    while len(tones) < min(MAX_TONES, bins // _BINS_FOR_EACH):
        if (peak := power.max()) <= max(least, _MARGINS[0] * median(power)):
            break
        tones.append(_peak(power))
        for index in range(len(known), len(tones) - 1):  # Neighbours pull at each other.
            tones[index] = _peak(_periodogram(series, tones[:index] + tones[index + 1 :]))
        power = _periodogram(series, tones)
        trials.append((peak, tuple(tones)))
    roughness = power.max() / (np.quantile(power, 0.75) + 1e-200)
    limit = power.max() * np.clip(min(roughness, 2) ** 3, *_MARGINS)
    return next((found for peak, found in reversed(trials) if peak > limit), tuple(known))


def tones_between(pairs: Array, training: Array) -> tuple[float, ...]:
    """Return the tones that show between ``repeated`` slots, where no signal does."""
    return find_tones(pairs[1] - pairs[0], training, MAX_TONES * _BINS_FOR_EACH, ())


def confirm_tones(pairs: Array, training: Array, tones: Sequence[float]) -> tuple[float, ...]:
    """Return those of ``tones`` that are among ``tones_between``.

    Behind an antenna that changes within the band, a still channel's peaks can pass for tones.
    """
    seen = tones_between(pairs, training) if tones else ()
    return tuple(
        t for t in tones if any(abs(t - other) * pairs.shape[-1] < np.pi for other in seen)
    )


def _outside_signal(vectors: Array, training: Array, chains: int) -> Array:
    """Return the directions without signal, which alone is denser in the training's span."""
    basis = orthonormal((training - training.mean(axis=1, keepdims=True)).T)
    inside = scatter(basis.conj().T @ vectors)
    spare = max(len(basis) - 1 - basis.shape[1], 1)
    outside = (scatter(vectors) - inside) / spare
    values, directions = np.linalg.eigh(inside / basis.shape[1] - _REST_WEIGHT * outside)
    return directions[:, : len(values) - min(chains, np.count_nonzero(values > 0))]


def _condensed(series: Array) -> Array:
    """Return few rows that have the same summed periodogram, or else the latest that are cheap."""
    length = series.shape[1]
    if length > min(len(series), 128):
        return series[-max(_MOST_VALUES // (_OVERSAMPLING * length), 16) :]
    values, vectors = np.linalg.eigh(scatter(series))
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _periodogram(series: Array, tones: Sequence[float]) -> Array:
    """Return the energy that one tone more would take out, at each of its frequencies."""
    length = series.shape[1]
    left = length - _fine_spectrum(orthonormal(steady_columns(length, tones)).T)
    return _fine_spectrum(without_steady(series, tones)) / np.maximum(left, 1e-3 * length)


def _fine_spectrum(rows: Array) -> Array:
    """Return the rows' summed power spectrum. Only their autocorrelation needs the fine grid."""
    length = rows.shape[1]
    lags = np.fft.ihfft(squared(np.fft.fft(rows, 2 * length)).sum(axis=0))[:length]
    return np.maximum(np.fft.hfft(lags, _OVERSAMPLING * length), 0)


def _peak(power: Array) -> float:
    index = int(power.argmax())
    before, top, after = power[np.arange(index - 1, index + 2) % len(power)]
    cycles = (index + (after - before) / (4 * top - 2 * before - 2 * after + 1e-200)) / len(power)
    return float(2 * np.pi * ((cycles + 0.5) % 1 - 0.5))
