# SPDX-License-Identifier: GPL-3.0-or-later
"""The Smith chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF
from PyQt5.QtGui import QFont, QPainter, QPaintEvent, QPixmap, QPolygonF

from ...arrays import Array
from ...circuit.waves import SMITH_GRID_OHMS, Z0, reflection, z_to_s
from ...estimation.band import Band
from .history import View
from .style import PORT_COLORS, Chart, draw_label, faded, pen, polygon

_MARGIN = 30
_LEGEND = "● antenna\n□ load's conjugate"


class SmithChart(Chart):
    """Each port's reflection with its 95 % region and its trail, the load's conjugate, the truth.

    At the conjugate match the load's square lies on the estimate's dot.
    """

    def __init__(self) -> None:
        super().__init__(320, 220)
        self._view = View()
        self._reference: Band | None = None
        self._markers: Sequence[float] = ()
        self._grid = QPixmap()

    def show_view(self, view: View, reference: Band | None, markers: Sequence[float]) -> None:
        self._view = view
        self._reference = reference
        self._markers = markers
        self.update()

    def position(self, reflection: complex) -> QPointF:
        """Return where a reflection coefficient is drawn."""
        return QPointF(*self._pixels(reflection))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self._grid.size() != self.size() * self.devicePixelRatioF():
            self._grid = self._draw_grid()
        view = self._view
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._grid)
            painter.setRenderHint(QPainter.Antialiasing)
            trails = np.array([reading.reflections for reading in view.readings]).T
            for color, trail in zip(PORT_COLORS, trails, strict=False):
                painter.setPen(pen(color, opacity=0.55))
                painter.drawPolyline(self._polygon(trail))
            curves = [] if view.curve is None else np.einsum("kii->ik", view.curve.s)
            for color, curve in zip(PORT_COLORS, curves, strict=False):
                painter.setPen(pen(color, 2, 1.0 if view.current else 0.3))
                painter.drawPolyline(self._polygon(curve))
            self._draw_aids(painter)
            if view.load is not None:
                self._draw_loads(painter, np.diag(view.load.gamma).conj())
            self._draw_estimate(painter)
            if view.truth is not None:
                self._draw_truth(painter, np.diag(z_to_s(view.truth)))
            painter.setPen(pen(self.ink, opacity=0.6))
            legend = _LEGEND if view.truth is None else f"{_LEGEND}\n× truth"
            legend += "" if view.curve is None else "\n━ over the band"
            legend += "" if self._reference is None else "\n┅ reference"
            painter.setFont(self._small_font())
            painter.drawText(self.rect().adjusted(6, 4, 0, 0), 0, legend)

    def _draw_aids(self, painter: QPainter) -> None:
        """Draw the reference trace, which starts with a ring, and the markers' numbers."""
        traces = [] if self._reference is None else np.einsum("kii->ik", self._reference.s)
        for color, trace in zip(PORT_COLORS, traces, strict=False):
            painter.setPen(pen(color, opacity=0.7, dashed=True))
            painter.drawPolyline(self._polygon(trace))
            painter.drawEllipse(self.position(trace[0]), 5, 5)
        painter.setPen(pen(self.ink))
        if (curve := self._view.curve) is not None:
            for number, hertz in enumerate(self._markers, 1):
                for gamma in np.diag(curve.s[curve.nearest(hertz)]):
                    painter.drawEllipse(self.position(gamma), 2, 2)
                    painter.drawText(self.position(gamma) + QPointF(5, -4), str(number))

    def _draw_loads(self, painter: QPainter, reflections: Array) -> None:
        for port, gamma in enumerate(reflections):
            half = 7 + 3 * _depth(port, len(reflections))
            square = QRectF(-half, -half, 2 * half, 2 * half)
            painter.setPen(pen(PORT_COLORS[port], 1.5))
            painter.drawRect(square.translated(self.position(gamma)))

    def _draw_estimate(self, painter: QPainter) -> None:
        good = self._view.good
        if good is None:
            return
        opacity = 1.0 if self._view.current else 0.3
        for port, gamma in enumerate(np.diag(good.s)):
            color = PORT_COLORS[port]
            painter.setPen(pen(color, opacity=0.6 * opacity))
            painter.setBrush(faded(color, 0.2 * opacity))
            painter.drawPolygon(self._polygon(good.outline(port)))
            painter.setBrush(faded(color, opacity))
            radius = 3 + 2 * _depth(port, len(good.s))
            painter.drawEllipse(self.position(gamma), radius, radius)

    def _draw_truth(self, painter: QPainter, reflections: Array) -> None:
        painter.setPen(pen(self.ink, opacity=0.8))
        for gamma in reflections:
            for line in (QLineF(-4, -4, 4, 4), QLineF(-4, 4, 4, -4)):
                painter.drawLine(line.translated(self.position(gamma)))

    def _draw_grid(self) -> QPixmap:
        grid = QPixmap(self.size() * self.devicePixelRatioF())
        grid.setDevicePixelRatio(self.devicePixelRatioF())
        grid.fill(self.palette().base().color())
        sweep = Z0 * np.tan(np.linspace(0, np.pi / 2, 120))
        with QPainter(grid) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(pen(self.ink, opacity=0.18))
            painter.drawLine(self.position(-1), self.position(1))
            for sign in (1j, -1j):
                for ohms in SMITH_GRID_OHMS:
                    painter.drawPolyline(self._polygon(reflection(ohms + sign * sweep)))
                    painter.drawPolyline(self._polygon(reflection(sweep + sign * ohms)))
            painter.setPen(pen(self.ink, opacity=0.6))
            painter.drawEllipse(self.position(0), self._radius, self._radius)
            painter.setFont(self._small_font())
            for ohms in SMITH_GRID_OHMS:
                painter.drawText(self.position(reflection(ohms)) + QPointF(2, 12), str(ohms))
                for sign, prefix in ((1j, "j"), (-1j, "−j")):
                    centre = self._pixels(reflection(sign * ohms) * (1 + 16 / self._radius))
                    draw_label(painter, *centre, f"{prefix}{ohms}")
        return grid

    def _small_font(self) -> QFont:
        font = self.font()
        font.setPointSizeF(0.8 * font.pointSizeF())
        return font

    @property
    def _radius(self) -> float:
        return max(min(self.width(), self.height()) / 2 - _MARGIN, 1)

    def _polygon(self, reflections: Array) -> QPolygonF:
        return polygon(*self._pixels(reflections))

    def _pixels(self, reflection: Any) -> tuple[Any, Any]:
        radius = self._radius
        x, y = radius * reflection.real, radius * reflection.imag
        return self.width() / 2 + x, self.height() / 2 - y


def _depth(port: int, ports: int) -> float:
    """From 1 for the first port to 0 for the last. Equal ports would hide marks of equal size."""
    return (ports - 1 - port) / max(ports - 1, 1)
