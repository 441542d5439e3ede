# SPDX-License-Identifier: GPL-3.0-or-later
"""The display's buttons: keep a reference trace, and save what is shown."""

from collections.abc import Callable
from html import escape
from pathlib import Path

from PyQt5.QtWidgets import QFileDialog, QHBoxLayout, QMessageBox, QPushButton, QWidget

from ... import __version__
from ...errors import InputError
from ...estimation.band import Band
from ...estimation.result import Estimate
from ...files.text import file_error, replacing
from ...files.touchstone.writer import write_band


class Buttons(QWidget):
    """``shown`` gives the estimate on the screen, and ``window`` is what a picture shows.

    Attributes:
        reference: The curve or the point that is being kept for comparison.
    """

    def __init__(self, shown: Callable[[], Estimate | None], window: QWidget) -> None:
        super().__init__()
        self._shown = shown
        self._window = window
        self.reference: Band | None = None
        self.keep = QPushButton("Keep as reference")
        self.keep.setCheckable(True)
        self.keep.toggled.connect(self._keep)
        self.save_touchstone = QPushButton("Save Touchstone…")
        self.save_touchstone.clicked.connect(self._save_touchstone)
        self.save_picture = QPushButton("Save picture…")
        self.save_picture.clicked.connect(self._save_picture)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for button in (self.keep, self.save_touchstone, self.save_picture):
            layout.addWidget(button)

    def refresh(self) -> None:
        has_estimate = self._shown() is not None
        self.keep.setEnabled(has_estimate)
        self.save_touchstone.setEnabled(has_estimate)

    def _keep(self, is_kept: bool) -> None:
        estimate = self._shown()
        self.reference = estimate.curve if is_kept and estimate else None

    def _save_touchstone(self) -> None:
        if (estimate := self._shown()) is not None:
            title = f"Antenna measured by gr-antmatch {__version__}"
            self._save(
                f"antenna.s{len(estimate.s)}p",
                lambda path: write_band(path, estimate.curve, title, estimate.signs_known),
            )

    def _save_picture(self) -> None:
        picture = self._window.grab()

        def write(path: Path) -> None:
            with replacing(path) as scratch:
                if not picture.save(str(scratch)):
                    raise file_error(path, None, "cannot write it; a picture's name ends in .png")

        self._save("antenna.png", write)

    def _save(self, proposal: str, write: Callable[[Path], None]) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save", proposal, f"*{Path(proposal).suffix}")
        try:
            if name:
                write(Path(name))
        except InputError as error:
            QMessageBox.warning(self, "Not saved", f"<p>{escape(str(error))}</p>")
