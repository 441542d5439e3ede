# SPDX-License-Identifier: GPL-3.0-or-later
"""The speed and the memory of an ambient link's receiver."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
from gnuradio import antmatch
from gnuradio.antmatch.arrays import Array
from gnuradio.antmatch.blocks.runtime.fast import receive_buffer_items
from gnuradio.antmatch.files.setup.frame import AMBIENT
from gnuradio.antmatch.simulation.scene import Scene

from .graphs import receive
from .measure import (
    Cost,
    Effort,
    comparison,
    figure,
    in_new_process,
    memory_mb,
    rate,
    typical,
    verdict,
)
from .streams import copies

ANTENNA = np.array([[61 + 28j]])
KEYS = AMBIENT | {"frequency": 1e9, "sample_rate": 20e6}


@cache
def broadcast() -> Array:
    """Whole cycles, so that the switch keeps its phase when they are played in a loop."""
    return Scene(antmatch.make_setup(KEYS), ANTENNA, fading="static").frames(150).samples


def receiver(count: int) -> Callable[[], Cost]:
    return partial(receive, KEYS, broadcast(), ANTENNA, count)


def _peak(count: int) -> float:
    run = receiver(count)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak, which the simulation set.
    run()
    return memory_mb("VmHWM")


def ambient(effort: Effort) -> Iterator[str]:
    """Tagger and estimator on one channel of FM at 20 MS/s, against C++ copy blocks."""
    count = effort.of(200e6)
    baseline = partial(copies, broadcast(), count, receive_buffer_items(1))
    yield comparison(
        "Ambient, one channel", *typical(effort, receiver(count), baseline), rate, 1 / 4
    )
    peaks = [in_new_process(partial(_peak, length)) for length in (count // 2, 5 * count)]
    remark = verdict(f"{peaks[0]:.0f} MB at a tenth", peaks[1] < 1.1 * peaks[0])
    yield figure("  memory at ten times the length", f"{peaks[1]:.0f} MB", remark)
