# SPDX-License-Identifier: GPL-3.0-or-later
"""The circuits that ``antmatch design-probe`` proposes, against ngspice and the simulator."""

import json

import numpy as np
import pytest
import scipy.constants  # noqa: F401 - scikit-rf uses it without importing it.
import skrf
import yaml
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.files.setup.probes import PROBES, read_probe
from gnuradio.antmatch.files.touchstone import write_touchstone
from matplotlib.image import imread
from support.spice import ngspice

CASES = [
    ("--band", "88 MHz", "108 MHz"),
    ("--frequency", "7.1e6", "--vswr", "10"),
    ("--band", "2.4e9", "2.48e9", "--max-loss", "1.5"),
    ("--frequency", "433e6", "--antenna", "whip.s1p"),
]


@pytest.fixture
def propose(antmatch_command, tmp_path):
    def run(*args):
        write_touchstone(tmp_path / "whip.s1p", 433e6, z=np.array([[22 - 60j]]))
        done = antmatch_command("design-probe", *args, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("args", CASES)
def test_ngspice_gives_the_proposals_touchstone_values(propose, tmp_path, args):
    circuit = json.loads(propose(*args, "--touchstone", "probe.s2p", "--json"))["circuit"]
    network = skrf.Network(str(tmp_path / "probe.s2p"))
    for k in (0, -1):
        assert np.abs(ngspice(circuit["parts"], network.f[k], tmp_path) - network.s[k]).max() < 1e-4
    assert circuit["loss_db"] <= (1.5 if "--max-loss" in args else 10)


@pytest.mark.parametrize("probe", PROBES)
def test_ngspice_gives_the_shipped_probes_s_parameters(probe, tmp_path):
    for frequency in (*read_probe(probe).span, 98e6):
        for name, network in make_setup(probe=probe, frequency=frequency).networks.items():
            parts = read_probe(probe).loads[name]["circuit"]
            assert np.abs(ngspice(parts, frequency, tmp_path) - network).max() < 1e-4


@pytest.mark.parametrize("probe", PROBES)
def test_a_tees_last_state_is_proposed_as_lines_for_its_setup(propose, tmp_path, probe):
    text = propose("--tee", probe, *CASES[0], "--schematic", "tee.png")
    lines = text.partition("beside its 'probe':\n")[2].partition("\n\n")[0]
    setup = make_setup(yaml.safe_load(lines), probe=probe, frequency=98e6)
    circuit = json.loads(propose("--tee", probe, *CASES[0], "--json"))["circuit"]
    *_, last = setup.networks.values()
    assert np.abs(ngspice(circuit["parts"], 98e6, tmp_path) - last).max() < 1e-4
    assert circuit["axis_distance"] > 0.9 if len(setup.networks) > 2 else circuit["parts"]
    assert imread(tmp_path / "tee.png").std() > 0.02


def test_the_printed_lines_make_that_probe_in_a_setup(propose, tmp_path):
    text = propose(*CASES[0], "--touchstone", "probe.s2p", "--schematic", "probe.png")
    loads = yaml.safe_load(text.partition("In a setup file:\n")[2].partition("\n\n")[0])["loads"]
    setup = make_setup(frequency=98e6, rx_antennas=1, loads=loads)
    network = skrf.Network(str(tmp_path / "probe.s2p"))
    np.testing.assert_allclose(setup.at(108e6).networks["probe"], network.s[-1], atol=1e-6)
    assert 0.01 < setup.bench.tolerances["probe"] < 0.03
    assert imread(tmp_path / "probe.png").std() > 0.02


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("--band", "2e9", "1e9"), "lowest frequency"),
        (("--frequency", "1e9", "--vswr", "0.5"), "VSWR"),
        (("--frequency", "3e9", "--band", "1e9", "2e9"), "outside --band"),
        (("--frequency", "1e9", "--schematic", "a.doc"), "png"),
        ((), "--frequency"),
    ],
)
def test_bad_options_are_named(antmatch_command, tmp_path, args, cause):
    done = antmatch_command("design-probe", *args, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr
