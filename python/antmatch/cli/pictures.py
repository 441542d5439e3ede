# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands' pictures share. Importing this does not import Matplotlib."""

from pathlib import Path
from typing import Any

from ..circuit.waves import Z0
from ..files.text import file_error, replacing

_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise file_error(path, None, f"a plot's name must end in one of {', '.join(_SUFFIXES)}")


def save_figure(figure: Any, path: Path, dpi: int = 120) -> None:
    """Save in the format that the name says. A failure leaves an existing file as it was."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi, format=path.suffix[1:].lower())


def draw_smith_chart(axes: Any, title: str) -> None:
    from skrf.plotting import smith  # Slow to import.

    smith(ax=axes, draw_labels=True, ref_imm=Z0)
    axes.set_title(title)
    axes.set_axis_off()
