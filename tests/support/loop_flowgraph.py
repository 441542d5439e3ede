# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop as a flowgraph, wired as a user would wire it."""

import threading
from functools import partial

from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.protocol.codec import decode
from gnuradio.antmatch.blocks.protocol.matching import Truth


class LoopFlowgraph(gr.top_block):
    """Payload, inserter, simulator, tagger, estimator and controller. ``frames`` may be None."""

    def __init__(
        self, setup, frames, switch="ordered", estimator=None, controller=None, **simulator
    ):
        super().__init__()
        lockstep = simulator.get("lockstep", False)
        self.simulator = antmatch.antenna_simulator(setup, switch=switch, **simulator)
        self.tagger = antmatch.load_switch_tagger(setup, switch=switch)
        self.estimator = antmatch.impedance_estimator(setup, **estimator or {})
        delay = 2 * simulator.get("latency", 4000) / setup.sample_rate if lockstep else None
        self.controller = antmatch.match_controller(setup, delay=delay, **controller or {})
        source, inserter = antmatch.payload_source(setup), antmatch.training_inserter(setup)
        count = 2**62 if frames is None else frames * setup.frame.period
        for n in range(setup.frame.tx_antennas):
            self.connect((source, n), (inserter, n), blocks.head(8, count), (self.simulator, n))
        for m in range(setup.rx_antennas):
            self.connect((self.simulator, m), (self.tagger, m), (self.estimator, m))
        self.msg_connect(self.tagger, "switch", self.simulator, "switch")
        self.msg_connect(self.estimator, "estimate", self.controller, "estimate")
        self.msg_connect(self.controller, "loads", self.tagger, "loads")
        self.msg_connect(self.controller, "tuner", self.simulator, "tuner")
        if lockstep:
            self.msg_connect(self.estimator, "progress", self.simulator, "progress")


def tap(flowgraph, block, port, read):
    """Listen to a port, and return the function that gives its messages so far."""
    store = blocks.message_debug()
    flowgraph.msg_connect(block, port, store, "store")
    return lambda: [read(store.get_message(k)) for k in range(store.num_messages())]


def finish(flowgraph, start=True):
    """Run a flowgraph, and fail if it does not end by itself."""
    if start:
        flowgraph.start()
    waiter = threading.Thread(target=flowgraph.wait, daemon=True)
    waiter.start()
    try:
        waiter.join(240)
        assert not waiter.is_alive(), "the flowgraph did not end"
    finally:
        flowgraph.stop()
        waiter.join(10)


def flowgraph_step_trial(seed):
    """Return the frames that a 4 x 2 flowgraph at 10 dB needs to undo the hand, delays included."""
    setup, at = antmatch.make_setup(frame={"tx_antennas": 4}), 400 * (200 + seed % 50)
    loop = LoopFlowgraph(setup, 350, snr_db=10, seed=seed, lockstep=True, latency=2000)
    loop.simulator.set_hand(1, at)
    truths = tap(loop, loop.simulator, "truth", partial(decode, Truth))
    finish(loop)
    history = [*truths(), loop.simulator.truth()]
    last_off = max(k for k, truth in enumerate(history) if truth.loss_db > 0.5)
    return (history[min(last_off + 1, len(history) - 1)].sample - at) / 400
