# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages across ``stop`` and ``start``, or ``lock`` and ``unlock``.

Either way GNU Radio empties the stream buffers and counts samples from 0 again, but it keeps the
message queues. The ticks in what is left there mean nothing in the new run.
"""

from typing import Any

import pmt

from .codec import Pmt


def begin_run(block: Any, *ports: str) -> bool:
    """Call this from ``start``. After an earlier run, drop what waits on ports, and return True.

    No block works before all have started, so only what other blocks send from their own ``start``
    belongs to the new run. A neighbour's "done" goes too, or it would end this run early.
    """
    again = "_antmatch_ran" in vars(block)
    vars(block)["_antmatch_ran"] = True
    if again:
        for port in ("system", *ports):
            take_waiting(block, port)
    return again


def take_waiting(block: Any, port: str) -> list[Pmt]:
    """Remove the messages that are queued on an input, and return them."""
    name = pmt.intern(port)
    return [block.delete_head_nowait(name) for _ in range(block.nmsgs(name))]
