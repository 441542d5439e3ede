# SPDX-License-Identifier: GPL-3.0-or-later
"""Pictures of antennas: at one frequency, across a band, and over time."""

from collections.abc import Mapping
from itertools import combinations, count
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from ...arrays import Array
from ...circuit.waves import Z0, impedance, return_loss_db, vswr
from ...estimation.band import Band
from ...estimation.reflectometry import Profile
from ...estimation.result import Estimate
from ...files.estimate_log import LoggedPort
from ...files.quantities import format_quantity
from ..pictures import draw_smith_chart, plain, save_figure

_GAP = 5  # Points that lie this many times the usual step apart are joined by dots alone.
_FEW_POINTS = 60  # Up to so many, each has a marker.
_MOST_REGIONS = 400
_MAX_VSWR = 10
_MAX_LOSS_DB = 50


def save_point(path: Path, estimate: Estimate) -> None:
    """Draw each port on a Smith chart with its 95 % region. Several also get their coupling."""
    s = estimate.s
    figure = Figure(figsize=(11 if len(s) > 1 else 6.6, 6.6), layout="constrained")
    at = format_quantity(round(estimate.frequency_hz or 0, -3), "Hz")
    figure.suptitle(f"{_subject(len(s))} at {at}, with the 95 % region")
    chart = figure.add_subplot(1, min(len(s), 2), 1)
    draw_smith_chart(chart, "Each port with the others in 50 Ω" * (len(s) > 1))
    for port, centre in enumerate(np.diag(s)):
        outline = estimate.outline(port)
        z = impedance(centre)
        label = (
            f"port {port + 1}: {z.real:.1f} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.1f} Ω, "
            f"VSWR {vswr(abs(centre)):.2f}, return loss {return_loss_db(abs(centre)):.1f} dB"
        )
        chart.fill(outline.real, outline.imag, color=f"C{port}", alpha=0.35, zorder=3)
        chart.plot(centre.real, centre.imag, "o", ms=5, color=f"C{port}", label=label, zorder=4)
    chart.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    if len(s) > 1:
        _draw_coupling(figure.add_subplot(1, 2, 2), s)
    save_figure(figure, path)


def save_curves(path: Path, bands: Mapping[str, Band]) -> None:
    """Draw curves, by name: Smith traces, return loss, VSWR, and the impedance or the coupling."""
    ports = [band.z.shape[-1] for band in bands.values()]
    figure = Figure(figsize=(11.5, 6.8 + 0.22 * sum(ports)), layout="constrained")
    panels = figure.subplot_mosaic("ab;ac;ad;ee", height_ratios=(9, 9, 9, 1 + sum(ports)))
    chart, loss, ratio, third, legend = panels.values()
    mhz = np.concatenate([band.frequency_hz for band in bands.values()]) / 1e6
    span = f"from {mhz.min():.5g} to {mhz.max():.5g} MHz"
    figure.suptitle(f"{_subject(sum(ports))} {span}, with 95 % limits")
    draw_smith_chart(chart, "Others in 50 Ω; " * (max(ports) > 1) + "● lowest frequency")
    colours = (f"C{k}" for k in count())
    for name, band in bands.items():
        mhz, own = band.frequency_hz / 1e6, range(band.z.shape[-1])
        prefix = f"{plain(name)}, " * (len(bands) > 1)
        for port, colour in zip(own, colours, strict=False):
            _draw_port(chart, loss, ratio, band, port, colour, prefix)
            if max(ports) == 1:
                z = band.z[:, 0, 0]
                _trace(third, mhz, z.real, mhz, colour, label="R" * (colour == "C0"))
                _trace(third, mhz, z.imag, mhz, colour, label="X" * (colour == "C0"), ls="--")
        for (first, second), colour in zip(combinations(own, 2), colours, strict=False):
            decibels = -return_loss_db(np.abs(band.s[:, second, first]))
            label = f"{prefix}S{second + 1}{first + 1}" * (max(ports) < 5)
            _trace(third, mhz, decibels, mhz, colour, label=label)
    legend.legend(*chart.get_legend_handles_labels(), loc="center", frameon=False)
    legend.set_axis_off()
    sizes = np.hstack([band.reflections().reshape(3, -1) for band in bands.values()])
    loss.set(
        ylabel="Return loss (dB)", ylim=(min(return_loss_db(sizes[1].min()) + 5, _MAX_LOSS_DB), 0)
    )
    _scale_vswr(ratio, min(vswr(sizes[2].max()), max(_MAX_VSWR, 2 * vswr(sizes[1].min()))))
    third.set(
        xlabel="Frequency (MHz)", ylabel="Coupling (dB)" if max(ports) > 1 else "Impedance (Ω)"
    )
    if max(ports) == 1:  # An antenna near an open circuit would flatten the rest.
        limit = 3 * np.median(np.abs(np.concatenate([band.z for band in bands.values()]))) + Z0
        third.set_ylim(np.clip(third.get_ylim(), -limit, limit))
    if max(ports) < 5:
        third.legend(ncols=3, fontsize="small")
    third.ticklabel_format(axis="x", useOffset=False)
    third.locator_params(axis="x", nbins=6)
    _stack(loss, ratio, third)
    save_figure(figure, path)


