# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a free-running switch's cycle lies, from samples that are folded over it.

Under each load the samples have a mean (leakage), a power, and a correlation over a few samples.
The last changes just after a move even if the loads differ in phase alone. So each feature is
constant on known stretches of the cycle, whatever the antenna is, and the unequal dwells say
which load is which.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..link.cycle import Cycle

LAG = 6
DECISIVE = 30.0
"""The log-likelihood by which a place must beat all others. By judgement: the features' noise is
correlated, and with a stuck switch the best place leads by up to about half of this."""


class Folder:
    """Folds samples over a cycle, and scores each place at which the cycle may start."""

    def __init__(self, cycle: Cycle) -> None:
        self.period, self._near = cycle.period, cycle.guard + 2
        loads, count = cycle.places, len(cycle.load_names)
        pairs = np.where(
            loads == np.roll(loads, LAG), loads, count * (1 + np.roll(loads, LAG)) + loads
        )
        self._masks = []
        for labels in (loads, pairs):
            masks = labels == np.unique(labels)[:, None]
            self._masks.append(np.fft.fft(masks / np.sqrt(masks.sum(axis=1, keepdims=True))).conj())

    def needed(self, cycles: int, stretch: float = 1.0) -> int:
        """Return the samples that ``fold`` reads."""
        return round((cycles - 1) * self.period * stretch) + self.period + LAG

    def fold(self, samples: Array, cycles: int, stretch: float = 1.0) -> Array:
        """Return the features' (3, M, period) means, from the sample ``LAG`` on."""
        starts = np.rint(np.arange(cycles) * self.period * stretch).astype(int)
        rows = sliding_window_view(samples, self.period + LAG, axis=1)[:, starts]
        now, before = rows[..., LAG:], rows[..., :-LAG]
        with np.errstate(all="ignore"):
            sums = np.array(
                [part.sum(axis=1) for part in (now, now * now.conj(), now * before.conj())]
            )
        return np.where(np.isfinite(sums), sums, 0).astype(complex) / cycles

    def scores(self, folded: Array) -> Array:
        """Return the log-likelihood that the cycle starts at each sample of the folded stretch."""
        mean, power, lagged = folded
        own = power - mean * mean.conj(), lagged - mean * np.roll(mean, LAG, axis=-1).conj()
        total = np.zeros(self.period)
        for feature, masks, share in ((mean, 0, 1.0), (own[0], 0, 0.5), (own[1], 1, 0.5)):
            spectrum = np.fft.fft(feature - feature.mean(axis=-1, keepdims=True))
            explained = np.sum(
                np.abs(np.fft.ifft(spectrum[:, None] * self._masks[masks])) ** 2, axis=1
            )
            energy = np.sum(np.abs(spectrum) ** 2, axis=-1, keepdims=True) / self.period
            total -= share * np.log(1.001 - explained / (energy + 1e-300)).sum(axis=0)
        return np.roll(total, LAG) * min(self.period, 1000)

    def best(self, scores: Array) -> tuple[float, float]:
        """Return the best start, and its lead over the best other peak."""
        peak = int(scores.argmax())
        around = np.roll(scores, -peak)
        rivals = (around >= np.roll(around, 1)) & (around >= np.roll(around, -1))
        rivals[: self._near] = rivals[-self._near :] = False
        shift = (around[1] - around[-1]) / (4 * around[0] - 2 * around[1] - 2 * around[-1] + 1e-300)
        return peak + float(shift), float(around[0] - around[rivals].max(initial=around.min()))
