# SPDX-License-Identifier: GPL-3.0-or-later
"""Setup files, Touchstone and SigMF."""

__all__ = ["recording", "setup", "touchstone"]
