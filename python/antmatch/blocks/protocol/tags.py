# SPDX-License-Identifier: GPL-3.0-or-later
"""Stream tags. All of them travel on channel 0."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import pmt

from ...arrays import Array
from ...circuit.networks import check_across, unpack_loads
from ...errors import InputError
from ...estimation.loads import check_tuner_error
from ...link.link import AnyLink, Link
from ..runtime.base import warn
from .codec import Pmt, decode
from .messages import LoadsMessage

FRAME = pmt.intern("antmatch_frame")
CHANNEL = pmt.intern("antmatch_channel")
STALE = pmt.intern("antmatch_stale")
LOADS = pmt.intern("antmatch_loads")
TRAINING = pmt.intern("antmatch_training")
RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")


@dataclass(frozen=True, eq=False)
class FrameTag:
    """The value of ``antmatch_frame``, on a frame's first sample.

    Attributes:
        probed: The switch followed the schedule. Otherwise all slots had the first load.
        epoch: Counts changes of the loads.
        loads: As from ``pack_loads``; absent while they are unknown.
        delay: Samples from the tag to the start of the strongest path.
        cfo: The carrier offset in cycles per sample, to within about a third of 1 / block.
        lock: Counts acquisitions. Carrier and noise are measured anew when it changes.
        frequency: In hertz, at the antennas; absent while the stream has no ``rx_freq``.
        inverted: The samples are the signal's conjugate. ``cfo`` is the signal's own.
        switch_delay: Samples by which the switch was ordered early, to allow for the radio's delay.
        tuner_error, across, signs_known: As in the ``loads`` message.
    """

    probed: bool
    epoch: int = 0
    loads: Array | None = None
    delay: int = 0
    cfo: float = 0.0
    lock: int = 0
    frequency: float | None = None
    inverted: bool = False
    switch_delay: int = 0
    tuner_error: float = 0.0
    across: Array | None = None
    signs_known: bool = False


def check_loads(source: FrameTag | LoadsMessage, link: Link) -> None:
    """Raise InputError unless the loads in a tag or a message fit the link."""
    check_tuner_error(source.tuner_error)
    if source.loads is not None:
        unpack_loads(source.loads, len(link.frame.load_names), link.rx_antennas)
    if source.across is not None:
        check_across(source.across, source.loads)


def recorded_link(block: Any, link: AnyLink) -> AnyLink | None:
    """Return the link with the training that a recording names at its start, if that is another."""
    for tag in () if block.nitems_read(0) else block.get_tags_in_window(0, 0, 1, TRAINING):
        try:
            if link.frame.training_name not in (None, name := str(tag.value)):
                return link.with_training(name)
        except InputError as error:
            warn(block, f"ignored the recording's training: {error}")
    return None


class FrameTags:
    """Reads the frame tags on a block's first input. Tags with one value share one object."""

    def __init__(self, block: Any, link: Link) -> None:
        self._block = block
        self._link = link
        self._known: dict[Pmt, FrameTag | None] = {}

    def find(self, count: int) -> list[tuple[int, FrameTag]]:
        """Return the stream index and tag of each frame that starts in the next samples."""
        frames = []
        last = None
        frame = None
        for tag in self._block.get_tags_in_window(0, 0, count, FRAME):
            if (value := tag.value) is not last:
                last = value
                frame = self._read(value)
            if frame is not None:
                frames.append((tag.offset, frame))
        return sorted(frames, key=itemgetter(0))

    def _read(self, value: Pmt) -> FrameTag | None:
        if value not in self._known:  # The tagger reuses its values, so this is rare.
            if len(self._known) > 16:
                self._known.clear()
            try:
                self._known[value] = tag = decode(FrameTag, value)
                check_loads(tag, self._link)
                if tag.frequency is not None and tag.frequency <= 0:
                    raise InputError("the frequency is not positive")
            except InputError as error:
                warn(self._block, f"ignored a frame tag: {error}")
                self._known[value] = None
        return self._known[value]


@dataclass(frozen=True, eq=False)
class ChannelTag:
    """The value of ``antmatch_channel``, on a payload's first sample, and the ``channel`` message.

    Attributes:
        sample: The stream index of the payload's first sample.
        h: The (M, N) channel under the first load, with the carrier's phase at that sample.
        noise: Each receive channel's noise power per sample.
        cfo: The carrier offset in cycles per sample.
    """

    sample: int
    h: Array
    noise: Array
    cfo: float = 0.0
