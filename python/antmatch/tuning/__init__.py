# SPDX-License-Identifier: GPL-3.0-or-later
"""The objective, the choice of a tuner's state, and when to move."""

__all__ = ["policy"]
