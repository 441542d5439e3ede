# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the frames in a stream."""

__all__ = ["synchroniser"]
