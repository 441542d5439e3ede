# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks. Use them through ``gnuradio.antmatch``."""

__all__ = ["protocol"]
