# SPDX-License-Identifier: GPL-3.0-or-later
"""What the charts share. Their ink and background come from Qt's palette, so dark themes work."""

from collections.abc import Iterable

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen, QPolygonF
from PyQt5.QtWidgets import QSizePolicy, QWidget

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


class Chart(QWidget):
    """A widget that takes all the room it can get, and at least ``width`` by ``height`` pixels."""

    def __init__(self, width: int, height: int) -> None:
        super().__init__()
        self.setMinimumSize(width, height)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)

    @property
    def ink(self) -> QColor:
        return self.palette().text().color()


def draw_label(painter: QPainter, x: float, y: float, text: str) -> None:
    """Draw text centred on a point, with a true minus sign."""
    box = QRectF(x - 40, y - 12, 80, 24)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text.replace("-", "−"))


def faded(color: QColor | str, opacity: float) -> QColor:
    result = QColor(color)
    result.setAlphaF(opacity)
    return result


def pen(
    color: QColor | str, width: float = 1.0, opacity: float = 1.0, dashed: bool = False
) -> QPen:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return QPen(faded(color, opacity), width, style, Qt.PenCapStyle.RoundCap)


def polygon(x: Iterable[float], y: Iterable[float]) -> QPolygonF:
    return QPolygonF(list(map(QPointF, x, y)))
