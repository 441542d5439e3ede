# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch design-probe``."""

from .command import configure, run

__all__ = ["configure", "run"]
