# SPDX-License-Identifier: GPL-3.0-or-later
"""De-embedding: an antenna's curve as it is at the far end of its feed line."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, complex_normal, squared, transpose
from ..circuit.parts import Line
from ..circuit.waves import s_to_z
from .band import Band

_DRAWS = 200
_MOST_OHMS = 1e12


class FeedLine(NamedTuple):
    """A line, and the RMS errors of its delay in seconds, its loss and its impedance."""

    line: Line
    delay_error: float
    loss_error: float
    z_error: float

    def drawn(self, rng: np.random.Generator) -> Line:
        delay, loss, z = rng.standard_normal(3) * self[1:]
        line = self.line
        return replace(line, values=line.values + delay, loss=line.loss + loss, z=line.z + z)


def without_lines(band: Band, lines: Sequence[FeedLine]) -> Band:
    """Return the curve behind a line on each port, with its own and the lines' errors.

    An error of the delay turns the curve round the Smith chart, which is far from linear. So the
    errors are drawn.
    """
    s = _behind(band.frequency_hz, band.s, [each.line for each in lines])
    z, rng = s_to_z(s), np.random.default_rng(0)
    s_squares, z_squares, size_squares = np.zeros((3, *s.shape))
    for _ in range(_DRAWS):
        errors = np.triu(complex_normal(rng, s.shape) * band.s_total_std)
        measured = band.s + errors + transpose(np.triu(errors, 1))
        other = _behind(band.frequency_hz, measured, [each.drawn(rng) for each in lines])
        s_squares += squared(other - s) / _DRAWS
        size_squares += (np.abs(other) - np.abs(s)) ** 2 / _DRAWS
        z_squares += squared(s_to_z(other) - z) / _DRAWS
    z_std = np.minimum(np.sqrt(z_squares), _MOST_OHMS)
    size_std = np.sqrt(np.einsum("kii->ki", size_squares))
    return Band(band.frequency_hz, z, z_std, s_total_std=np.sqrt(s_squares), size_std=size_std)


def _behind(hertz: Array, s: Array, lines: Sequence[Line]) -> Array:
    """With the lines' reflections R and transfers T, S = R + T A (I - R A)^-1 T. Return A."""
    two_ports = np.stack([line.two_ports(hertz) for line in lines], axis=1)
    reflected, passed, eye = two_ports[..., 0, 0], two_ports[..., 1, 0], np.eye(len(lines))
    inner = (s - reflected[..., None] * eye) / (passed[..., None] * passed[:, None])
    return np.linalg.solve(eye + inner * reflected[:, None], inner)
