# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame, its training, synchronisation and fading."""
