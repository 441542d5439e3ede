# SPDX-License-Identifier: GPL-3.0-or-later
"""What the Match Display remembers (``history``) and the Qt widgets that draw it."""
