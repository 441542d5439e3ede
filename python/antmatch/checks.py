# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of arguments. Each returns the value, or raises an InputError that names it."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from .errors import InputError


def check_range(name: str, value: Any, low: float, high: float) -> float:
    """Refuse anything but a real number from ``low`` to ``high``."""
    if not _is_within(value, low, high):
        raise InputError(f"{name} must be {_span(low, high)}, not {_shown(value)}")
    return float(value)


def check_whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Refuse anything but a whole number from ``low`` to ``high``. 3.0 counts as one."""
    if not _is_within(value, low, high) or value == math.inf or value != int(value):
        raise InputError(f"{name} must be a whole number {_span(low, high)}, not {_shown(value)}")
    return int(value)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """Refuse anything but one of ``choices``."""
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def _is_within(value: Any, low: float, high: float) -> bool:
    return bool(low <= value <= high) if isinstance(value, Real) else False  # type: ignore[operator]


def _span(low: float, high: float) -> str:
    first, last = (str(end) if isinstance(end, int) else f"{end:g}" for end in (low, high))
    return f"from {first} up" if high == math.inf else f"from {first} to {last}"


def _shown(value: Any) -> str:
    return repr(value) if isinstance(value, str) else str(value)
