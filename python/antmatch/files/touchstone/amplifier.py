# SPDX-License-Identifier: GPL-3.0-or-later
"""An amplifier's Touchstone file, with its noise parameters."""

import cmath
import math

import numpy as np

from ...arrays import Array
from ...circuit.noise import from_parameters
from ...circuit.waves import MOST_REFLECTION, reflection, s_to_z
from ..quantities import format_quantity
from ..text import PathLike, file_error
from .sweep import Sweep
from .syntax import Point

_MOST_FIGURE_DB, _MOST_OHMS = 100, 1e9


class Amplifier(Sweep):
    """A two-port whose port 1 is the input. Its output ends in 50 ohms."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        if self.ports != 2:
            raise file_error(path, None, f"an amplifier is a two-port, and this has {self.ports}")

    def input_impedance(self, frequency: float) -> complex:
        s = self(frequency)
        if abs(s[0, 0]) > MOST_REFLECTION or not s[1, 0]:
            cause = "it takes no power at port 1, or passes none on; is it turned round?"
            raise file_error(self.path, None, f"at {format_quantity(frequency, 'Hz')} {cause}")
        return complex(s_to_z(s[:1, :1]).item())

    def noise(self, frequency: float) -> Array:
        """Return the correlation matrix of ``circuit.noise``, which is interpolated linearly."""
        points = sorted(self.scan.noise, key=lambda point: point.frequency)
        if not points:
            raise file_error(self.path, None, "it has no noise parameters")
        known = [point.frequency for point in points]
        if not known[0] * (1 - 1e-9) <= frequency <= known[-1] * (1 + 1e-9):
            ends = " to ".join(format_quantity(known[i], "Hz") for i in (0, -1))
            cause = f"{format_quantity(frequency, 'Hz')} is outside its noise parameters' {ends}"
            raise file_error(self.path, None, cause)
        place = float(np.interp(frequency, known, range(len(known))))
        low, high = (self._correlation(points[k]) for k in (math.floor(place), math.ceil(place)))
        return low + place % 1 * (high - low)

    def _correlation(self, point: Point) -> Array:
        figure_db, size, degrees, resistance = point.values
        reference = self.scan.noise_reference
        resistance *= reference if self.scan.normalised else 1
        if not (
            0 <= figure_db <= _MOST_FIGURE_DB and 0 <= size < 1 and 0 <= resistance < _MOST_OHMS
        ):
            cause = "expected NFmin in dB, the best source's reflection under 1, its angle, and Rn"
            raise file_error(self.path, point.line, cause)
        best = cmath.rect(size, math.radians(degrees))
        z_best = reference * (1 + best) / (1 - best)
        if abs(reflection(z_best)) >= 1:
            cause = f"at R {reference:g} the best source reflects everything in a 50 ohm system"
            raise file_error(self.path, point.line, cause)
        return from_parameters(figure_db, z_best, resistance)
