# SPDX-License-Identifier: GPL-3.0-or-later
"""The tags that a recording stores and replays."""

import pmt

from ...errors import InputError
from ...files.recording_frames import Fields
from ...link.clock import DeviceTime
from .codec import Pmt, decode, encode, float_from_pmt, time_from_pmt, time_to_pmt
from .tags import RX_FREQ, RX_RATE, RX_TIME, FrameTag


def radio_tags(
    time: DeviceTime, frequency: float | None, sample_rate: float | None
) -> list[tuple[Pmt, Pmt]]:
    """Return the keys and values with which a USRP Source marks a new stretch of samples."""
    settings = ((RX_RATE, sample_rate), (RX_FREQ, frequency))
    known = [(key, pmt.from_double(value)) for key, value in settings if value is not None]
    return [*known, (RX_TIME, time_to_pmt(time))]


def read_time(value: Pmt) -> DeviceTime:
    """Read an ``rx_time`` tag, or raise InputError."""
    try:
        seconds, fraction = time_from_pmt(value)
        if seconds < 2**40 and abs(fraction) < 2**40:
            return seconds, fraction
    except (ValueError, TypeError, RuntimeError, IndexError):
        pass
    raise InputError("not a device time")


def read_setting(value: Pmt, low: float) -> float:
    """Read an ``rx_rate`` or ``rx_freq`` tag of at least ``low``, or raise InputError."""
    try:
        if low <= (number := float_from_pmt(value)) <= 1e13:
            return number
    except (ValueError, TypeError, RuntimeError):
        pass
    raise InputError("not a rate or a frequency")


def frame_to_pmt(fields: Fields) -> Pmt:
    """Return the value of the ``antmatch_frame`` tag for a saved frame."""
    return encode(FrameTag(**fields))


def frame_from_pmt(value: Pmt) -> Fields:
    """Return what to save of an ``antmatch_frame`` tag, or raise InputError."""
    return vars(decode(FrameTag, value))
