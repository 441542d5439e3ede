# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawing circuits."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..circuit.parts import Block, Branch, Element, Line, Part
from ..files.quantities import format_value
from .pictures import save_figure

# Points are complex numbers, in units of a symbol's length.
PITCH, SWITCH = 2.3, 1.5
_INCHES = 0.5
_LETTERS = {"H": "L", "F": "C", "ohm": "R"}
_TURN = np.exp(1j * np.linspace(np.pi, 0, 20))
_SYMBOLS = {
    "H": [np.concatenate([(2 * k + 1 + _TURN) / 8 for k in range(4)])],
    "F": [[0, 0.41], [0.41 - 0.28j, 0.41 + 0.28j], [0.59 - 0.28j, 0.59 + 0.28j], [0.59, 1]],
    "ohm": [[0, *((k + 0.5) / 6 + 0.16j * (-1) ** k for k in range(6)), 1]],
    "line": [[0.1j, 1 + 0.1j, 1 - 0.1j, -0.1j, 0.1j]],
    "block": [[0.27j, 1 + 0.27j, 1 - 0.27j, -0.27j, 0.27j]],
}
GROUND = [[-0.26, 0.26], [-0.16 - 0.1j, 0.16 - 0.1j], [-0.06 - 0.2j, 0.06 - 0.2j]]
ANTENNA = [[0, 1.1j], [0.6j, -0.35 + 1.1j, 0.35 + 1.1j, 0.6j]]
RECEIVER = [[0.45j, 0.8, -0.45j, 0.45j]]


def hangs(part: Element) -> bool:
    return part.shunt if isinstance(part, Part) else isinstance(part, Line) and bool(part.stub)


class Sheet:
    """A drawing between two corners, with a title."""

    def __init__(self, low: complex, high: complex, title: str) -> None:
        size = (high - low) * _INCHES
        self._figure, self._count = Figure(figsize=(size.real, size.imag)), Counter[str]()
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag))
        self._axes.set_axis_off()
        self.text(complex((low + high).real / 2, high.imag - 0.4), title, weight="bold")

    def save(self, path: Path) -> None:
        save_figure(self._figure, path, dpi=160)

    def draw(self, strokes: Any, origin: complex = 0, turn: complex = 1, **style: Any) -> None:
        for stroke in strokes:
            points = origin + turn * np.asarray(stroke, complex)
            self._axes.plot(points.real, points.imag, **{"color": "black", "lw": 1.2} | style)

    def text(self, at: complex, text: str, **style: Any) -> None:
        style = {"ha": "center", "va": "center", "size": 9, "parse_math": False} | style
        self._axes.text(at.real, at.imag, text, **style)

    def switch(self, ends: Array, side: int, name: str) -> complex:
        """Draw a switch beside the paths' ``ends``, set to the first, and return its common pin."""
        middle = ends.mean()
        throws = middle + 0.5 * side + (ends - middle) / 2.4
        pole, common = middle + side * (SWITCH - 0.2), middle + side * SWITCH
        for end, throw in zip(ends, throws, strict=True):
            self.draw([[end, end.real + 1j * throw.imag, throw]])
        self.draw([[throws[0], pole, common]])
        self.draw([[*throws, pole]], ls="", marker="o", ms=4, mfc="white")
        up = 1j * ((throws[0] - middle).imag + 0.3)
        near = middle + 0.25 * side
        self.draw([[near + up, common + up, common - up, near - up, near + up]], lw=0.6, ls="--")
        self.text((near + common) / 2 - up - 0.12j, textwrap.fill(name, 10), va="top")
        return complex(common)

    def bridge(self, start: complex, end: complex, part: Part) -> None:
        """Draw a part from one path down to another."""
        symbol, label = self._symbol(part)
        middle = (start + end) / 2
        self.draw([[start], [end]], marker="o", ms=3.5)
        self.draw([[start, middle + 0.5j], [middle - 0.5j, end]])
        self.draw(symbol, middle + 0.5j, -1j)
        self.text(middle + 0.38, label, ha="left")

    def path(self, start: complex, width: float, circuit: Sequence[Element | None]) -> None:
        reached = start
        for index, part in enumerate(circuit):
            if part is None:
                continue
            centre = start + width * (index + 0.5) / len(circuit)
            symbol, label = self._symbol(part)
            if hangs(part):
                self.draw([[centre]], marker="o", ms=3.5)
                self.draw([[0, -0.2j], [-1.2j, -1.35j]], centre)
                self.draw(symbol, centre - 0.2j, -1j)
                if getattr(part, "stub", None) != "open":
                    self.draw(GROUND, centre - 1.35j)
                self.text(centre + 0.38 - 0.7j, label, ha="left")
            else:
                self.draw([[reached, centre - 0.5]])
                self.draw(symbol, centre - 0.5)
                self.text(centre + 0.36j, label, va="bottom")
                reached = centre + 0.5
        self.draw([[reached, start + width]])

    def _symbol(self, part: Element) -> tuple[Any, str]:
        if isinstance(part, Block | Branch):
            return _SYMBOLS["block"], textwrap.fill(part.name or "two-port", 14)
        if isinstance(part, Line):
            delay = format_value(float(f"{part.values[0]:.3g}"), "s")
            return _SYMBOLS["line"], f"{part.name}\n{part.z:g} Ω, {delay}".strip()
        letter = _LETTERS[part.unit]
        self._count[letter] += 1
        value = format_value(part.values[0], part.unit).replace("ohm", "Ω").replace("u", "µ")
        return _SYMBOLS[part.unit], f"{letter}{self._count[letter]}\n{value}"
