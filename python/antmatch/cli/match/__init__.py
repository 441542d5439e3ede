# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch match``."""

from .command import configure, run

__all__ = ["configure", "run"]
