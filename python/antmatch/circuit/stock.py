# SPDX-License-Identifier: GPL-3.0-or-later
"""Chip parts of the E12 series, with the parasitics and tolerances that we assume for them.

The figures are of the order of those of 0402 and 0603 parts. They come from no data sheet.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .parts import Part

E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2)
Q = {"H": 50, "F": 200, "ohm": np.inf}
TOLERANCE = {"H": 0.05, "F": 0.05, "ohm": 0.01}

_DECADES = {"H": (-9, -2), "F": (-12, -5), "ohm": (0, 4)}
_TIGHTEST = {"H": 0.1e-9, "F": 0.1e-12, "ohm": 0.0}
_ESL = 0.4e-9
_RESISTOR_CP = 0.05e-12
_INDUCTOR_CP = 0.1e-12  # Up to _SMALL_COIL, and then growing with the root of the inductance.
_SMALL_COIL = 200e-9


def stock_part(unit: str, shunt: bool, values: Array) -> Part:
    """Return the part with a code for each of ``values``, which are in ``unit``."""
    tolerance = np.maximum(TOLERANCE[unit], _TIGHTEST[unit] / values)
    part = Part("", shunt, unit == "H", values, Q[unit], resistor=unit == "ohm")
    if unit == "H":
        cp = _INDUCTOR_CP * np.sqrt(np.maximum(values / _SMALL_COIL, 1)).round()
        return replace(part, tolerance=tolerance, cp=cp)
    return replace(part, tolerance=tolerance, esl=_ESL, cp=_RESISTOR_CP * part.resistor)


def stock_values(unit: str, band: tuple[float, float], ohms: tuple[float, float]) -> Array:
    """Return the values whose impedance is within ``ohms`` somewhere in a band.

    An inductor or capacitor must also stay an octave below its self-resonance.
    """
    values = np.outer(10.0 ** np.arange(*_DECADES[unit]), E12).ravel()
    if unit == "ohm":
        return values[(values >= ohms[0]) & (values <= ohms[1])]
    if unit == "F":
        values = np.r_[np.arange(2, 10) * 0.1e-12, values]
    omega, part = 2 * np.pi * np.array(band), stock_part(unit, False, values)
    sizes = np.outer(omega, values) ** (1 if unit == "H" else -1)
    resonant = (2 * omega[1]) ** 2 * values * (part.cp + part.esl) > 1
    return values[(sizes.max(axis=0) >= ohms[0]) & (sizes.min(axis=0) <= ohms[1]) & ~resonant]
