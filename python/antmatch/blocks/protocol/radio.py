# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio says about its stream: ``rx_time``, ``rx_rate`` and ``rx_freq``."""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from ...link.clock import DeviceTime, StreamClock
from ..runtime.base import warn
from .codec import PMT_ERRORS, Pmt, float_from_pmt, time_from_pmt
from .tags import RX_FREQ, RX_RATE, RX_TIME

_SAME = 1e-9
_MOST_LOST = 2**59  # Ticks must still fit a message.


class RadioTags:
    """Follows the radio's tags on a block's first input."""

    def __init__(self, block: Any, sample_rate: float) -> None:
        self._block = block
        self.clock = StreamClock(sample_rate)
        self.settings: dict[Pmt, float] = {}

    def find(self, count: int) -> Iterator[tuple[int, list[tuple[int, Pmt, Pmt]]]]:
        """Give each stream index among the next ``count`` that has such tags, and the tags."""
        tags = [
            (tag.offset, key, tag.value)
            for key in (RX_RATE, RX_FREQ, RX_TIME)
            for tag in self._block.get_tags_in_window(0, 0, count, key)
        ]
        tags.sort(key=itemgetter(0))
        return ((index, list(group)) for index, group in groupby(tags, itemgetter(0)))

    def apply(self, tags: list[tuple[int, Pmt, Pmt]]) -> tuple[int, bool]:
        """Return the gap, as ``StreamClock.stamp`` does, and whether the radio was retuned."""
        gap, retuned = 0, False
        for index, key, value in tags:
            try:
                if key is RX_TIME:
                    gap += self._stamp(index, time_from_pmt(value))
                else:
                    retuned |= self._set(key, float_from_pmt(value))
            except PMT_ERRORS:
                warn(self._block, f"ignored a malformed '{key}' tag at sample {index}")
        return gap, retuned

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
