# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends agree on: the switch schedule, the training, the frame and the payload."""

__all__ = ["frame"]
