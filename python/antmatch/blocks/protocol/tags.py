# SPDX-License-Identifier: GPL-3.0-or-later
"""Stream tags. All of them travel on channel 0."""

from dataclasses import dataclass

import pmt

from ...arrays import Array

FRAME = pmt.intern("antmatch_frame")
CHANNEL = pmt.intern("antmatch_channel")
RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")


@dataclass(frozen=True, eq=False)
class FrameTag:
    """The value of ``antmatch_frame``, on a frame's first sample.

    Attributes:
        probed: The switch followed the schedule. Otherwise all slots had the first load.
        epoch: Counts changes of the loads.
        loads: As from ``pack_loads``; absent while the tuner's state is unknown.
        delay: Samples from the tag to the start of the strongest path.
        cfo: The carrier offset in cycles a sample, to within about a third of 1 / block.
        lock: Counts acquisitions. Carrier and noise are learnt afresh when it changes.
    """

    probed: bool
    epoch: int = 0
    loads: Array | None = None
    delay: int = 0
    cfo: float = 0.0
    lock: int = 0


@dataclass(frozen=True, eq=False)
class ChannelTag:
    """The value of ``antmatch_channel``, on a payload's first sample, and the ``channel`` message.

    Attributes:
        sample: The stream index of the payload's first sample.
        h: The (M, N) channel under the first load, with the carrier's phase at that sample.
        noise: Each chain's noise power a sample.
        cfo: The carrier offset in cycles a sample.
    """

    sample: int
    h: Array
    noise: Array
    cfo: float = 0.0
