# SPDX-License-Identifier: GPL-3.0-or-later
"""What the transmitter and the receiver agree on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..circuit.networks import Load, cascade, ideal_network
from .frame import Frame


@dataclass(frozen=True, eq=False)
class Link:
    """A frame format and the receiver that measures with it.

    The chain is antennas, probe switch, tuner, receivers. ``networks`` holds the switch's
    (2M, 2M) network in each position that the schedule names. ``z_receiver`` holds the input
    impedance of each receiver, and None stands for 50 ohms.
    """

    frequency: float
    sample_rate: float
    frame: Frame
    networks: Mapping[str, Array]
    unknown_chains: bool = False
    z_receiver: Array | None = None

    @property
    def rx_antennas(self) -> int:
        return int(self.networks[self.frame.schedule[0]].shape[0]) // 2

    def loads(self, tuner: Array | None = None) -> tuple[Load, ...]:
        """Return the loads of ``frame.load_names``, with a tuner's network or without a tuner."""
        behind = [] if tuner is None else [tuner]
        if self.z_receiver is not None:
            behind.append(ideal_network(np.diag(self.z_receiver)))
        return tuple(Load.of(cascade(self.networks[n], *behind)) for n in self.frame.load_names)
