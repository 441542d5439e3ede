# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands print, and their exit statuses."""

from __future__ import annotations

import json
import os
import sys
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:  # `doctor` uses this module, and must run without NumPy.
    from ..arrays import Array

EXIT_OK = 0
EXIT_BROKEN = 1
EXIT_BAD_INPUT = 2
EXIT_NO_ESTIMATE = 3

program = "antmatch"
"""What a line on standard error starts with. ``main`` adds the command's name."""
_reserved: TextIO | None = None


def note(text: str) -> None:
    print(f"{program}: {text}", file=sys.stderr)


def reserve_stdout() -> None:
    """Keep standard output for ``print_json``. All else, GNU Radio's log too, goes to stderr."""
    global _reserved
    sys.stdout.flush()
    _reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), file=_reserved or sys.stdout, flush=True)


def format_matrix(z: Array, std: Array | None = None) -> str:
    """Lay out a complex matrix as indented rows, with each entry's standard error if given."""

    def entry(row: int, column: int) -> str:
        value = z[row, column]
        text = f"{value.real:8.2f} {'-' if value.imag < 0 else '+'} j{abs(value.imag):<7.2f}"
        return text if std is None else f"{text}+/- {std[row, column]:<6.2f}"

    ports = range(len(z))
    return "\n".join("  " + " ".join(entry(r, c) for c in ports).rstrip() for r in ports)
