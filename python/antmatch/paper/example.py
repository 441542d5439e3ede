# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's numerical example: four transmit antennas, and two dipoles half a wave apart."""

import numpy as np

from ..arrays import Array
from ..circuit.dipoles import clarke_correlation
from ..circuit.waves import doppler_hz
from ..estimation.bounds import Conditions
from ..link.frame import Frame
from .trials import clarke_packets

FREQUENCY = 2.1e9
PACKET_SECONDS = 1e-3
SPACING = 0.5
Z_ANTENNA: Array = np.array(
    [[72.8521 + 1.6869j, -15.7457 - 27.8393j], [-15.7457 - 27.8393j, 72.8521 + 1.6869j]]
)
Z_RECEIVE: Array = 50 * np.eye(2, dtype=complex)
Z_PROBE: Array = (50 + 20j) * np.eye(2) + 10


def example_conditions(
    snr_db: float,
    speed_kmh: float | None = None,
    *,
    packets: int = 10,
    tx_antennas: int = 4,
    spacing: float = SPACING,
) -> Conditions:
    """Return the paper's training of 64 symbols in Clarke fading, or i.i.d. without a speed.

    The paper leaves the spatial correlation open. Here it is Clarke's too.
    """
    frame = Frame(tx_antennas, "dft", block=32, guard=0, period=64, schedule=("receive", "probe"))
    temporal = None
    if speed_kmh is not None:
        temporal = clarke_packets(packets, doppler_hz(speed_kmh, FREQUENCY) * PACKET_SECONDS)
    return Conditions(frame, snr_db, packets, clarke_correlation(2, spacing), temporal)
