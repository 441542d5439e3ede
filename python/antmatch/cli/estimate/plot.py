# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of ``antmatch estimate``."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...estimation.result import Estimate
from ...files.quantities import format_quantity
from ..pictures import draw_smith_chart, save_figure


def save_plot(path: Path, estimate: Estimate, frequency: float) -> None:
    """Draw each port on a Smith chart with its 95 % region, beside the size of each S_ij."""
    from matplotlib.figure import Figure  # Slow to import.

    figure = Figure(figsize=(11, 6.6), layout="constrained")
    chart, table = figure.subplots(1, 2, width_ratios=(5, 4))
    figure.suptitle(
        f"Antennas at {format_quantity(frequency, 'Hz')}, from {estimate.frames_used} frames"
    )
    _draw_ports(chart, estimate)
    _draw_magnitudes(table, estimate.s)
    save_figure(figure, path)


def _draw_ports(axes: Any, estimate: Estimate) -> None:
    draw_smith_chart(axes, "Each port with the others in 50 Ω, and its 95 % region")
    for port, centre in enumerate(np.diag(estimate.s)):
        outline = estimate.outline(port)
        z = 50 * (1 + centre) / (1 - centre)
        label = f"port {port + 1}: {z.real:.1f} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.1f} Ω"
        axes.fill(outline.real, outline.imag, color=f"C{port}", alpha=0.35, zorder=3)
        if estimate.band is not None:
            curve = estimate.band.s[:, port, port]
            axes.plot(curve.real, curve.imag, ".-", lw=1, color=f"C{port}", zorder=3)
        axes.plot(centre.real, centre.imag, "o", ms=5, color=f"C{port}", label=label, zorder=4)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


def _draw_magnitudes(axes: Any, s: Array) -> None:
    decibels = 20 * np.log10(np.maximum(np.abs(s), 1e-5))
    axes.imshow(decibels, cmap="Blues", vmin=-30, vmax=0)
    axes.set_title("Reflection and coupling, |S| in dB")
    ports = range(len(s))
    axes.set_xticks(ports, [str(port + 1) for port in ports])
    axes.set_yticks(ports, [str(port + 1) for port in ports])
    axes.set(xlabel="from port", ylabel="to port")
    for (row, column), value in np.ndenumerate(decibels):
        colour = "white" if value > -12 else "black"
        axes.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour)
