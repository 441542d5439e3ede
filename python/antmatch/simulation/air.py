# SPDX-License-Identifier: GPL-3.0-or-later
"""The way from the transmitter's samples to the waves at the receiving antennas."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .fading import Fading, SideBySide
from .impairments import Impairments

_HALF_TAPS = 8
_PHASES = 4096


@cache
def _interpolators() -> Array:
    """Return a windowed sinc for each fraction of a sample."""
    offsets = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES)[:, None] / _PHASES
    return np.sinc(offsets) * np.cos(np.pi * offsets / (2 * _HALF_TAPS)) ** 2


class Air:
    """Fading, echoes, delay and clock drift. Each of the M waves has the power of one input."""

    def __init__(
        self,
        fading: Fading | SideBySide,
        period: int,
        inputs: int,
        outputs: int,
        impairments: Impairments,
    ) -> None:
        self._fading, self._period = fading, period
        powers = 10 ** (np.array([0.0, *impairments.echoes_db]) / 10)
        self._paths = np.sqrt(powers / (powers.sum() * inputs))
        self._delay = impairments.delay
        self._stretch = 1 + impairments.drift_ppm * 1e-6
        self._whole = self._stretch == 1 and self._delay == int(self._delay)
        self._reach = 0 if self._whole else _HALF_TAPS
        self._history = np.zeros((inputs, len(powers) - 1), complex)
        self._waves = np.zeros((outputs, 0), complex)
        self.sent = 0
        """Samples taken from the transmitter."""

    def arrival(self, sent: Array | int) -> Array:
        """Return the tick nearest to the arrival of a transmitted sample."""
        return np.floor(self._delay + np.asarray(sent) * self._stretch + 0.5).astype(np.int64)

    def needed(self, end: int) -> int:
        """Return how many more samples must be sent before the ticks up to ``end`` are known."""
        return max(0, math.floor(self._position(end - 1)) + self._reach + 1 - self.sent)

    @property
    def known(self) -> int:
        """The tick up to which the waves are known."""
        end = max(0, math.ceil(self._delay + (self.sent - self._reach) * self._stretch) + 1)
        while end and self.needed(end):
            end -= 1
        return end

    def send(self, samples: Array) -> None:
        """Take (N, n) samples from the transmitter."""
        count, echoes = samples.shape[1], len(self._paths) - 1
        # Time runs slowest: given one column of a wide array, OpenBLAS 0.3.21 reads a row too far.
        line = np.concatenate([self._history.T, samples.T]).copy(order="C").T
        self._history = line[:, count:]
        waves = np.empty((len(self._waves), count), complex)
        for frame in range(self.sent // self._period, -(-(self.sent + count) // self._period)):
            first = max(frame * self._period - self.sent, 0)
            last = min((frame + 1) * self._period - self.sent, count)
            channel = self._fading.channel(frame) * self._paths[:, None, None]
            waves[:, first:last] = channel[0] @ line[:, first + echoes : last + echoes]
            for lag in range(1, echoes + 1):
                waves[:, first:last] += (
                    channel[lag] @ line[:, first + echoes - lag :][:, : last - first]
                )
        self._waves = np.concatenate([self._waves, waves], axis=1)
        self.sent += count

    def receive(self, start: int, end: int) -> Array:
        """Return the (M, n) waves of the ticks from ``start`` to ``end``, and forget older ones."""
        low = math.floor(self._position(start)) - self._reach
        high = math.floor(self._position(end - 1)) + self._reach + 1
        self._waves = self._waves[:, max(0, low - self.sent + self._waves.shape[1]) :]
        silence = min(max(-low, 0), high - low)
        waves = self._waves[:, : high - low - silence]
        if silence:
            waves = np.pad(waves, ((0, 0), (silence, 0)))
        if self._whole:
            return waves.copy()  # A narrow view would be read too far, as in ``send``.
        whole, fraction = np.divmod((np.arange(start, end) - self._delay) / self._stretch, 1)
        windows = sliding_window_view(waves, 2 * _HALF_TAPS, axis=1)
        taps = _interpolators()[(fraction * _PHASES).astype(int) % _PHASES]
        return np.einsum("mnt,nt->mn", windows[:, (whole - whole[0]).astype(int) + 1], taps)

    def _position(self, tick: int) -> float:
        return (tick - self._delay) / self._stretch
