# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as engineers write them: ``2.1 GHz``, ``1 MS/s``, ``50+j20``, ``50 - 20i``."""

import cmath
import math
import numbers
import re
import unicodedata
from contextlib import suppress

from ..errors import InputError
from .text import shorten

_DIGITS = r"(?:\d+(?:\.\d*)?|\.\d+)"
_UNSIGNED = rf"{_DIGITS}(?:[eE][+-]?\d{{1,4}})?"
_QUANTITY = re.compile(rf"([+-]?{_DIGITS})(?:[eE]([+-]?\d{{1,4}}))? ?(.*)")
_TERM = re.compile(
    rf" ?([+-]?) ?(?:([ij]) ?\*? ?({_UNSIGNED})?|({_UNSIGNED}) ?(k)? ?(?:\*? ?([ij]))?)"
)
_THOUSANDS = re.compile(r"^[+-]?\d{1,3}(?:(?:[ _']\d{3})+|(?:,\d{3}){2,})(?![\d,])")
# "220 100" and "5 100j" are more likely two numbers without their sign or comma than one.
_TWO_NUMBERS = re.compile(r"[+-]?(?:\d{2,3} \d{3}|\d \d{3}[\d. *]*[ij])", re.IGNORECASE)
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "g": 9, "t": 12}
_SPELLINGS = {
    "Hz": ("hz", "hertz"),
    "S/s": ("samples/s", "sa/s", "s/s", "sps", "hz"),
    "s": ("seconds", "second", "sec", "s"),
    "ohm": ("ohms", "ohm", "ω"),
}
_MAX_LENGTH = 200


def parse_number(value: object, unit: str = "") -> float:
    """Read a finite real number. With a ``unit``, text may carry it and an SI prefix."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return _finite(value).real
    text = _tidy(value)
    match = _QUANTITY.fullmatch(text)
    power = _power_of_ten(match[3], unit) if match else None
    if match is None or power is None:
        raise _unreadable(value, f"a number in {unit}" if unit else "a number")
    return _finite(float(f"{match[1]}e{int(match[2] or 0) + power}")).real


def parse_integer(value: object) -> int:
    """Read a whole number, in decimal, or in hexadecimal or binary after ``0x`` or ``0b``."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str):
        text = _tidy(value).lower()
        if re.fullmatch(r"[+-]?(\d+|0x[\da-f]+|0b[01]+)", text, re.ASCII):
            return int(text, 0 if "x" in text or "b" in text else 10)
    number = parse_number(value)
    if not number.is_integer():
        raise _unreadable(value, "a whole number")
    return int(number)


def parse_impedance(value: object) -> complex:
    """Read a finite complex number of ohms. The ``j`` or ``i`` may lead or follow its number."""
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        return _finite(value)
    text = re.sub(r" ?(ohms?|ω)$", "", _tidy(value).lower())
    if _TWO_NUMBERS.match(" ".join(str(value).split())):
        raise _unreadable(value, "an impedance such as 50 or 50-20j")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    parts: dict[bool, float] = {}
    position = 0
    while position < len(text) or not parts:
        term = _TERM.match(text, position)
        imaginary = bool(term and (term[2] or term[6]))
        if term is None or imaginary in parts or (parts and not term[1]):
            raise _unreadable(value, "an impedance such as 50 or 50-20j")
        size = float(term[1] + (term[3] or term[4] or "1"))
        parts[imaginary] = size * (1e3 if term[5] else 1)
        position = term.end()
    return _finite(complex(parts.get(False, 0), parts.get(True, 0)))


def format_quantity(value: float, unit: str) -> str:
    """Write a frequency or a rate with its prefix, as in ``2.1 GHz``."""
    step = min(max(int(math.log10(abs(value)) // 3), 0), 3) if value else 0
    return f"{value / 1e3**step:.9g} {('', 'k', 'M', 'G')[step]}{unit}"


def format_value(value: float, unit: str) -> str:
    """Write a part's value with its prefix, as in ``4.7 nH`` or ``0.5 pF``."""
    lowest = {"F": -4, "H": -3, "s": -4}.get(unit, 0)
    step = min(max(math.floor(math.log10(abs(value)) / 3 + 1e-9), lowest), 2) if value else lowest
    return f"{value / 1e3**step:.6g} {('p', 'n', 'u', 'm', '', 'k', 'M')[step + 4]}{unit}"


def _tidy(value: object) -> str:
    # Normalising would turn 10³ into 103.
    if not isinstance(value, str) or len(value) > _MAX_LENGTH or re.search("[²³¹⁰⁴-⁹]", value):
        raise _unreadable(value, "a number")
    text = " ".join(unicodedata.normalize("NFKC", value).split())
    text = _THOUSANDS.sub(lambda m: re.sub("[ _',]", "", m[0]), text)
    return text.replace("\u2212", "-").replace("\u2013", "-")


def _power_of_ten(suffix: str, unit: str) -> int | None:
    """Return the power that a suffix such as ``MHz`` stands for, or None if it does not fit."""
    if not suffix or not unit:
        return None if suffix else 0
    for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
        if suffix.lower().endswith(spelling):
            suffix = suffix[: -len(spelling)].strip()
            break
    if not suffix:
        return 0
    # Nobody means millihertz or megaseconds, so letter case decides for ohms only.
    if suffix.lower() == "m" and (unit in ("Hz", "S/s") or (unit == "ohm" and suffix == "M")):
        return 6
    return None if unit.startswith("dB") else _PREFIXES.get(suffix.lower())


def _finite(value: numbers.Complex | complex) -> complex:
    with suppress(OverflowError):
        if cmath.isfinite(number := complex(value)):
            return number
    raise InputError("the number must be finite")


def _unreadable(value: object, expected: str) -> InputError:
    comma = isinstance(value, str) and re.search(r"\d,\d", value)
    hint = "; use a decimal point, and no commas" if comma else ""
    return InputError(f"{shorten(value)} is not {expected}{hint}")
