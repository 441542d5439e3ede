# SPDX-License-Identifier: GPL-3.0-or-later
"""From statistics to a fit, a verdict and an estimate; the bounds on it, and probe design."""

__all__ = ["band", "bounds", "channel", "fit", "probe", "result"]
