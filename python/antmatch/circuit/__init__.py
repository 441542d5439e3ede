# SPDX-License-Identifier: GPL-3.0-or-later
"""Loads, networks, antennas, tuner models and matching."""

__all__ = ["dipoles", "matching", "networks"]
