# SPDX-License-Identifier: GPL-3.0-or-later
"""The links and signals that the benchmarks run on."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import antmatch
from gnuradio.antmatch.arrays import Array, complex_normal
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.files.recording.writer import RecordingWriter
from gnuradio.antmatch.files.setup import Setup, save_setup
from gnuradio.antmatch.simulation.scene import Scene

SPARSE, DENSE = 30720, 400
TX_ANTENNAS = 4
SAMPLE_RATES = {SPARSE: 30.72e6, DENSE: 1e6}
LOOP_FRAMES = {SPARSE: 16, DENSE: 512}


def keys(period: int, ports: int = 2) -> dict[str, Any]:
    frame = {"tx_antennas": TX_ANTENNAS, "period": period}
    return {"sample_rate": SAMPLE_RATES[period], "rx_antennas": ports, "frame": frame}


def link(period: int, ports: int = 2) -> Setup:
    return antmatch.make_setup(keys(period, ports))


def antenna(ports: int = 2) -> Array:
    return dipole_array(ports, 0.5)


@cache
def received(period: int, ports: int = 2) -> Array:
    """Whole frames at 20 dB in i.i.d. fading, which can be played in a loop."""
    return Scene(link(period, ports), antenna(ports), seed=1).frames(LOOP_FRAMES[period]).samples


def noise() -> Array:
    return 0.01 * complex_normal(np.random.default_rng(0), (2, 250_007))


def record(folder: Path, count: int) -> tuple[Path, Path]:
    """Write a recording of sparse frames, and return it with its setup file."""
    samples, setup = received(SPARSE), link(SPARSE)
    save_setup(keys(SPARSE), folder / "setup.yaml")
    with RecordingWriter(folder / str(count), 2, setup.sample_rate, setup.frequency) as writer:
        while writer.length < count:
            writer.write(samples[:, : count - writer.length])
    return writer.path, folder / "setup.yaml"
