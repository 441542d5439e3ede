# SPDX-License-Identifier: GPL-3.0-or-later
"""The tags that a recording stores and replays."""

import pmt

from ...circuit.networks import unpack_loads
from ...files.recording.frames import Fields
from ...link.clock import DeviceTime
from ...link.link import Link
from .codec import Pmt, decode, encode, time_to_pmt
from .tags import RX_FREQ, RX_RATE, RX_TIME, FrameTag


def radio_tags(
    time: DeviceTime, frequency: float | None, sample_rate: float | None
) -> list[tuple[Pmt, Pmt]]:
    """Return the keys and values with which a USRP Source marks a new stretch of samples."""
    settings = ((RX_RATE, sample_rate), (RX_FREQ, frequency))
    known = [(key, pmt.from_double(value)) for key, value in settings if value is not None]
    return [*known, (RX_TIME, time_to_pmt(time))]


def frame_to_pmt(fields: Fields) -> Pmt:
    """Return the value of the ``antmatch_frame`` tag for a saved frame."""
    return encode(FrameTag(**fields))


def frame_from_pmt(value: Pmt, link: Link) -> Fields:
    """Return what to save of an ``antmatch_frame`` tag, or raise InputError."""
    tag = decode(FrameTag, value)
    if tag.loads is not None:
        unpack_loads(tag.loads, len(link.frame.load_names), link.rx_antennas)
    return vars(tag)
