# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples from standard input."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import InputError
from ..output import note

MAX_BYTES = 1 << 30


@contextmanager
def piped() -> Iterator[Path]:
    """Yield a temporary file with the input up to its end, Ctrl-C or ``MAX_BYTES``."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads samples from a pipe, as in 'rtl_sdr - | antmatch estimate -'")
    with tempfile.TemporaryDirectory(prefix="antmatch-") as folder:
        with (path := Path(folder, "stdin")).open("wb") as file, suppress(KeyboardInterrupt):
            while piece := sys.stdin.buffer.read(min(1 << 16, MAX_BYTES - file.tell())):
                file.write(piece)
        if path.stat().st_size == MAX_BYTES:
            note(f"only the first {MAX_BYTES >> 20} MiB are used")
        yield path
