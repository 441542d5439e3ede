# SPDX-License-Identifier: GPL-3.0-or-later
"""Colours and pens. Ink and paper come from the Qt palette, so dark themes work."""

from collections.abc import Iterable

from PyQt5.QtCore import QPointF, Qt
from PyQt5.QtGui import QColor, QPen, QPolygonF

# Okabe and Ito's colours, which stay distinct with colour blindness.
PORT_COLORS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#b5a900",
    "#808080",
)
GOOD, WAITING, BAD = "#00805c", "#b36b00", "#c62828"


def faded(color: QColor | str, opacity: float) -> QColor:
    result = QColor(color)
    result.setAlphaF(opacity)
    return result


def pen(color: QColor | str, width: float = 1.0, opacity: float = 1.0) -> QPen:
    return QPen(faded(color, opacity), width, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap)


def polygon(x: Iterable[float], y: Iterable[float]) -> QPolygonF:
    return QPolygonF(list(map(QPointF, x, y)))