def save_history(path: Path, ports: Mapping[int, LoggedPort], refusals: Array) -> None:
    """Draw a log: each port's VSWR, resistance and reactance, and the times with no estimate."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    ratio, resistance, reactance = panels = figure.subplots(3)
    mhz = np.concatenate([own.frequency_hz for own in ports.values()]) / 1e6
    ends = dict.fromkeys(f"{end:.4g}" for end in (mhz.min(), mhz.max()) if np.isfinite(end))
    at = f" at {' to '.join(ends)} MHz" * bool(ends)
    figure.suptitle(f"{_subject(len(ports))}{at} over time, with 95 % limits")
    for port, own in ports.items():
        seconds, colour = own.time.astype(float), f"C{port - 1}"
        margin = np.outer([-1, 1], own.z_total_std) * 1.96 / np.sqrt(2)
        _trace(ratio, own.time, own.vswr, seconds, colour, label=f"port {port}")
        _trace(resistance, own.time, own.z.real, seconds, colour, own.z.real + margin)
        _trace(reactance, own.time, own.z.imag, seconds, colour, own.z.imag + margin)
    if len(refusals):
        place = ratio.get_xaxis_transform()
        heights = np.full(len(refusals), 0.04)
        ratio.plot(refusals, heights, "|", color="0.3", transform=place, label="no estimate")
    highest = max(own.vswr.max() for own in ports.values())
    _scale_vswr(ratio, min(highest, _MAX_VSWR**2))
    ratio.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    z = np.concatenate([own.z for own in ports.values()])
    for axes, part in ((resistance, z.real), (reactance, z.imag)):
        room = np.ptp(part) / 2 + 0.1 * np.median(np.abs(z))  # Wider limits would hide the changes.
        axes.set_ylim(np.clip(axes.get_ylim(), part.min() - room, part.max() + room))
    resistance.set(ylabel="Resistance (Ω)")
    reactance.set(xlabel="Time (UTC)", ylabel="Reactance (Ω)")
    _stack(*panels)
    reactance.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    save_figure(figure, path)


def save_profiles(path: Path, profiles: Mapping[int, Profile], speed: float) -> None:
    """Draw each port's reflections against the distance along a line with that speed of waves."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    axes = figure.add_subplot(xlabel="Distance (m)", ylabel="Return loss (dB)")
    axes.set(title="Reflections along the line", ylim=(_MAX_LOSS_DB, -3))
    for port, profile in profiles.items():
        last = profile.reflections[-1].delay
        shown = profile.delays < 1.5 * last + 10 * profile.resolution
        metres = profile.delays[shown] * speed / 2
        axes.plot(
            metres, return_loss_db(profile.sizes[shown]), f"C{port}", label=f"port {port + 1}"
        )
        delay, size = max(profile.reflections, key=lambda each: each.size)
        at = delay * speed / 2, return_loss_db(size)
        axes.plot(*at, f"oC{port}", ms=5, label=f"strongest at {at[0]:.2f} m")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, path)


