# SPDX-License-Identifier: GPL-3.0-or-later
"""From samples to statistics: a module for each front end."""

__all__: list[str] = []
