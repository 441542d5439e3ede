# SPDX-License-Identifier: GPL-3.0-or-later
"""The tags and messages that the blocks exchange. No other module builds or reads PMTs."""

__all__ = ["codec", "matching", "messages", "payload", "tags"]
