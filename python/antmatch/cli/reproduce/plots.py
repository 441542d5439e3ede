# SPDX-License-Identifier: GPL-3.0-or-later
"""The pictures of ``antmatch reproduce``, drawn from the rows of its tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...paper.experiments import SPEEDS_KMH, Row
from ..pictures import save_figure

_SNR, _SPACING = "SNR (dB)", "Spacing (wavelengths), at 10 dB"
_F_ERROR = "Mean squared error of F over ‖F‖² (dB)"
_STYLES: list[dict[str, Any]] = [
    {"color": color, "marker": marker, "markersize": 4}
    for color, marker in (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"))
]


def draw_figure(name: str, rows: list[Row], path: Path) -> None:
    draw, panels = _FIGURES[name]
    figure = Figure(figsize=(3 + 3 * panels, 4.2), layout="constrained")
    draw(rows, *figure.subplots(1, panels, sharey="capacity" in name, squeeze=False)[0])
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small")
    save_figure(figure, path, dpi=110)


def _where(rows: list[Row], **values: float | str) -> list[Row]:
    return [row for row in rows if values.items() <= row.items()]


def _line(axes: Axes, rows: list[Row], x: str, y: str, label: str = "", **style: Any) -> None:
    axes.plot([row[x] for row in rows], [row[y] for row in rows], label=label, **style)


def _by_speed(axes: Axes, rows: list[Row], x: str, y: str, prefix: str = "") -> None:
    for speed, style in zip(SPEEDS_KMH, _STYLES, strict=True):
        _line(axes, _where(rows, speed_kmh=speed), x, y, f"{prefix}{speed} km/h", **style)


def _error_iid(rows: list[Row], whole: Axes, close: Axes) -> None:
    columns = ("ml_db", "mcb_db", "ls_db", "crb_db")
    gaps = [r | {key: float(r[key]) - float(r["crb_db"]) for key in columns} for r in rows]
    for axes, table in ((whole, rows), (close, gaps)):
        for count, style in zip((2, 4, 8), _STYLES, strict=True):
            own = _where(table, packets=5, tx_antennas=count)
            _line(axes, own, "snr_db", "ml_db", f"ML, N = {count}", linestyle="", **style)
            label = f"Miller-Chang bound, N = {count}"
            _line(axes, own, "snr_db", "mcb_db", label, color=style["color"], linewidth=1)
        own = _where(table, packets=5, tx_antennas=4)
        _line(axes, own, "snr_db", "crb_db", "Cramér-Rao bound", color="black", linestyle="--")
        _line(axes, own, "snr_db", "ls_db", "Least squares, N = 4", color="grey", linestyle=":")
    whole.set(xlabel=_SNR, ylabel=_F_ERROR)
    close.set(xlabel=_SNR, ylabel="Above the Cramér-Rao bound (dB)")
    whole.figure.suptitle("i.i.d. fading, 5 packets, M = 2")


def _error_correlated(rows: list[Row], axes: Axes) -> None:
    _by_speed(axes, rows, "snr_db", "mm_db", "Moment estimate, ")
    for speed in SPEEDS_KMH:
        label = "Cramér-Rao bounds" if speed == SPEEDS_KMH[0] else ""
        own = _where(rows, speed_kmh=speed)
        _line(axes, own, "snr_db", "crb_db", label, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel=_SNR, ylabel=_F_ERROR, title="Clarke fading, 10 packets, 4 × 2")


def _excess_power(rows: list[Row], axes: Axes) -> None:
    _by_speed(axes, rows, "snr_db", "excess_db")
    axes.axhline(0.5, color="black", linestyle=":", label="A good match, 0.5 dB")
    axes.set(xlabel=_SNR, ylabel="Excess power (dB)", title="Matched to the moment estimate")


def _capacity(rows: list[Row], *panels: Axes, x: str, label: str) -> None:
    titles = {"flat": "A flat loss of 5 dB", "detuned": "Antennas detuned by 5 dB"}
    for axes, (mismatch, title) in zip(panels, titles.items(), strict=True):
        own = _where(rows, mismatch=mismatch)
        any_speed = _where(own, speed_kmh=SPEEDS_KMH[0])
        _line(axes, any_speed, x, "ideal", "Perfect match and channel", color="black", ls="--")
        _by_speed(axes, own, x, "matched", "Matched to the estimate, ")
        _line(axes, any_speed, x, "mismatched", "Mismatched", color="black")
        axes.set(xlabel=label, title=title, ylim=(0, 1.06 * max(float(r["ideal"]) for r in rows)))
    panels[0].set_ylabel("Upper bound on capacity (bit/s/Hz)")


def _error_impedance(rows: list[Row], error: Axes, excess: Axes) -> None:
    for fading, name, dashes in (("iid", "i.i.d.", "-"), (5, "5 km/h", ":")):
        own = _where(rows, fading=fading)
        methods = (("paper", "Paper", _STYLES[1]), ("fit", "Designed probe and fit", _STYLES[0]))
        for key, method, style in methods:
            _line(error, own, "snr_db", f"{key}_db", f"{method}, {name}", ls=dashes, **style)
            _line(excess, own, "snr_db", f"{key}_excess_db", ls=dashes, **style)
    own = _where(rows, fading="iid")
    _line(error, own, "snr_db", "bound_db", "Bound, designed probe", color="black", ls="--", lw=1)
    error.set(xlabel=_SNR, ylabel="Mean squared error of $Z_A$ over $‖Z_A‖^2$ (dB)")
    excess.set(xlabel=_SNR, ylabel="Excess power (dB)")
    error.figure.suptitle("The same training energy, 10 packets, 4 × 2")


def _gain_correlated(rows: list[Row], axes: Axes) -> None:
    _by_speed(axes, rows, "snr_db", "gain_db")
    title = "Correlated ML against the moment estimate"
    axes.set(xlabel=_SNR, ylabel="Fall in the mean squared error of F (dB)", title=title)


_FIGURES: dict[str, tuple[Callable[..., None], int]] = {  # What draws it, and in how many panels.
    "error-iid": (_error_iid, 2),
    "error-correlated": (_error_correlated, 1),
    "excess-power": (_excess_power, 1),
    "capacity-snr": (partial(_capacity, x="snr_db", label="SNR before matching (dB)"), 2),
    "capacity-spacing": (partial(_capacity, x="spacing", label=_SPACING), 2),
    "error-impedance": (_error_impedance, 2),
    "gain-correlated": (_gain_correlated, 1),
}
