# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps Python blocks alive for as long as their flowgraph."""

import inspect
from typing import Any

from gnuradio import gr


def keep_with_flowgraph(block: Any) -> None:
    """Make every flowgraph that connects ``block`` hold a reference to it.

    GNU Radio holds only a Python block's C++ half, and crashes if the other half is collected.
    Connecting calls ``to_basic_block``, and the caller is the only link to the flowgraph.
    """
    if "to_basic_block" in vars(block):
        return
    to_basic_block = block.to_basic_block

    def connected() -> Any:
        owner = _connecting_flowgraph()
        if owner is not None and owner is not block:
            vars(owner).setdefault("_antmatch_blocks", {})[id(block)] = block
            if not isinstance(owner, gr.top_block):
                keep_with_flowgraph(owner)
        return to_basic_block()

    block.to_basic_block = connected


def _connecting_flowgraph() -> Any:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            owner = frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2):
                return owner
        frame = frame.f_back
    return None
