# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands' pictures share. Importing this does not import Matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np

from ..circuit.waves import SMITH_GRID_OHMS, Z0, reflection
from ..files.text import file_error, replacing

_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise file_error(path, None, f"a plot's name must end in one of {', '.join(_SUFFIXES)}")


def plain(text: str) -> str:
    """Return a user's words so that Matplotlib draws them as they are."""
    return text.replace("$", r"\$").lstrip("_")


def save_figure(figure: Any, path: Path, dpi: int = 120) -> None:
    """Save in the format that the name says. A failure leaves an existing file as it was."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi, format=path.suffix[1:].lower())


def draw_smith_chart(axes: Any, title: str) -> None:
    """Draw the lines of constant resistance and reactance, labelled in ohms."""
    sweep = Z0 * np.tan(np.linspace(0, np.pi / 2, 200))
    for ohms in (0, *SMITH_GRID_OHMS):
        for z in (ohms + 1j * sweep, ohms - 1j * sweep, sweep + 1j * ohms, sweep - 1j * ohms):
            gamma = reflection(z)
            axes.plot(gamma.real, gamma.imag, color="0.8", linewidth=0.8, zorder=0)
    for ohms in SMITH_GRID_OHMS:
        axes.text(reflection(ohms).real, 0.02, ohms, color="0.4", fontsize=8, ha="right")
        for sign, reactance in (("+", ohms), ("−", -ohms)):
            at = 1.1 * reflection(1j * reactance)
            axes.text(at.real, at.imag, f"{sign}j{ohms}", color="0.4", fontsize=8, ha="center")
    axes.set(title=title, aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    axes.set_axis_off()
