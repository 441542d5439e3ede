# SPDX-License-Identifier: GPL-3.0-or-later
"""The air, the antennas and the radio, simulated. No receiver imports this."""

__all__ = ["impairments", "scene"]
