# SPDX-License-Identifier: GPL-3.0-or-later
"""Antennas that change within the training's band: one smooth curve through all its bins."""
