# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Display's widget."""

from html import escape

import numpy as np
from PyQt5.QtCore import QSize, Qt, QTimer, QTimerEvent
from PyQt5.QtWidgets import QGridLayout, QHBoxLayout, QLabel, QScrollArea, QVBoxLayout, QWidget

from ...estimation.band import Band
from . import words
from .buttons import Buttons
from .curves import Curves
from .history import History, View
from .smith import SmithChart
from .strip import Scale, StripChart
from .style import BAD, GOOD, PORT_COLORS, WAITING

_REFRESH_MS = 100
_ROOM = 130  # Pixels of height with which a window opens beyond the least that it needs.
_MIN_ERROR_RATE = 1e-6
_WIDTHS = {"": 11, "Antenna": 37, "Load": 26, "Truth": 26}


class Panel(QWidget):
    """Redraws from a History ten times a second. It receives no signals, so none can pile up."""

    def __init__(self, history: History, ports: int, title: str = "") -> None:
        super().__init__()
        self._history = history
        self._ports = ports
        self._title = title
        self.headline = QLabel()
        self.details = QLabel()
        self.table = QLabel()
        self.smith = SmithChart()
        self.readout = QLabel()
        self.buttons = Buttons(lambda: history.view().good, self)
        self._mismatch = StripChart("Mismatch loss (dB)", Scale(0, 1))
        self._return_loss = StripChart(
            "Return loss against the load (dB)", Scale(0, 20, downwards=True)
        )
        self._coupling = StripChart("Strongest coupling (dB)", Scale(-30, 0))
        self.error_rate = StripChart("Bit error rate", Scale(-3, -1, decades=True))
        self.curves = Curves(ports)
        self._lay_out()
        self.refresh()
        self.startTimer(_REFRESH_MS)
        QTimer.singleShot(0, self._fit_window)

    def refresh(self) -> None:
        """Show the present state."""
        view = self._history.view()
        title = f"{escape(self._title)}: " if self._title else ""
        state = escape(words.headline(view))
        self.headline.setText(f'<b>{title}<span style="color:{_color(view)}">{state}</span></b>')
        self.details.setText(words.details(view))
        self.table.setText(self._table(view))
        self.readout.setText(self._readout(view))
        self.buttons.refresh()
        self.smith.show_view(view, self.buttons.reference, self.curves.markers)
        self._show_readings(view)
        if view.error_rates:
            self._show_error_rates(view)
        if view.curve is not None:
            self._show_curve(view.curve)

    def _fit_window(self) -> None:
        """Companion puts widgets in a scroll area, whose window would open too small for them."""
        window = self.window()
        screen = self.screen()
        area = window.findChild(QScrollArea) if window else None
        if window and screen and isinstance(area, QScrollArea) and (content := area.widget()):
            wanted = window.size() - area.size() + content.minimumSizeHint() + QSize(0, _ROOM)
            window.resize(wanted.boundedTo(screen.availableSize()).expandedTo(window.size()))

    def timerEvent(self, event: QTimerEvent | None) -> None:
        if self.isVisible():
            with np.errstate(all="ignore"):
                self.refresh()

    def _lay_out(self) -> None:
        self.details.setTextFormat(Qt.TextFormat.PlainText)
        self.details.setWordWrap(True)
        self.details.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.details.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        strips = _column(self.error_rate, self._mismatch, self._return_loss, self._coupling)
        top = QHBoxLayout()
        top.addWidget(self.headline, 1)
        top.addWidget(self.buttons)
        self._grid = grid = QGridLayout(self)
        grid.addLayout(top, 0, 0, 1, 3)
        grid.addWidget(self.readout, 1, 0, 1, 3)
        grid.addWidget(self.details, 2, 0, 1, 3)
        grid.addWidget(_column(self.smith, self.table), 3, 0)
        grid.addWidget(strips, 3, 1)
        grid.addWidget(self.curves, 3, 2)
        grid.addWidget(self.curves.text, 4, 0, 1, 3)
        grid.setColumnStretch(0, 4)
        grid.setColumnStretch(1, 3)
        grid.setRowStretch(3, 1)
        for hidden in (self.curves, self.curves.text, self.error_rate):
            hidden.hide()
        self._coupling.setHidden(self._ports == 1)
        self.setMinimumWidth(940)

    def _show_readings(self, view: View) -> None:
        readings = view.readings
        span = self._history.span
        ages = np.array([view.time - reading.time for reading in readings])
        mismatch = np.array([[reading.mismatch_loss_db for reading in readings]])
        return_loss = np.array([reading.return_loss_db for reading in readings]).T
        self._mismatch.show_traces(span, ages, mismatch)
        self._return_loss.show_traces(span, ages, return_loss, PORT_COLORS)
        if self._ports > 1:
            coupling = np.array([[reading.coupling_db for reading in readings]])
            self._coupling.show_traces(span, ages, coupling)

    def _show_curve(self, band: Band) -> None:
        self.curves.show_band(band, self.buttons.reference)
        if self.curves.isHidden():
            self.curves.show()
            self.curves.text.show()
            self._grid.setColumnStretch(0, 5)
            self._grid.setColumnStretch(2, 4)
            self.setMinimumWidth(1200)
            QTimer.singleShot(0, self._fit_window)

    def _readout(self, view: View) -> str:
        size = self.font().pointSizeF() * (2.2 if self._ports <= 4 else 1.2)
        cells = [
            f'<td width="{100 // self._ports}%" style="color:{color}; white-space:nowrap">'
            f'<span style="font-size:{size:.0f}pt; font-weight:600">{escape(figures)}</span>'
            f"{'&nbsp;' * 3 if self._ports == 1 else '<br>'}{remark}</td>"
            for color, (figures, remark) in zip(
                PORT_COLORS, words.readout(view, self._ports, self.buttons.reference), strict=False
            )
        ]
        return f'<table width="100%"><tr>{"".join(cells)}</tr></table>'

    def _show_error_rates(self, view: View) -> None:
        times, rates = np.array(view.error_rates).T
        decades = np.log10(np.maximum(rates, _MIN_ERROR_RATE))
        self.error_rate.show_traces(self._history.span, times[-1] - times, decades[None])
        self.error_rate.show()

    def _table(self, view: View) -> str:
        blank = ["–"] * self._ports
        columns = {"Antenna": blank, "Load": blank}
        good = view.good
        if view.current and good and good.z is not None and good.z_total_std is not None:
            columns["Antenna"] = list(map(words.ohms, np.diag(good.z), np.diag(good.z_total_std)))
        if view.load is not None:
            columns["Load"] = list(map(words.ohms, np.diag(view.load.z)))
        if view.truth is not None:
            columns["Truth"] = list(map(words.ohms, np.diag(view.truth)))
        rows = ["".join(f'<td width="{_WIDTHS[name]}%">{name}</td>' for name in ("", *columns))]
        for port in range(self._ports):
            cells = [f"Port {port + 1}", *(column[port] for column in columns.values())]
            style = f'style="color:{PORT_COLORS[port]}; white-space:nowrap; padding-right:8px"'
            rows.append("".join(f"<td {style}>{cell}</td>" for cell in cells))
        return f'<table width="100%">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _column(*widgets: QWidget) -> QWidget:
    column = QWidget()
    layout = QVBoxLayout(column)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return column


def _color(view: View) -> str:
    estimate = view.estimate
    if view.locked is False or view.silence or estimate is None:
        return WAITING
    return GOOD if estimate.ok else WAITING if estimate.status in words.TRANSIENT else BAD
