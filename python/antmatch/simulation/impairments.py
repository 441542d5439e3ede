# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which a simulated link falls short of the ideal one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..checks import check_range
from ..errors import InputError

MAX_ECHOES = 256


@dataclass(frozen=True, eq=False)
class Impairments:
    """Everything is off by default. Times are in samples, and full scale is 1.

    Attributes:
        delay: The tick at which the first frame arrives; it may have a fraction.
        drift_ppm: How much faster the receiver's sample clock runs than the transmitter's.
        echoes_db: The power of paths that arrive 1, 2, ... samples after the first, relative to it.
        cfo_hz: The carrier offset.
        linewidth_hz: The 3 dB width of the oscillator, whose phase walks at random.
        settling: Samples that the switch takes to move.
        gains: Each chain's complex gain, which acts on its noise too.
        noise_db: Each chain's noise, relative to what the SNR says.
        dc: Each chain's DC offset.
        level: The signal's RMS amplitude at the start.
        clip: The amplitude at which I and Q saturate.
        bursts: The mean number of interference bursts a frame period.
        burst_db: A burst's power over ``level`` squared.
        burst_length: Samples in a burst.
        overflows: (tick, count) for each run of samples that the radio loses.

    ``gains``, ``noise_db`` and ``dc`` take one value for all chains, or one for each.
    """

    delay: float = 0.0
    drift_ppm: float = 0.0
    echoes_db: Sequence[float] = ()
    cfo_hz: float = 0.0
    linewidth_hz: float = 0.0
    settling: int = 0
    gains: complex | Sequence[complex] | Array = 1.0
    noise_db: float | Sequence[float] | Array = 0.0
    dc: complex | Sequence[complex] | Array = 0.0
    level: float = 0.1
    clip: float | None = None
    bursts: float = 0.0
    burst_db: float = 10.0
    burst_length: int = 100
    overflows: Sequence[tuple[int, int]] = ()

    def __post_init__(self) -> None:
        if not _is_list(self.echoes_db):
            raise InputError(f"echoes_db must be a list of powers, not {self.echoes_db!r}")
        if not _is_list(self.overflows) or not all(
            _is_list(overflow) and len(overflow) == 2 for overflow in self.overflows
        ):
            raise InputError(f"overflows must be a list of (tick, count), not {self.overflows!r}")
        limits = {
            "delay": (self.delay, 0, 1e9),
            "drift_ppm": (self.drift_ppm, -1000, 1000),
            "the number of echoes": (len(self.echoes_db), 0, MAX_ECHOES),
            "cfo_hz": (self.cfo_hz, -1e9, 1e9),
            "linewidth_hz": (self.linewidth_hz, 0, 1e9),
            "settling": (self.settling, 0, 4096),
            "level": (self.level, 1e-12, 1e12),
            "clip": (1 if self.clip is None else self.clip, 1e-12, 1e12),
            "bursts": (self.bursts, 0, 100),
            "burst_db": (self.burst_db, -100, 100),
            "burst_length": (self.burst_length, 1, 2**20),
        }
        for name, (value, low, high) in limits.items():
            check_range(name, value, low, high)
        for echo in self.echoes_db:
            check_range("an echo's power in dB", echo, -np.inf, 100)
        for tick, count in self.overflows:
            check_range("an overflow's tick", tick, 0, 2**62)
            check_range("an overflow's length", count, 1, 2**32)

    def per_chain(self, name: str, chains: int) -> Array:
        """Return ``gains``, ``noise_db`` or ``dc`` as a column with a value for each chain."""
        limit = 200 if name == "noise_db" else 1e12
        with suppress(TypeError, ValueError):
            values = np.ravel(getattr(self, name))
            if len(values) in (1, chains) and np.all(np.abs(values) <= limit):
                return np.broadcast_to(values, chains)[:, None]
        raise InputError(f"{name} needs one finite value up to {limit:g}, or {chains} of them")


def _is_list(value: object) -> bool:
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, Sequence)
