# SPDX-License-Identifier: GPL-3.0-or-later
"""A proposed network's schematic, and what it gains across the curve."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...arrays import Array
from ...tuning.fixed_match import FixedMatch
from ..pictures import save_figure
from ..sheet import ANTENNA, PITCH, RECEIVER, Sheet

_ROW = 3.2
_MOST_LOSS_DB = 15


def save_schematic(path: Path, match: FixedMatch, title: str) -> None:
    places = sorted({own.place for own in match.parts})
    width, rows = PITCH * max(len(places), 2), -1j * _ROW * np.arange(len(match.z_receiver))
    sheet = Sheet(rows[-1] - 1.8 - 2j, width + 2.2 + 2.2j, title)
    in_paths = [own for own in match.parts if own.kind != "bridge"]
    for port, (row, z) in enumerate(zip(rows, match.z_receiver, strict=True)):
        parts = {own.place: own.part for own in in_paths if own.port == port}
        sheet.path(row, width, [parts.get(place) for place in places])
        sheet.draw([[row - 0.6, row], [row + width, row + width + 0.6]])
        sheet.draw(ANTENNA, row - 0.6)
        sheet.text(row - 0.6 - 0.4j, f"antenna {port + 1}")
        sheet.draw(RECEIVER, row + width + 0.6)
        sheet.text(row + width + 1 - 0.8j, f"{z if z.imag else z.real:.3g} Ω")
    for own in match.parts:
        if own.kind == "bridge":
            start, end = rows + width * (places.index(own.place) + 0.5) / len(places)
            sheet.bridge(start, end, own.part)
    sheet.save(path)


def save_curves(
    path: Path, hertz: Array, curves: Mapping[str, Array], wanted: Array, snr: float
) -> None:
    """Draw each network's loss and capacity, and shade the ``wanted`` frequencies."""
    figure = Figure(figsize=(9, 6.6), layout="constrained")
    figure.suptitle("What matching gains, with waves from all directions")
    loss, capacity = panels = figure.subplots(2, sharex=True)
    for name, values in curves.items():
        for axes, own in zip(panels, values, strict=True):
            axes.plot(hertz / 1e6, own, marker="o" * (len(hertz) < 30), ms=4, label=name)
    for axes in panels:
        axes.axvspan(*wanted[[0, -1]] / 1e6, color="0.5", alpha=0.25)
        axes.grid(alpha=0.3)
    least = min(values[0].min() for values in curves.values())
    loss.set(ylabel="Loss (dB)", ylim=(min(loss.get_ylim()[1], least + _MOST_LOSS_DB), 0))
    loss.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    label = f"Capacity at an SNR of {10 * np.log10(snr):.3g} dB (bit/s/Hz)"
    capacity.set(xlabel="Frequency (MHz)", ylabel=label)
    capacity.ticklabel_format(axis="x", useOffset=False)
    save_figure(figure, path)
