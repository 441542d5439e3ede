# SPDX-License-Identifier: GPL-3.0-or-later
"""A chart of values over time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from PyQt5.QtCore import QLineF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent

from ...arrays import Array
from .style import Chart, draw_label, faded, pen, polygon


class Scale(NamedTuple):
    """A vertical axis, which runs from ``low`` to ``high`` and grows to fit.

    With ``decades``, values are powers of ten. A return loss runs ``downwards``, so that a match is
    a dip as on a network analyser.
    """

    low: float
    high: float
    decades: bool = False
    downwards: bool = False


class StripChart(Chart):
    """Traces that scroll to the left."""

    def __init__(self, title: str, scale: Scale) -> None:
        super().__init__(280, 80)
        self._title = title
        self._scale = scale
        self._span = 1.0
        self._ages: Array = np.zeros(0)
        self._traces: Array = np.zeros((0, 0))
        self._limits: Array = np.zeros((0, 2, 0))
        self._colors: Sequence[QColor | str] = ()

    def show_traces(
        self, span: float, ages: Array, traces: Array, colors: Sequence[QColor | str] = ()
    ) -> None:
        """Draw each row of ``traces`` against ``ages``, which are seconds before now.

        A single trace needs no colour.
        """
        self._span = span
        self._ages = ages
        self._traces = traces
        self._colors = colors or [self.ink]
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        line = self.fontMetrics().height()
        area, levels = self._area(), self._levels()
        bottom, top = levels[[-1, 0] if self._scale.downwards else [0, -1]]

        def x_of(age: Array) -> Array:
            return area.right() - area.width() * age / self._span

        def y_of(value: Array) -> Array:
            return area.bottom() - area.height() * (value - bottom) / (top - bottom)

        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.palette().base())
            painter.setPen(self.ink)
            painter.drawText(int(area.left()), int(1.1 * line), self._title)
            ages, labels = self._ticks()
            painter.setPen(pen(self.ink, opacity=0.15))
            for y in y_of(levels):
                painter.drawLine(QLineF(area.left(), y, area.right(), y))
            for x in x_of(ages):
                painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
            painter.setPen(pen(self.ink, opacity=0.6))
            for level, y in zip(levels, y_of(levels), strict=True):
                text = f"1e{level:g}" if self._scale.decades else f"{level:g}"
                draw_label(painter, area.left() - 1.2 * line, y, text)
            for text, x in zip(labels, x_of(ages), strict=True):
                draw_label(painter, x, area.bottom() + 0.7 * line, text)
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setClipRect(area.adjusted(0, -2, 2, 2))
            painter.setPen(Qt.PenStyle.NoPen)
            for limits, color in zip(self._limits, self._colors, strict=False):
                painter.setBrush(faded(color, 0.2))
                x = x_of(np.append(self._ages, self._ages[::-1]))
                y = np.append(limits[0], limits[1, ::-1]).clip(levels[0], levels[-1])
                painter.drawPolygon(polygon(x, y_of(y)))
            for trace, color in zip(self._traces, self._colors, strict=False):
                painter.setPen(pen(color))  # Qt draws wider lines many times more slowly.
                for part in self._segments():
                    painter.drawPolyline(polygon(x_of(self._ages[part]), y_of(trace[part])))
            self._draw_more(painter, area, x_of, y_of)

    def _draw_more(self, painter: QPainter, area: QRectF, x_of: Callable, y_of: Callable) -> None:
        """Draw on top of the traces, given what turns ages and values into pixels."""

    def _area(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(2.4 * line, 1.6 * line, -line, -1.3 * line)

    def _ticks(self) -> tuple[Array, list[str]]:
        ages = np.linspace(0, self._span, 6)
        return ages, [f"{-age:.3g} s" if age else "now" for age in ages]

    def _levels(self) -> Array:
        scale = self._scale
        low, high = self._traces.min(initial=scale.low), self._traces.max(initial=scale.high)
        steps = (1, 2, 3, 6) if scale.decades else (0.25, 0.5, 1, 2, 5, 10, 20)
        most = np.clip(self._area().height() / self.fontMetrics().height() / 1.3, 1, 4)
        step = next((s for s in steps if (high - low) / s <= most), 50)
        return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1) + 0.0

    def _segments(self) -> list[Array]:
        """Split the points where estimates paused, so that no line bridges the pause."""
        steps = -np.diff(self._ages)
        limit = max(5 * np.sort(steps)[len(steps) // 4], self._span / 20) if len(steps) else 0
        return np.split(np.arange(len(self._ages)), np.flatnonzero(steps > limit) + 1)
