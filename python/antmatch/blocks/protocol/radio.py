# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio says about its stream: ``rx_time``, ``rx_rate`` and ``rx_freq``."""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import pmt

from ...link.clock import DeviceTime, StreamClock
from ..runtime.base import warn
from .codec import PMT_ERRORS, Pmt, float_from_pmt, time_from_pmt, time_to_pmt
from .tags import RX_FREQ, RX_RATE, RX_TIME

_SAME = 1e-9
_MOST_LOST = 2**59  # Ticks must still fit a message.


def radio_tags(
    time: DeviceTime, frequency: float | None, sample_rate: float | None
) -> list[tuple[Pmt, Pmt]]:
    """Return the keys and values with which a USRP Source marks a new stretch of samples."""
    settings = ((RX_RATE, sample_rate), (RX_FREQ, frequency))
    known = [(key, pmt.from_double(value)) for key, value in settings if value is not None]
    return [*known, (RX_TIME, time_to_pmt(time))]


class RadioTags:
    """Follows the radio's tags on a block's first input."""

    def __init__(self, block: Any, sample_rate: float) -> None:
        self._block = block
        self.clock = StreamClock(sample_rate)
        self.settings: dict[Pmt, float] = {}

    def stretches(self, count: int, shift: int = 0) -> Iterator[tuple[int, int, int, bool]]:
        """Cut the next ``count`` samples at the tags, and follow those that begin each piece.

        Gives a piece's first and last + 1 sample among them, the gap before it as
        ``StreamClock.stamp`` does, and whether the radio was retuned. The clock is told the
        stream's indices plus ``shift``.
        """
        first, begin, gap, retuned = self._block.nitems_read(0), 0, 0, False
        find = self._block.get_tags_in_window
        tags = [tag for key in (RX_RATE, RX_FREQ, RX_TIME) for tag in find(0, 0, count, key)]
        for tag in sorted(tags, key=attrgetter("offset")):
            if tag.offset - first > begin:
                yield begin, tag.offset - first, gap, retuned
                begin, gap, retuned = tag.offset - first, 0, False
            try:
                if tag.key is RX_TIME:
                    gap += self._stamp(tag.offset + shift, time_from_pmt(tag.value))
                else:
                    retuned |= self._set(tag.key, float_from_pmt(tag.value))
            except PMT_ERRORS:
                warn(self._block, f"ignored a malformed '{tag.key}' tag at sample {tag.offset}")
        yield begin, count, gap, retuned

    def restart(self) -> None:
        """Count ticks from 0 again. The settings stay, so that a retune between runs shows."""
        self.clock = StreamClock(self.clock.sample_rate)

    def _stamp(self, index: int, time: DeviceTime) -> int:
        clock, lost = self.clock, self.clock.lost
        gap = clock.stamp(index, time)
        if clock.lost <= _MOST_LOST:
            return gap
        warn(self._block, "ignored an 'rx_time' tag that lies centuries ahead")
        clock.lost, clock.origin = lost, None
        return -1  # As when the clock is set back: no ticks are lost, but the stream is broken.

    def _set(self, key: Pmt, value: float) -> bool:
        if key is RX_RATE and value <= 0:
            raise ValueError("not positive")
        changed = not math.isclose(self.settings.get(key, value), value, rel_tol=_SAME)
        self.settings[key] = value
        if key is RX_RATE:
            self.clock.sample_rate = value
            if changed:
                self.clock.origin = None
        return changed
