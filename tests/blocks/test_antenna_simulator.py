# SPDX-License-Identifier: GPL-3.0-or-later
import time
from functools import partial

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks import antenna_simulator as module
from gnuradio.antmatch.blocks.protocol.codec import decode, encode
from gnuradio.antmatch.blocks.protocol.matching import Truth, TunerMessage
from gnuradio.antmatch.blocks.protocol.messages import Progress, SwitchMessage
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import conjugate_tuner, with_hand
from gnuradio.antmatch.files.touchstone import write_touchstone
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from support.loop_flowgraph import finish, tap

SETUP = antmatch.make_setup()
Z = dipole_array(2, 0.5)
SENT = np.tile(np.pad(SETUP.frame.waveform, ((0, 0), (0, 240))), 50).astype(np.complex64)


class Bench(gr.top_block):
    def __init__(self, **settings):
        super().__init__()
        self.simulator = antmatch.antenna_simulator(SETUP, **settings)
        self.sinks = [blocks.vector_sink_c() for _ in range(2)]
        for port, sink in enumerate(self.sinks):
            self.connect(blocks.vector_source_c(SENT[port]), (self.simulator, port), sink)

    def post(self, port, message):
        self.simulator._post(pmt.intern(port), encode(message))

    def samples(self):
        return np.array([sink.data() for sink in self.sinks])

    def halts_at(self, count):
        deadline = time.monotonic() + 60
        while self.sinks[0].nitems_read(0) < count and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.1)
        return self.sinks[0].nitems_read(0) == count


@pytest.mark.parametrize("most", [37, 100_000])
def test_block_gives_the_scenes_samples_and_stamps_them(most):
    impairments = {"delay": 20.4, "drift_ppm": 30, "cfo_hz": 900, "overflows": [(3000, 7001)]}
    bench = Bench(seed=4, **impairments)
    bench.simulator.set_max_noutput_items(most)
    finish(bench)
    scene = Scene(SETUP, Z, seed=4, impairments=Impairments(**impairments))
    scene.send(SENT)
    np.testing.assert_allclose(bench.samples(), scene.receive().samples, atol=1e-7)
    for sink in bench.sinks:
        tags = [(t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags()]
        assert tags == [(0, "rx_time", (0, 0.0)), (3000, "rx_time", (0, 0.010001))]


def test_antenna_comes_from_a_spacing_ohms_or_a_file(tmp_path):
    write_touchstone(tmp_path / "a.s2p", 2.1e9, z=Z)
    simulator = antmatch.antenna_simulator(SETUP)
    for antenna, expected in (
        (0.2, dipole_array(2, 0.2)),
        (30 + 5j, (30 + 5j) * np.eye(2)),
        ([30, 40], np.diag([30, 40])),
        (Z.tolist(), Z),
        (tmp_path / "a.s2p", Z),
    ):
        simulator.set_antenna(antenna)
        np.testing.assert_allclose(simulator.truth().z, expected, atol=1e-6)
    for antenna, cause in (
        (75, r"75\+0j"),
        ([1, 2, 3], "3 by 3"),
        ("none.s2p", "none"),
        ({}, "file"),
    ):
        with pytest.raises(antmatch.InputError, match=cause):
            simulator.set_antenna(antenna)


def test_truth_reports_each_change_at_its_tick():
    bench = Bench()
    truths = tap(bench, bench.simulator, "truth", partial(decode, Truth))
    bench.simulator.set_hand(1, at=9000)
    bench.post("tuner", TunerMessage(network=conjugate_tuner(Z), start=5000))
    finish(bench)
    losses = {truth.sample: truth.loss_db for truth in truths()}
    assert [losses[tick] for tick in (0, 5000, 9000)] == pytest.approx([0.4, 0, 5], abs=0.02)
    np.testing.assert_allclose(bench.simulator.truth().z, with_hand(Z))


def test_ordered_block_stays_within_its_latency_and_crosses_an_overflow():
    bench = Bench(switch="ordered", latency=1000, overflows=[(2000, 5000)])
    bench.start()
    assert bench.halts_at(1000)
    bench.post("switch", SwitchMessage(500, start=400))
    assert bench.halts_at(1500)
    bench.post("switch", SwitchMessage(1500))
    assert bench.halts_at(2000)
    bench.post("switch", SwitchMessage(2000))
    assert bench.halts_at(2001)
    bench.post("switch", SwitchMessage(7001))
    assert bench.halts_at(3001)
    assert bench.simulator.missed_orders() == (1, 0)
    bench.stop()
    finish(bench, start=False)


def test_lockstep_waits_for_the_controllers_answer():
    bench = Bench(latency=1000, lockstep=True)
    bench.start()
    assert bench.halts_at(1000)
    bench.post("progress", Progress(600, 0))
    bench.post("progress", Progress(1000, 1))
    assert bench.halts_at(1600)
    bench.post("tuner", TunerMessage(1))
    assert bench.halts_at(2000)
    bench.stop()
    finish(bench, start=False)


def test_unwired_block_runs_on_with_a_warning(monkeypatch):
    warnings = []
    monkeypatch.setattr(module, "_PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(module, "warn", lambda _, text: warnings.append(text))
    bench = Bench(switch="ordered", lockstep=True)
    finish(bench)
    assert bench.samples().shape == SENT.shape
    assert ["'switch'" in warnings[0], "'progress'" in warnings[1]] == [True, True]


def test_bad_messages_change_nothing():
    clean, pestered = Bench(), Bench()
    for port in ("switch", "tuner", "progress"):
        pestered.simulator._post(pmt.intern(port), pmt.intern("nonsense"))
    pestered.post("switch", SwitchMessage(-1))
    pestered.post("progress", Progress(2**60, 1))
    for network, fields in (
        (np.eye(3), {}),
        (np.ones(4), {}),
        (3 * np.eye(4), {}),
        (np.eye(4), {"start": -5}),
        (np.eye(4), {"switch": np.eye(4)}),
    ):
        pestered.post("tuner", TunerMessage(network=network, **fields))
    finish(clean)
    finish(pestered)
    np.testing.assert_allclose(pestered.samples(), clean.samples(), atol=1e-7)


def test_the_hand_moves_near_the_antenna_as_it_was_given(tmp_path):
    path, array = tmp_path / "a.s2p", Z.copy()
    write_touchstone(path, 2.1e9, z=Z)
    simulators = [antmatch.antenna_simulator(SETUP, antenna) for antenna in (path, array)]
    path.unlink()
    array *= 2
    for simulator in simulators:
        simulator.set_hand(0.5)
        np.testing.assert_allclose(simulator.truth().z, with_hand(Z, 0.5), atol=1e-5)
