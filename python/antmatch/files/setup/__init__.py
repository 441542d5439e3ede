# SPDX-License-Identifier: GPL-3.0-or-later
"""The setup file: one description of a link for the command line and all blocks."""

from .document import DEFAULT_PROBE, VERSION, Setup, load_setup, make_setup, save_setup

__all__ = ["DEFAULT_PROBE", "VERSION", "Setup", "load_setup", "make_setup", "save_setup"]
