# SPDX-License-Identifier: GPL-3.0-or-later
"""Touchstone files."""

from ...circuit.waves import MOST_PASSIVE_GAIN
from .sweep import RECIPROCITY_TOLERANCE as RECIPROCITY_TOLERANCE
from .sweep import Sweep, read_antenna, read_network
from .writer import check_touchstone_name, write_touchstone

__all__ = ["Sweep", "check_touchstone_name", "read_antenna", "read_network", "write_touchstone"]

PASSIVITY_TOLERANCE = MOST_PASSIVE_GAIN - 1
