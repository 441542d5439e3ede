# SPDX-License-Identifier: GPL-3.0-or-later
"""Wu and Hughes's estimators as printed, and the experiments behind their figures."""

__all__ = ["capacity", "closed_form", "correlated", "example", "trials"]
