# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch match``, against ngspice and scikit-rf."""

import itertools
import json

import numpy as np
import pytest
import skrf
from gnuradio import antmatch
from gnuradio.antmatch.circuit.stock import stock_part, stock_values
from gnuradio.antmatch.circuit.waves import z_to_s
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.estimation.band import Band
from gnuradio.antmatch.files.touchstone import write_touchstone
from gnuradio.antmatch.files.touchstone.writer import write_band
from gnuradio.antmatch.tuning.fixed_match import Antennas, best_match
from support.nec import nec_impedance
from support.spice import spice_loss_db


@pytest.fixture
def match(antmatch_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: json.loads(antmatch_command("match", *words, "--json").stdout)


def as_typed(parts):
    return [
        (own["port"] - 1, own | {own["kind"]: f"{own['value']} {own['unit']}"}) for own in parts
    ]


@pytest.mark.parametrize(("spacing", "hertz", "z"), [(0.05, 900e6, 50), (0.1, 145e6, 75 - 20j)])
def test_a_decoupling_network_loses_what_ngspice_says(match, tmp_path, spacing, hertz, z):
    antennas = nec_impedance(2, spacing) + np.diag([0, 3 - 8j])
    write_touchstone("pair.s2p", hertz, z=antennas)
    found = match("pair.s2p", "--z", str(z).strip("()"))
    losses = [found[name]["loss_db"] for name in ("none", "per_port", "full")]
    for name, loss in zip(("none", "per_port", "full"), losses, strict=True):
        parts = as_typed(found[name]["parts"])
        assert spice_loss_db(antennas, parts, hertz, tmp_path, z) == pytest.approx(loss, abs=1e-3)
        assert found[name]["most_loss_db"] > loss
    assert losses[0] > losses[1] > losses[2] + 1.5
    table = np.genfromtxt("match.csv", delimiter=",", names=True)
    assert table["full_loss_db"] == pytest.approx(losses[2])
    assert table["full_capacity_bit_s_hz"] > table["per_port_capacity_bit_s_hz"] + 1


def test_an_l_match_for_a_measured_antenna_does_in_scikit_rf_what_is_plotted(match, shared):
    path = shared / "data/antennas/A-NS_AntennaImpedance_062222.s1p"
    found = match(path, "--from", "48 MHz", "--to", "52 MHz")
    assert "full" not in found and len(found["per_port"]["parts"]) == 2
    assert found["per_port"]["loss_db"] < 0.4 < 3 < found["none"]["loss_db"]
    network = skrf.Network("match-network.s2p")["45-55mhz"]
    gamma = skrf.Network(path).interpolate(network.frequency).s[:, 0, 0]
    gain = abs(network.s[:, 1, 0] / (1 - gamma * network.s[:, 0, 0])) ** 2 * (1 - abs(gamma) ** 2)
    table = np.genfromtxt("match.csv", delimiter=",", names=True)
    ours = np.interp(network.f, table["frequency_hz"], table["per_port_loss_db"])
    np.testing.assert_allclose(ours, -10 * np.log10(gain), atol=0.01)


@pytest.mark.parametrize("z", [5 - 200j, 18 + 25j, 300 + 90j, 50 + 80j])
def test_no_pair_of_stock_parts_is_clearly_better(z):
    def ohms(unit):
        part = stock_part(unit, False, stock_values(unit, (1e8, 1e8), (1.5, 2000)))
        passed = part.two_ports(1e8)[:, 1, 0]
        return 100 * (1 - passed) / passed

    each = np.concatenate([ohms("H"), ohms("F")])
    series, shunt = np.array(list(itertools.product([0, *each], [1e12, *each]))).T
    volts = (
        1 / (1 + (z + series) * (1 / 50 + 1 / shunt)),
        50 / (z + (50 + series) * (1 + z / shunt)),
    )
    best = -10 * np.log10(4 * z.real / 50 * np.abs(volts).max() ** 2)
    antenna = Antennas(np.array([1e8]), z_to_s(np.array([[[z]]])), np.zeros((1, 1, 1)))
    assert best - 1e-6 < best_match(antenna, np.array([50])).loss_db(antenna) < best + 0.05


def test_a_matched_antenna_gets_no_parts(match):
    write_touchstone("load.s1p", 1e8, z=np.array([[51.0]]))
    assert match("load.s1p")["per_port"]["parts"] == []


def test_no_bridge_is_proposed_for_mutual_terms_of_unknown_sign(match):
    z = nec_impedance(2, 0.1)[None]
    write_band("pair.s2p", Band(np.array([9e8]), z, np.ones(z.shape)), "", signs_known=False)
    assert "full" not in match("pair.s2p")
    assert main(["line", "pair.s2p", "--length", "1cm", "--touchstone", "bare.s2p"]) == 0
    assert "full" not in match("bare.s2p")


def test_a_recording_is_matched_and_goes_to_scikit_rf(match, antmatch_command):
    antmatch_command("simulate", "--out", "sim")
    found = match("sim/rx.sigmf-meta", "--setup", "sim/setup.yml")
    assert found["full"]["loss_db"] < found["none"]["loss_db"] / 2
    estimate = antmatch.estimate_recording("sim/rx.sigmf-meta", "sim/setup.yml")
    np.testing.assert_allclose(estimate.to_network().z[0], estimate.z)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.s1p --at 3GHz", "known at 100 MHz to 200 MHz alone"),
        ("a.s1p --at 150MHz", "too sparse near 150 MHz"),
        ("a.s1p --from 100MHz", "both --from and --to"),
        ("a.s1p --from 200MHz --to 100MHz", "--to must be above"),
        ("a.s1p --z 0", "--z"),
        ("a.s1p --out missing/x", "no folder"),
        ("three.s3p", "3 antennas"),
        ("rx.sigmf-meta", "needs its --setup"),
    ],
)
def test_bad_input_is_refused(match, capsys, words, cause):
    write_touchstone("a.s1p", np.array([1e8, 2e8]), s=np.array([[[0.5]], [[-0.5]]]))
    write_touchstone("three.s3p", 1e8, s=np.eye(3) / 2)
    assert main(["match", *words.split()]) == 2
    assert cause in capsys.readouterr().err
