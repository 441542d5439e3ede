# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch measure``: an antenna's curve from a radio, the probe's calibration, and a watch."""

from .command import configure, run

__all__ = ["configure", "run"]
