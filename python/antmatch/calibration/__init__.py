# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning a bench's real loads from known sources."""

__all__: list[str] = []
