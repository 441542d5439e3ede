# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks on a setup that has ``ambient`` in place of a frame."""

import csv
import json

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.cli.demo.loop import run_loop
from gnuradio.antmatch.files.setup import save_setup
from gnuradio.antmatch.simulation.ambient import Stations
from support.ambient import CYCLE, RATE, ambient_link, receive, share_off

Z = np.array([[31 + 42j]])


def stations_into(flowgraph, link, count, *chain):
    head = blocks.head(gr.sizeof_gr_complex, count)
    flowgraph.connect(antmatch.payload_source(link), head, *chain)


@pytest.mark.parametrize("seed", range(3))
def test_the_loop_mends_a_step_of_5_db_within_a_second(seed):
    link = ambient_link()
    frames = round(1.5 * RATE / link.frame.period)
    hand = frames // 3 * link.frame.period
    run = run_loop(link, link, np.array([[73 + 42j]]), frames, hand, 20, "static", seed)
    assert run.before.loss_db > 4.5
    assert [t for t in run.truths if t.sample - hand <= RATE][-1].loss_db < 0.5
    assert run.truths[-1].loss_db < 0.5


def test_the_cycle_is_followed_through_overflows():
    link, flowgraph = ambient_link(), gr.top_block()
    lost = [(200_000, 777), (430_000, 50_001)]
    simulator = antmatch.antenna_simulator(
        link, Z, fading="static", overflows=lost, switch_ppm=-170
    )
    estimator = antmatch.impedance_estimator(link, window=0)
    stations_into(flowgraph, link, 900_000, simulator, antmatch.load_switch_tagger(link), estimator)
    flowgraph.run()
    assert share_off(estimator.estimate(), Z) < 0.02 and estimator.estimate().frames_used > 100


def test_the_adaptive_receivers_recording_and_log_open_again(tmp_path, antmatch_command):
    keys = {"sample_rate": RATE, "rx_antennas": 1, "ambient": {"cycle": CYCLE}}
    save_setup(keys, tmp_path / "setup.yml")
    link, flowgraph = antmatch.load_setup(tmp_path / "setup.yml"), gr.top_block()
    simulator = antmatch.antenna_simulator(link, Z, fading="static", switch_ppm=200)
    rx = antmatch.adaptive_receiver(link, channel_output=True, hold=True)
    stations_into(flowgraph, link, 700_000, simulator, rx, antmatch.recorder(link, tmp_path / "rx"))
    flowgraph.msg_connect(rx, "estimate", antmatch.estimate_logger(tmp_path / "a.csv"), "estimate")
    flowgraph.run()
    assert share_off(rx.estimate(), Z) < 0.02
    with open(tmp_path / "a.csv") as log:
        assert "ok" in {row["status"] for row in csv.DictReader(log)}
    done = antmatch_command("estimate", "rx", "--setup", "setup.yml", "--json", cwd=tmp_path)
    z = json.loads(done.stdout)["z"]
    np.testing.assert_allclose(z["re"] + 1j * np.array(z["im"]), Z, rtol=0.02)


def test_tuning_across_stations_builds_a_curve():
    link, flowgraph = ambient_link(loads={"probe": 300}), gr.top_block()
    antennas, count = {400e6: Z, 380e6: Z - 60j, 430e6: Z + 50}, 300_000
    signal = Stations(1, np.random.default_rng(0)).samples(count)
    samples = np.hstack([receive(link, z, signal)[0, :count] for z in antennas.values()])
    tags = [
        gr.python_to_tag((k * len(samples) // 3, pmt.intern("rx_freq"), pmt.to_pmt(f), pmt.PMT_F))
        for k, f in enumerate(antennas)
    ]
    estimator = antmatch.impedance_estimator(link)
    source = blocks.vector_source_c(samples, False, 1, tags)
    flowgraph.connect(source, antmatch.load_switch_tagger(link), estimator)
    flowgraph.run()
    points = {round(p.frequency_hz - RATE / 8, -5): p for p in estimator.sweep()}
    assert points.keys() == antennas.keys()
    assert max(share_off(points[f], z) for f, z in antennas.items()) < 0.03


@pytest.mark.parametrize("block", ["training_inserter", "training_remover", "payload_detector"])
def test_a_block_that_needs_a_training_says_so(block):
    with pytest.raises(antmatch.InputError, match="needs a training"):
        getattr(antmatch, block)(ambient_link())
