# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which a simulated link falls short of the ideal one."""
# ruff: noqa: RUF009

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import check_range
from ..errors import InputError

MAX_ECHOES = 256
Values = float | Sequence[float] | Array
ComplexValues = complex | Sequence[complex] | Array


def _number(default: float | None, low: float, high: float, unit: str, text: str) -> Any:
    """Declare a field, and with it its check and its flag of ``antmatch simulate``."""
    return field(default=default, metadata={"range": (low, high), "unit": unit, "text": text})


def _values(default: Any, unit: str, text: str) -> Any:
    return field(default=default, metadata={"unit": unit, "text": text})


@dataclass(frozen=True, eq=False)
class Impairments:
    """Everything is off by default. Times are in samples, and full scale is 1.

    A field about "each chain" takes one value for all chains, or one for each. ``overflows`` has a
    (tick, count) for each run of samples that the radio loses.
    """

    delay: float = _number(0.0, 0, 1e9, "SAMPLES", "the first frame's arrival; may have a fraction")
    drift_ppm: float = _number(0.0, -1000, 1000, "PPM", "how much faster the receiver's clock runs")
    echoes_db: Sequence[float] = _values((), "DB", "powers of paths 1, 2, ... samples late")
    cfo_hz: float = _number(0.0, -1e9, 1e9, "HZ", "carrier offset")
    linewidth_hz: float = _number(0.0, 0, 1e9, "HZ", "phase noise, as the oscillator's 3 dB width")
    settling: int = _number(0, 0, 4096, "SAMPLES", "time that the switch takes to move")
    gains: ComplexValues = _values(1.0, "COMPLEX", "each chain's gain, such as 1 0.4+0.6j")
    noise_db: Values = _values(0.0, "DB", "each chain's extra noise")
    dc: ComplexValues = _values(0.0, "COMPLEX", "each chain's DC offset")
    level: float = _number(0.1, 1e-12, 1e12, "RMS", "the signal's amplitude, of a full scale of 1")
    clip: float | None = _number(None, 1e-12, 1e12, "LEVEL", "where I and Q saturate")
    bursts: float = _number(0.0, 0, 100, "RATE", "interference bursts a frame period")
    burst_db: float = _number(10.0, -100, 100, "DB", "a burst's power over the signal's")
    burst_length: int = _number(100, 1, 2**20, "SAMPLES", "a burst's length")
    overflows: Sequence[tuple[int, int]] = ()

    def __post_init__(self) -> None:
        if not _is_list(self.echoes_db):
            raise InputError(f"echoes_db must be a list of powers, not {self.echoes_db!r}")
        if not _is_list(self.overflows) or not all(
            _is_list(overflow) and len(overflow) == 2 for overflow in self.overflows
        ):
            raise InputError(f"overflows must be a list of (tick, count), not {self.overflows!r}")
        for each in fields(self):
            value = getattr(self, each.name)
            if "range" in each.metadata and (value is not None or each.default is not None):
                check_range(each.name, value, *each.metadata["range"])
        check_range("the number of echoes", len(self.echoes_db), 0, MAX_ECHOES)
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
