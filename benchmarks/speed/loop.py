# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop: how soon it retunes, and its memory over a long run."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.arrays import Array
from gnuradio.antmatch.blocks.protocol.codec import Pmt, decode
from gnuradio.antmatch.blocks.protocol.matching import MatchStatus, TunerMessage
from gnuradio.antmatch.blocks.runtime import fast
from gnuradio.antmatch.blocks.runtime.base import backlog, listen
from gnuradio.antmatch.circuit.matching import with_hand
from gnuradio.antmatch.link.link import Link
from gnuradio.antmatch.simulation.scene import Scene

from .graphs import join
from .measure import Effort, figure, memory_mb, verdict
from .signals import DENSE, TX_ANTENNAS, antenna, link

FRAME_SECONDS = 0.004
LONGEST_SECONDS = 40


class _Tuner(fast.basic_block):
    """Notes when each retune arrives, and the sample that led to it."""

    def __init__(self) -> None:
        super().__init__("tuner", None, None)
        self.networks: deque[Array] = deque()
        self.times: list[float] = []
        self.samples: dict[int, int] = {}
        listen(self, "tuner", self._on_tuner)
        listen(self, "status", self._on_status)

    def _on_tuner(self, message: Pmt) -> None:
        now, network = time.perf_counter(), decode(TunerMessage, message).network
        if network is not None:
            self.times.append(now)
            self.networks.append(network)

    def _on_status(self, message: Pmt) -> None:
        status = decode(MatchStatus, message)
        self.samples.setdefault(status.retunes, status.sample)


class _Radio(fast.sync_block):
    """Hands over a frame at a time in real time. A hand comes or goes with every retune."""

    def __init__(self, setup: Link, tuner: _Tuner, retunes: int) -> None:
        super().__init__("radio", None, [np.complex64] * setup.rx_antennas)
        self.set_output_multiple(DENSE)
        self._scene, self._tuner, self._retunes = Scene(setup, antenna()), tuner, retunes
        self.times: list[float] = []

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._retunes <= 0 or len(self.times) * FRAME_SECONDS > LONGEST_SECONDS:
            return -1
        # Sleep first, so that simulating the next frame does not hold up the blocks.
        time.sleep(FRAME_SECONDS)
        while self._tuner.networks:
            self._scene.set_tuner(self._tuner.networks.popleft())
            self._scene.set_antenna(with_hand(antenna(), self._retunes % 2 == 0))
            self._retunes -= 1
        for output, row in zip(output_items, self._scene.frames(1).samples, strict=True):
            output[:DENSE] = row
        self.times.append(time.perf_counter())
        return DENSE


def _close_loop(graph: gr.top_block, setup: Link, radio: Any, switch: str) -> tuple[Any, Any]:
    tagger = antmatch.load_switch_tagger(setup, switch=switch)
    estimator, controller = antmatch.impedance_estimator(setup), antmatch.match_controller(setup)
    join(graph, setup.rx_antennas, radio, tagger)
    join(graph, setup.rx_antennas, tagger, estimator)
    graph.msg_connect(estimator, "estimate", controller, "estimate")
    graph.msg_connect(controller, "loads", tagger, "loads")
    return tagger, controller


def latency(effort: Effort) -> Iterator[str]:
    """The time from a frame's last sample to the retune."""
    graph, tuner = gr.top_block(), _Tuner()
    setup = replace(link(DENSE), sample_rate=DENSE / FRAME_SECONDS)
    radio = _Radio(setup, tuner, 2 * effort.of(150))
    _, controller = _close_loop(graph, setup, radio, "external")
    for port in ("tuner", "status"):
        graph.msg_connect(controller, port, tuner, port)
    graph.run()
    delays = [
        arrival - radio.times[tuner.samples[retune] // DENSE]
        for retune, arrival in enumerate(tuner.times, 1)
        if retune in tuner.samples
    ]
    median, slow = 1e3 * np.percentile(delays, [50, 99])
    yield figure("Last sample to retune, median", f"{median:.2f} ms", f"{len(delays)} retunes")
    yield figure("Last sample to retune, 99th percentile", f"{slow:.2f} ms")


def endurance(effort: Effort) -> Iterator[str]:
    """The memory of a closed loop over a million frames, with a hand that comes and goes."""
    graph, setup, frames = gr.top_block(), link(DENSE), effort.of(1e6)
    beacon = antmatch.training_inserter(setup, beacon=True)
    simulator = antmatch.antenna_simulator(setup, antenna(), switch="ordered")
    for port in range(TX_ANTENNAS):
        head = blocks.head(gr.sizeof_gr_complex, frames * DENSE)
        graph.connect((beacon, port), head, (simulator, port))
    tagger, controller = _close_loop(graph, setup, simulator, "ordered")
    graph.msg_connect(tagger, "switch", simulator, "switch")
    graph.msg_connect(controller, "tuner", simulator, "tuner")

    run, memory = threading.Thread(target=graph.run, daemon=True), []
    inlets = {simulator: ("switch", "tuner"), tagger: ("loads",), controller: ("estimate",)}
    longest = 0
    run.start()
    while run.is_alive():
        longest = max(longest, *(backlog(block, *ports) for block, ports in inlets.items()))
        memory.append(memory_mb("VmRSS"))
        simulator.set_hand(len(memory) % 2)
        run.join(0.5)
    early, peak = max(memory[: len(memory) // 10 + 2]), max(memory)
    remark = f"{early:.0f} MB in the first tenth, {peak:.0f} MB at most; "
    remark += verdict("<= 1.2", peak <= 1.2 * early)
    yield figure(f"Closed loop, {frames:,} frames: memory", f"{peak / early:.2f}x", remark)
    yield figure(f"Closed loop, {frames:,} frames: most messages seen waiting", f"{longest}")
