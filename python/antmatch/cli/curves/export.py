# SPDX-License-Identifier: GPL-3.0-or-later
"""Saving an estimate, or its curve, as a Touchstone file and as a picture."""

from pathlib import Path

from ...estimation.result import Estimate
from ...files.touchstone.writer import write_band


def export(estimate: Estimate, title: str, touchstone: Path | None, plot: Path | None) -> None:
    band = estimate.curve
    if touchstone:
        write_band(touchstone, band, title, estimate.signs_known)
    if plot:
        from .charts import save_curves, save_point  # Matplotlib is slow to import.

        if len(band.z) > 1:
            save_curves(plot, {"": band})
        else:
            save_point(plot, estimate)
