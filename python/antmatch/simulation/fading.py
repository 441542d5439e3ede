# SPDX-License-Identifier: GPL-3.0-or-later
"""Rayleigh block fading: one channel a frame."""

import numpy as np

from ..arrays import Array, complex_normal, psd_power
from ..checks import check_choice, check_range

FADINGS = ("iid", "clarke", "static")
_SCATTERERS = 64
_BATCH_VALUES = 1024


class Fading:
    """A sequence of (paths, M, N) channels whose entries have unit variance.

    "iid" draws each frame anew. "clarke" sums the waves of a ring of scatterers, so frames k apart
    have the correlation J0(2 pi ``doppler`` k), with ``doppler`` in cycles a frame. "static" keeps
    one draw, scaled to unit power on each path. Receive antennas i and j have the correlation
    ``correlation`` ** |i - j|.
    """

    def __init__(
        self,
        kind: str,
        shape: tuple[int, int, int],
        rng: np.random.Generator,
        doppler: float = 0.0,
        correlation: float = 0.0,
    ) -> None:
        check_choice("fading", kind, FADINGS)
        check_range("the correlation", correlation, -1, 1)
        self._kind, self._shape, self._rng = kind, shape, rng
        ports = np.arange(shape[1])
        self.spread = float(correlation) ** np.abs(ports[:, None] - ports)
        self._mixing = psd_power(self.spread, 0.5)
        self._size = max(4, _BATCH_VALUES // int(np.prod(shape)))
        self._first = 0
        self._batch = np.empty((0, *shape), complex)
        if kind == "clarke":
            arcs = np.arange(_SCATTERERS) + rng.random((*shape, _SCATTERERS))
            self._speeds = 2 * np.pi * doppler * np.cos(np.pi * arcs / _SCATTERERS)
            self._waves = np.exp(2j * np.pi * rng.random(arcs.shape)) / np.sqrt(_SCATTERERS)
            self._turns = np.exp(1j * self._speeds[..., None, :] * np.arange(self._size)[:, None])
        elif kind == "static":
            still = self._mixing @ complex_normal(rng, shape)
            self._still = still / np.sqrt(np.mean(np.abs(still) ** 2, axis=(1, 2), keepdims=True))

    def channel(self, frame: int) -> Array:
        """Return a frame's channel. Frames are asked for in rising order."""
        if self._kind == "static":
            return self._still
        while frame >= self._first + len(self._batch):
            self._first += len(self._batch)
            self._batch = self._mixing @ self._draw()
        return self._batch[frame - self._first]

    def _draw(self) -> Array:
        if self._kind == "iid":
            return complex_normal(self._rng, (self._size, *self._shape))
        waves = self._waves * np.exp(1j * self._speeds * self._first)
        return np.einsum("pmnks,pmns->kpmn", self._turns, waves)


class SideBySide:
    """Gives the channels of several fadings as one, with their receiving ends in a row."""

    def __init__(self, *fadings: Fading) -> None:
        self._fadings = fadings

    def channel(self, frame: int) -> Array:
        return np.concatenate([fading.channel(frame) for fading in self._fadings], axis=1)
