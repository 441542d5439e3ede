# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop goes on after stop and start, and after lock and unlock."""

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.protocol.codec import encode, time_from_pmt
from gnuradio.antmatch.blocks.protocol.matching import TunerMessage
from gnuradio.antmatch.blocks.protocol.messages import LoadsMessage, Progress, SwitchMessage
from gnuradio.antmatch.circuit.networks import ideal_network, pack_loads
from gnuradio.antmatch.files.recording import RecordingWriter
from support.loop_flowgraph import LoopFlowgraph, finish
from support.waiting import wait_until

SETUP = antmatch.make_setup()


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def is_matched(loop):
    estimate, truth = loop.estimator.estimate(), loop.simulator.truth()
    if not estimate.ok or estimate.frames_used < 40 or truth.loss_db > 0.2:
        return False
    return np.linalg.norm(estimate.z - truth.z) < 0.05 * np.linalg.norm(truth.z)


@pytest.mark.parametrize("event", ["restart", "lock"])
@pytest.mark.parametrize(
    "options",
    [{}, {"lockstep": True}, {"switch": "external", "lockstep": True, "drift_ppm": 20}],
    ids=str,
)
def test_the_loop_follows_the_hand_after_each_event(event, options, monkeypatch):
    complaints = []
    monkeypatch.setattr(
        "gnuradio.antmatch.blocks.antenna_simulator.warn", lambda _, t: complaints.append(t)
    )
    loop = LoopFlowgraph(SETUP, None, hand=1, **options)
    loop.start()
    try:
        for hand in (0, 1, 0):
            wait_until(lambda: is_matched(loop))
            if event == "lock":
                loop.lock()
                loop.unlock()
            else:
                loop.stop()
                loop.wait()
                loop.start()
            loop.simulator.set_hand(hand)
        wait_until(lambda: is_matched(loop))
    finally:
        loop.stop()
        loop.wait()
    assert loop.simulator.missed_orders() == (0, 0) and not complaints


def test_what_a_run_leaves_in_the_queues_does_not_reach_the_next():
    top, tagger = gr.top_block(), antmatch.load_switch_tagger(SETUP, "ordered")
    air = antmatch.antenna_simulator(SETUP, switch="ordered")
    beacon, estimator = antmatch.training_inserter(SETUP, True), antmatch.impedance_estimator(SETUP)
    heads = [blocks.head(8, 40_123) for _ in range(2)]  # The first run ends within a training.
    for port, head in enumerate(heads):
        top.connect((beacon, port), head, (air, port), (tagger, port), (estimator, port))
    top.msg_connect(tagger, "switch", air, "switch")
    finish(top)
    tuner = ideal_network(np.diag([20 + 30j, 90 - 40j]))
    post(air, "switch", encode(SwitchMessage(40_000, 45_000)))
    post(air, "progress", encode(Progress(40_000, 9)))
    post(air, "tuner", encode(TunerMessage(9, tuner, 48_000)))
    post(tagger, "loads", encode(LoadsMessage(1, pack_loads(SETUP.loads(tuner)), 48_000)))
    for head in heads:
        head.reset()
    finish(top)
    result = estimator.estimate()
    assert tagger.nitems_read(0) == 40_123 and air.missed_orders() == (0, 0)
    assert (result.epoch, result.frames_rejected) == (1, 0) and result.frames_used > 80
    assert result.contains(air.truth().z, 0.999)


def test_a_recording_tells_its_settings_again(tmp_path):
    with RecordingWriter(tmp_path / "rx", 1, 1e6, 9e8) as writer:
        writer.write(np.ones((1, 2_000_000), np.complex64))
    source = antmatch.recording_source(tmp_path / "rx", antmatch.make_setup(rx_antennas=1))
    top, head, sink = gr.top_block(), blocks.head(8, 100), blocks.vector_sink_c()
    top.connect(source, head, sink)
    finish(top)
    position = source.position
    head.reset()
    sink.reset()
    finish(top)
    tags = {str(tag.key): tag.value for tag in sink.tags() if tag.offset == 0}
    assert (pmt.to_python(tags["rx_freq"]), pmt.to_python(tags["rx_rate"])) == (9e8, 1e6)
    assert sum(time_from_pmt(tags["rx_time"])) == pytest.approx(position / 1e6)
