# SPDX-License-Identifier: GPL-3.0-or-later
"""The charts over frequency, with their markers and their reference trace."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QMouseEvent, QPainter
from PyQt5.QtWidgets import QLabel, QVBoxLayout, QWidget

from ...arrays import Array
from ...circuit.waves import return_loss_db, vswr
from ...estimation.band import Band
from . import words
from .history import FLOOR_DB
from .strip import Scale, StripChart
from .style import PORT_COLORS, draw_label, pen, polygon

MOST_MARKERS = 3
_MAX_VSWR = 10
_FEW_POINTS = 60  # Up to so many, each is drawn as a dot.
_NEAR = 0.02  # Of the span. A click so near to a marker removes it.


class CurveChart(StripChart):
    """Traces over frequency. ``values`` gives a band's (3, K, traces) limits and estimates."""

    def __init__(
        self,
        title: str,
        scale: Scale,
        values: Callable[[Band], Array],
        on_click: Callable[[float, float], None],
    ) -> None:
        super().__init__(title, scale)
        self._values = values
        self._on_click = on_click
        self._top = 1.0
        self._reference: Band | None = None
        self._markers: list[float] = []
        self.setToolTip("Click to set a marker, and on a marker to remove it")

    def show_band(self, band: Band, reference: Band | None, markers: list[float]) -> None:
        hertz, values = band.frequency_hz, self._values(band)
        self._top = hertz[-1]
        self._limits = values[::2].transpose(2, 0, 1)
        self._reference = reference
        self._markers = markers
        self.show_traces(np.ptp(hertz), hertz[-1] - hertz, values[1].T, PORT_COLORS)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None:
            area = self._area()
            before_top = self._span * (area.right() - event.x()) / area.width()
            self._on_click(self._top - before_top, _NEAR * self._span)

    def _draw_more(self, painter: QPainter, area: QRectF, x_of: Callable, y_of: Callable) -> None:
        for trace, color in zip(self._traces, PORT_COLORS, strict=False):
            if len(trace) <= _FEW_POINTS:
                painter.setPen(pen(color, 4))
                painter.drawPoints(polygon(x_of(self._ages), y_of(trace)))
        if (reference := self._reference) is not None:
            x = x_of(self._top - reference.frequency_hz)
            for trace, color in zip(self._values(reference)[1].T, PORT_COLORS, strict=False):
                painter.setPen(pen(color, opacity=0.7, dashed=True))
                painter.drawPolyline(polygon(x, y_of(trace)))
        painter.setPen(pen(self.ink, opacity=0.7))
        for number, hertz in enumerate(self._markers, 1):
            x = x_of(self._top - hertz)
            painter.drawLine(QLineF(QPointF(x, area.top()), QPointF(x, area.bottom())))
            draw_label(
                painter, x + (7 if x < area.center().x() else -7), area.top() + 8, str(number)
            )

    def _ticks(self) -> tuple[Array, list[str]]:
        power = 10 ** np.floor(np.log10(self._span / 5))
        step = next(power * k for k in (1, 2, 5, 10) if self._span <= 5 * power * k)
        # None lies so near the right end that its label would be cut off.
        last = self._top - self._span / 20
        ticks = step * np.arange(np.ceil((self._top - self._span) / step), last / step)
        return self._top - ticks, [f"{hertz / 1e6:.10g}" for hertz in ticks]

    def _segments(self) -> list[Array]:
        return [np.arange(len(self._ages))]


class Curves(QWidget):
    """Return loss, VSWR and coupling, with each port's resonance and the markers' values below.

    Attributes:
        markers: Their frequencies.
    """

    def __init__(self, ports: int) -> None:
        super().__init__()
        self.markers: list[float] = []
        self._band: Band | None = None
        self._reference: Band | None = None
        coupling = "S21" if ports == 2 else "Strongest coupling"
        self.charts = [
            CurveChart(title, scale, values, self.toggle_marker)
            for title, scale, values in (
                ("Return loss at 50 Ω (dB) over MHz", Scale(0, 10, downwards=True), _return_loss),
                (
                    "VSWR over MHz",
                    Scale(1, 2),
                    lambda band: vswr(band.reflections()).clip(1, _MAX_VSWR),
                ),
                (f"{coupling} (dB) over MHz", Scale(-30, 0), _coupling),
            )[: 2 + (ports > 1)]
        ]
        self.text = QLabel()
        self.text.setTextFormat(Qt.TextFormat.RichText)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for chart in self.charts:
            layout.addWidget(chart)

    def show_band(self, band: Band, reference: Band | None) -> None:
        if (band, reference) != (self._band, self._reference):
            self._band, self._reference = band, reference
            self._redraw()

    def toggle_marker(self, hertz: float, near: float) -> None:
        """Remove the markers within ``near`` hertz, or else set one. The oldest makes room."""
        kept = [marker for marker in self.markers if abs(marker - hertz) > near]
        if len(kept) == len(self.markers) and self._band is not None:
            marker = float(self._band.frequency_hz[self._band.nearest(hertz)])
            kept = list(dict.fromkeys([*kept, marker]))[-MOST_MARKERS:]
        self.markers = kept
        self._redraw()

    def _redraw(self) -> None:
        if (band := self._band) is None:
            return
        for chart in self.charts:
            chart.show_band(band, self._reference, self.markers)
        lines = [
            f'<span style="color:{PORT_COLORS[port]}">Port {port + 1}: '
            f"{band.dip(port).describe()}</span>"
            for port in range(band.z.shape[-1])
        ]
        lines += [
            f"Marker {number}: {words.marker(band, band.nearest(hertz))}"
            for number, hertz in enumerate(self.markers, 1)
        ]
        self.text.setText("<br>".join(lines))


def _return_loss(band: Band) -> Array:
    return np.asarray(np.minimum(return_loss_db(band.reflections()), FLOOR_DB))


def _coupling(band: Band) -> Array:
    rows, columns = np.transpose(list(combinations(range(band.z.shape[-1]), 2)))
    decibels = -return_loss_db(np.abs(band.s[:, rows, columns]).max(axis=1, keepdims=True))
    return np.array([np.maximum(decibels, -2 * FLOOR_DB)] * 3)
