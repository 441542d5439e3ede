# SPDX-License-Identifier: GPL-3.0-or-later
"""Coaxial cable with a velocity factor of 0.66, built in scikit-rf."""

import numpy as np
import skrf
from scipy.constants import c


def cable(like, metres, loss_db=0, z=50):
    """Return a two-port at a network's frequencies. ``loss_db`` is per 100 m at 100 MHz."""
    nepers = loss_db / 100 * np.sqrt(like.f / 100e6) * np.log(10) / 20
    gamma = nepers + 2j * np.pi * like.f / (0.66 * c)
    return skrf.media.DefinedGammaZ0(like.frequency, z0_port=50, z0=z, gamma=gamma).line(
        metres, "m"
    )


def cables(antenna, *arguments, **keywords):
    """Return such a cable for each port, as one network."""
    one = cable(antenna, *arguments, **keywords)
    return (
        one if antenna.nports == 1 else skrf.network.concat_ports([one, one], port_order="second")
    )


def fed(antenna, *arguments, **keywords):
    return cables(antenna, *arguments, **keywords) ** antenna
