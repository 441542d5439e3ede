# SPDX-License-Identifier: GPL-3.0-or-later
"""Switch and tuner drivers."""

__all__ = ["driver"]
