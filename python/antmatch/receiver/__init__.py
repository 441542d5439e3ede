# SPDX-License-Identifier: GPL-3.0-or-later
"""A front end, the fit and the verdict, joined into a receiver without GNU Radio."""

__all__ = ["estimator"]