def _subject(ports: int) -> str:
    return "Antennas" if ports > 1 else "Antenna"


def _draw_port(
    chart: Any, loss: Any, ratio: Any, band: Band, port: int, colour: str, prefix: str
) -> None:
    mhz, s, dip = band.frequency_hz / 1e6, band.s[:, port, port], band.dip(port)
    _draw_regions(chart, band.thinned(_MOST_REGIONS), port, colour)
    _trace(chart, s.real, s.imag, mhz, colour)
    label = f"{prefix}port {port + 1}: {dip.describe()}"
    chart.plot(s[0].real, s[0].imag, "o", ms=6, color=colour, label=label, zorder=5)
    sizes = band.reflections()[..., port]
    for axes, values in ((loss, return_loss_db(sizes)), (ratio, vswr(sizes))):
        _trace(axes, mhz, values[1], mhz, colour, values[::2])
        if dip.resonance:
            axes.axvline(dip.resonance / 1e6, color=colour, lw=0.8, ls="--")
    edges = [edge / 1e6 for edge in (dip.low, dip.high) if edge]
    ratio.plot(edges, [2] * len(edges), "|", color=colour, ms=12, mew=2, zorder=5)


def _trace(
    axes: Any, x: Array, y: Array, along: Array, colour: str, limits: Any = None, **style: Any
) -> None:
    """Draw a line, shaded between its ``limits``, and dotted over the gaps in ``along``."""
    steps = np.diff(along)
    gaps = np.flatnonzero(steps > _GAP * np.median(steps if len(steps) else 0)) + 1
    axes.plot(x, y, ":", lw=0.8, color=colour, zorder=3)
    for run in np.split(np.arange(len(x)), gaps):
        marker = "." if len(x) <= _FEW_POINTS or len(run) == 1 else ""
        axes.plot(x[run], y[run], marker=marker, ms=5, lw=1.5, color=colour, zorder=4, **style)
        style.pop("label", None)
        if limits is not None:
            axes.fill_between(x[run], *limits[:, run], color=colour, alpha=0.2, lw=len(run) == 1)


def _scale_vswr(axes: Any, highest: Any) -> None:
    axes.axhline(2, color="grey", lw=0.8)
    axes.set(ylabel="VSWR", ylim=(1, 1.1 * max(highest, 2)))


def _stack(*panels: Any) -> None:
    """Give panels the horizontal axis of the last."""
    for axes in panels:
        axes.grid(alpha=0.3)
    for axes in panels[:-1]:
        axes.sharex(panels[-1])
        axes.tick_params(labelbottom=False)


def _draw_regions(axes: Any, band: Band, port: int, colour: str) -> None:
    """Shade what lies within each point's 95 % circle, and inside the chart."""
    radii = np.asarray(band.s_total_std)[:, port, port] * np.sqrt(-np.log(0.05))
    centres = np.ascontiguousarray(band.s[:, port, port]).view(float).reshape(-1, 2)
    circles = Outline.make_compound_path(*map(Outline.circle, centres, radii))
    patch = axes.add_patch(PathPatch(circles, color=colour, alpha=0.2, lw=0))
    patch.set_clip_path(Outline.unit_circle(), axes.transData)


def _draw_coupling(axes: Any, s: Array) -> None:
    """Draw the pairs of ports as bars, the strongest at the top."""
    pairs = sorted(combinations(range(len(s)), 2), key=lambda pair: -abs(s[pair]))
    decibels = -np.minimum(return_loss_db(np.abs([s[pair] for pair in pairs])), _MAX_LOSS_DB)
    names = [f"S{second + 1}{first + 1}" for first, second in pairs]
    bars = axes.barh(names, decibels + _MAX_LOSS_DB, 0.6, left=-_MAX_LOSS_DB, color="0.6")
    axes.bar_label(bars, [f"{value:.1f} dB".replace("-", "−") for value in decibels], padding=4)
    axes.set(xlabel="Coupling (dB)", xlim=(-_MAX_LOSS_DB, 5), ylim=(len(pairs) - 0.5, -0.5))
    axes.set_box_aspect(min(0.1 * len(pairs) + 0.05, 1.1))
