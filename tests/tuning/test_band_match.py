# SPDX-License-Identifier: GPL-3.0-or-later
"""Matching for the signal's whole band, against searches that try everything."""

import json

import numpy as np
import pytest
from gnuradio import antmatch
from gnuradio.antmatch.circuit.matching import mismatch_loss_db
from gnuradio.antmatch.circuit.networks import BAND_NODES, Load
from gnuradio.antmatch.circuit.waves import reflection
from gnuradio.antmatch.files.setup import save_setup
from gnuradio.antmatch.files.touchstone import write_touchstone
from support.loop_flowgraph import LoopFlowgraph, finish
from support.rules import matrix

KEYS = {
    "frequency": 14e6,
    "rx_antennas": 1,
    "frame": {"tx_antennas": 1, "block": 64, "guard": 16},
    "loads": {"probe": {"circuit": [{"series": "300 ohm"}]}},
}
NODES = 14e6 + 1e6 * BAND_NODES
PARTS = [
    {"name": "l", "series": [f"{0.1 * k:.1f} uH" for k in range(1, 25)]},
    {"name": "c", "shunt": [f"{20 * k} pF" for k in range(24)]},
]


def antenna(hertz):
    """A parallel resonance near the band's centre, which is thus unlike the rest."""
    return 4 - 100j + 40 / (1 + 2j * (hertz - 14.02e6) / 0.3e6)


def mean_loss_db(loads):
    """``loads`` has a load, or a stack of them, for each node."""
    z = antenna(NODES)[:, None, None]
    losses = np.array(list(map(mismatch_loss_db, z, loads)))
    return -10 * np.log10(np.mean(10 ** (-losses / 10), axis=0))


def run(setup, folder, match_band, record=False):
    hertz = np.linspace(13e6, 15e6, 401)
    write_touchstone(folder / "antenna.s1p", hertz, z=antenna(hertz)[:, None, None])
    options = {"antenna": folder / "antenna.s1p", "memory": True, "snr_db": 30, "lockstep": True}
    loop = LoopFlowgraph(
        setup, 900, estimator={"band": True}, controller={"match_band": match_band}, **options
    )
    if record:
        loop.connect(loop.tagger, antmatch.recorder(setup, folder / "rx"))
    finish(loop)
    band = loop.estimator.estimate().band
    assert np.ptp(band.frequency_hz) > 0.7e6
    assert np.abs(band.s.ravel() - reflection(antenna(band.frequency_hz))).max() < 0.05
    return loop


def test_the_ideal_tuner_takes_the_most_power_from_the_band(tmp_path):
    z = np.add.outer(np.geomspace(5, 150, 150), 1j * np.linspace(0, 150, 150)).reshape(-1, 1, 1)
    gamma = reflection(z)
    best = mean_loss_db([Load(gamma, np.sqrt(1 - np.abs(gamma) ** 2))] * len(NODES)).min()
    loops = (run(antmatch.make_setup(KEYS), tmp_path, wanted) for wanted in (False, True))
    centre, band = (
        mean_loss_db([Load.ideal(loop.simulator.truth().z_load)] * len(NODES)) for loop in loops
    )
    assert band < best + 0.1 < centre - 0.1


@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_a_real_tuner_ends_in_the_bands_best_state(tolerance, tmp_path):
    setup = antmatch.make_setup(KEYS, tuner={"circuit": PARTS, "tolerance": tolerance})
    tables = [setup.at(hertz).tuner.model.two_ports[0] for hertz in NODES]
    losses = mean_loss_db(list(map(Load.of, tables)))
    ends = [run(setup, tmp_path, wanted).simulator.truth().z_load for wanted in (False, True)]
    centre, band = (
        losses[np.abs(tables[4][:, 0, 0] - reflection(z.item())).argmin()] for z in ends
    )
    assert band < losses.min() + 0.1 < centre


def test_a_recording_keeps_the_tuners_loads_across_the_band(tmp_path, antmatch_command):
    save_setup(KEYS | {"tuner": {"circuit": PARTS, "tolerance": 0}}, tmp_path / "setup.yml")
    live = run(
        antmatch.load_setup(tmp_path / "setup.yml"), tmp_path, True, True
    ).estimator.estimate()
    options = "--setup=setup.yml", "--band", "--json", "--window=100"
    band = json.loads(antmatch_command("estimate", "rx", *options, cwd=tmp_path).stdout)["band"]
    assert live.epoch > 1
    np.testing.assert_allclose(matrix(band["z"]), live.band.z, rtol=1e-3)


def test_a_band_cannot_be_matched_with_a_redesigned_probe():
    with pytest.raises(antmatch.InputError, match="matching a band"):
        antmatch.match_controller(antmatch.make_setup(), match_band=True, redesign_probe=True)
