# SPDX-License-Identifier: GPL-3.0-or-later
"""Touchstone files."""

from ...circuit.waves import MOST_PASSIVE_GAIN
from .measurement import RECIPROCITY_TOLERANCE as RECIPROCITY_TOLERANCE
from .measurement import Measurement, read_antenna
from .sweep import read_network
from .writer import check_touchstone_name, write_touchstone

__all__ = [
    "Measurement",
    "check_touchstone_name",
    "read_antenna",
    "read_network",
    "write_touchstone",
]

PASSIVITY_TOLERANCE = MOST_PASSIVE_GAIN - 1
