# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of ``antmatch estimate``."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...circuit.waves import return_loss_db, vswr
from ...estimation.band import Band
from ...estimation.result import Estimate
from ...files.quantities import format_quantity
from ..pictures import draw_smith_chart, save_figure

_GAP = 5  # Points that lie this many times the usual step apart are joined by dots alone.
_MOST_VSWR, _MOST_LOSS_DB = 10, 50


def save_plot(path: Path, estimate: Estimate, frequency: float) -> None:
    """Draw each port on a Smith chart with its 95 % region, beside the size of each S_ij.

    A curve has its return loss and its VSWR beside it instead.
    """
    from matplotlib.figure import Figure  # Slow to import.

    figure = Figure(figsize=(11, 6.6), layout="constrained")
    if estimate.band is not None and len(estimate.band.z) > 1:
        _draw_curve(figure, estimate.band)
        save_figure(figure, path)
        return
    chart, table = figure.subplots(1, 2, width_ratios=(5, 4))
    figure.suptitle(
        f"Antennas at {format_quantity(frequency, 'Hz')}, from {estimate.frames_used} frames"
    )
    _draw_ports(chart, estimate)
    _draw_magnitudes(table, estimate.s)
    save_figure(figure, path)


def _draw_curve(figure: Any, band: Band) -> None:
    axes = figure.subplot_mosaic("ab;ac;dd", height_ratios=(10, 10, 1 + band.z.shape[-1]))
    chart, loss, ratio = axes["a"], axes["b"], axes["c"]
    mhz, sizes = band.frequency_hz / 1e6, band.reflections()
    figure.suptitle(f"Antennas from {mhz[0]:.6g} to {mhz[-1]:.6g} MHz, with 95 % limits")
    draw_smith_chart(chart, "Each port with the others in 50 Ω; ● lowest frequency")
    steps = np.diff(mhz)
    runs = np.split(np.arange(len(mhz)), np.flatnonzero(steps > _GAP * np.median(steps)) + 1)
    for port in range(band.z.shape[-1]):
        colour, dip, s = f"C{port}", band.dip(port), band.s[:, port, port]
        _draw_regions(chart, s, np.asarray(band.s_total_std)[:, port, port], colour)
        curves = {loss: return_loss_db(sizes[..., port]), ratio: vswr(sizes[..., port])}
        traces = [(chart, s.real, s.imag), *((own, mhz, y[1]) for own, y in curves.items())]
        for own, x, y in traces:
            own.plot(x, y, ":", lw=0.8, color=colour, zorder=3)
            for run in runs:
                marker = "." if len(run) < 10 else ""
                own.plot(x[run], y[run], marker=marker, lw=1.6, color=colour, zorder=4)
        for own, y in curves.items():
            for run in runs:
                own.fill_between(mhz[run], *y[::2, run], color=colour, alpha=0.2, lw=len(run) == 1)
            if dip.resonance:
                own.axvline(dip.resonance / 1e6, color=colour, lw=0.8, ls="--")
        edges = [edge / 1e6 for edge in (dip.low, dip.high) if edge]
        ratio.plot(edges, [2] * len(edges), "|", color=colour, ms=12, mew=2, zorder=5)
        label = f"port {port + 1}: {dip.describe()}"
        chart.plot(s[0].real, s[0].imag, "o", ms=5, color=colour, label=label, zorder=5)
    marks = [line for line in chart.get_lines() if line.get_label().startswith("port")]
    axes["d"].legend(handles=marks, loc="center", frameon=False)
    axes["d"].set_axis_off()
    ratio.axhline(2, color="grey", lw=0.8)
    loss.sharex(ratio)
    loss.tick_params(labelbottom=False)
    deepest = min(return_loss_db(sizes[1].min()) + 5, _MOST_LOSS_DB)
    loss.set(ylabel="Return loss (dB)", ylim=(deepest, 0))
    highest = np.clip(1.1 * vswr(sizes[2].max()), 2.2, max(_MOST_VSWR, 2 * vswr(sizes[1].min())))
    ratio.set(xlabel="Frequency (MHz)", ylabel="VSWR", ylim=(1, highest))
    ratio.ticklabel_format(axis="x", useOffset=False)
    ratio.locator_params(axis="x", nbins=6)
    for own in (loss, ratio):
        own.grid(alpha=0.3)


def _draw_regions(axes: Any, s: Array, errors: Array, colour: str) -> None:
    """Shade what lies within each point's 95 % circle."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    radii = errors * np.sqrt(-np.log(0.05))
    circles = [Outline.circle((p.real, p.imag), radius) for p, radius in zip(s, radii, strict=True)]
    axes.add_patch(PathPatch(Outline.make_compound_path(*circles), color=colour, alpha=0.2, lw=0))


def _draw_ports(axes: Any, estimate: Estimate) -> None:
    draw_smith_chart(axes, "Each port with the others in 50 Ω, and its 95 % region")
    for port, centre in enumerate(np.diag(estimate.s)):
        outline = estimate.outline(port)
        z = 50 * (1 + centre) / (1 - centre)
        label = f"port {port + 1}: {z.real:.1f} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.1f} Ω"
        axes.fill(outline.real, outline.imag, color=f"C{port}", alpha=0.35, zorder=3)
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
