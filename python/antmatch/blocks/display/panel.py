# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Display's widget."""

from html import escape

import numpy as np
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QGridLayout, QLabel, QScrollArea, QVBoxLayout, QWidget

from ...circuit.waves import return_loss_db, vswr
from ...estimation.band import Band
from . import words
from .history import FLOOR_DB, History, View
from .smith import SmithChart
from .strip import CurveChart, StripChart
from .style import BAD, GOOD, PORT_COLORS, WAITING

_REFRESH_MS = 100
_LEAST_ERROR_RATE = 1e-6
_MOST_VSWR = 10
_WIDTHS = {"": 11, "Antenna": 37, "Load": 26, "Truth": 26}


class Panel(QWidget):
    """Looks at a History ten times a second. Nothing is ever sent to it, so nothing can pile up."""

    def __init__(self, history: History, ports: int, title: str = "") -> None:
        super().__init__()
        self._history, self._ports, self._title = history, ports, title
        self.headline, self.details, self.table = QLabel(), QLabel(), QLabel()
        self.smith = SmithChart()
        self._mismatch = StripChart("Mismatch loss (dB)", 0, 1)
        self._return_loss = StripChart("Return loss against the load (dB)", 0, 20)
        self._coupling = StripChart("Strongest coupling between ports (dB)", -30, 0)
        self.error_rate = StripChart("Bit error rate", -3, -1, decades=True)
        self.curves, self.dips = QWidget(), QLabel()
        self._curve_loss = CurveChart("Return loss at 50 Ω (dB) over MHz", 0, 10)
        self._curve_vswr = CurveChart("VSWR over MHz", 1, 2)
        self._band: Band | None = None
        self._lay_out()
        self.refresh()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_REFRESH_MS)
        QTimer.singleShot(0, self._fit_window)

    def refresh(self) -> None:
        """Show the present state."""
        view = self._history.view()
        title = f"{escape(self._title)}: " if self._title else ""
        state = escape(words.headline(view))
        self.headline.setText(f'<b>{title}<span style="color:{_color(view)}">{state}</span></b>')
        self.details.setText(words.details(view))
        self.table.setText(self._table(view))
        self.smith.show_view(view)
        self._show_readings(view)
        if view.error_rates:
            self._show_error_rates(view)
        if view.curve is not self._band:
            self._show_curve(view.curve)

    def _fit_window(self) -> None:
        """Companion puts widgets in a scroll area, whose window would open too small for them."""
        window, screen = self.window(), self.screen()
        area = window.findChild(QScrollArea) if window else None
        if window and screen and isinstance(area, QScrollArea) and (content := area.widget()):
            wanted = window.size() - area.size() + content.minimumSizeHint()
            window.resize(wanted.boundedTo(screen.availableSize()).expandedTo(window.size()))

    def _tick(self) -> None:
        if self.isVisible():
            with np.errstate(all="ignore"):
                self.refresh()

    def _lay_out(self) -> None:
        self.details.setTextFormat(Qt.TextFormat.PlainText)
        self.details.setWordWrap(True)
        self.details.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.details.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        left, right = QVBoxLayout(), QVBoxLayout()
        left.addWidget(self.smith, 1)
        left.addWidget(self.table)
        right.addWidget(self.error_rate)
        self.error_rate.hide()
        right.addWidget(self._mismatch)
        right.addWidget(self._return_loss)
        if self._ports > 1:
            right.addWidget(self._coupling)
        curves = QVBoxLayout(self.curves)
        curves.setContentsMargins(0, 0, 0, 0)
        for widget in (self._curve_loss, self._curve_vswr, self.dips):
            curves.addWidget(widget)
        self.dips.setWordWrap(True)
        self.curves.hide()
        self._grid = grid = QGridLayout(self)
        grid.addWidget(self.headline, 0, 0, 1, 3)
        grid.addWidget(self.details, 1, 0, 1, 3)
        grid.addWidget(self.curves, 2, 2)
        for column, (layout, share) in enumerate(((left, 4), (right, 3))):
            grid.addLayout(layout, 2, column)
            grid.setColumnStretch(column, share)
        grid.setRowStretch(2, 1)
        self.setMinimumSize(940, 540 + (self._ports - 2) * self.fontMetrics().lineSpacing())

    def _show_readings(self, view: View) -> None:
        readings, span = view.readings, self._history.span
        ink = [self.palette().text().color()]
        ages = np.array([view.time - reading.time for reading in readings])
        mismatch = np.array([[reading.mismatch_loss_db for reading in readings]])
        return_loss = np.array([reading.return_loss_db for reading in readings]).T
        self._mismatch.show_traces(span, ages, mismatch, ink)
        self._return_loss.show_traces(span, ages, return_loss, PORT_COLORS)
        if self._ports > 1:
            coupling = np.array([[reading.coupling_db for reading in readings]])
            self._coupling.show_traces(span, ages, coupling, ink)

    def _show_curve(self, band: Band | None) -> None:
        self._band = band
        if band is None:
            return
        sizes = band.reflections()
        self._curve_loss.show_curves(band.frequency_hz, np.minimum(return_loss_db(sizes), FLOOR_DB))
        self._curve_vswr.show_curves(band.frequency_hz, np.minimum(vswr(sizes), _MOST_VSWR))
        lines = [
            f'<span style="color:{PORT_COLORS[port]}">Port {port + 1}: '
            f"{band.dip(port).describe()}</span>"
            for port in range(self._ports)
        ]
        self.dips.setText("<br>".join(lines))
        if self.curves.isHidden():
            self.curves.show()
            self._grid.setColumnStretch(2, 3)
            self.setMinimumWidth(1200)
            QTimer.singleShot(0, self._fit_window)

    def _show_error_rates(self, view: View) -> None:
        times, rates = np.array(view.error_rates).T
        decades = np.log10(np.maximum(rates, _LEAST_ERROR_RATE))
        ink = [self.palette().text().color()]
        self.error_rate.show_traces(self._history.span, times[-1] - times, decades[None], ink)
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
            style = f'style="color:{PORT_COLORS[port]}; white-space:nowrap"'
            rows.append("".join(f"<td {style}>{cell}</td>" for cell in cells))
        return f'<table width="100%">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _color(view: View) -> str:
    estimate = view.estimate
    if view.locked is False or view.silence or estimate is None:
        return WAITING
    return GOOD if estimate.ok else WAITING if estimate.status in words.PASSING else BAD
