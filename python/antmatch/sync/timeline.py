# SPDX-License-Identifier: GPL-3.0-or-later
"""Which loads the antennas see at which time."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

from ..arrays import Array

_MAX_CHANGES = 1024  # Bounds the memory when changes are announced faster than frames arrive.


class Loads(NamedTuple):
    """The loads from the frame that starts at ``tick`` on.

    ``packed`` is None if they are unknown. They are the loads at ``frequency``, if that is given.
    """

    tick: int
    epoch: int
    packed: Array | None
    frequency: float | None = None
    tuner_error: float = 0.0
    across: Array | None = None
    signs_known: bool = False


class LoadsTimeline:
    """The loads in force, and the changes that have been announced."""

    def __init__(self, packed: Array | None) -> None:
        self._entries = [Loads(0, 0, packed)]

    def change(self, loads: Loads, unknown_from: int) -> None:
        """Announce new loads. They replace whatever was announced for ``unknown_from`` or later."""
        entries = self._entries
        while len(entries) > 1 and (
            entries[-1].tick >= unknown_from or len(entries) > _MAX_CHANGES
        ):
            unknown_from = min(unknown_from, entries.pop().tick)
        entries.append(Loads(unknown_from, loads.epoch, None))
        if loads.packed is not None:
            entries.append(loads)

    def split(self, starts: list[int]) -> Iterator[tuple[list[int], Loads]]:
        """Group rising frame starts by their loads, and forget what lies before them."""
        entries = self._entries
        while len(entries) > 1 and starts[-1] >= entries[1].tick:
            count = bisect_left(starts, entries[1].tick)
            if count:
                yield starts[:count], entries[0]
                starts = starts[count:]
            del entries[0]
        yield starts, entries[0]

    def forget(self, tick: int) -> None:
        """Drop the entries that no frame from ``tick`` on can have."""
        while len(self._entries) > 1 and self._entries[1].tick <= tick:
            del self._entries[0]

    def restart(self) -> None:
        """Count ticks anew, with the loads announced last."""
        self._entries = [self._entries[-1]._replace(tick=0)]
