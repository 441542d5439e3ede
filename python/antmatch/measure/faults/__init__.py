# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's faults, as the raw samples of some frames show them. ``survey`` looks for all."""
