# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch calibrate``: learn each port's real loads from recordings of known sources."""

from .command import configure, run

__all__ = ["configure", "run"]
