# SPDX-License-Identifier: GPL-3.0-or-later
"""What the blocks need of GNU Radio's scheduler and of Companion."""
