# SPDX-License-Identifier: GPL-3.0-or-later
"""Two-ports from an analyser that measures S11 and S21 only."""

import numpy as np
import pytest
from gnuradio import antmatch
from gnuradio.antmatch import InputError
from gnuradio.antmatch.circuit.networks import from_two_ports, ideal_network
from gnuradio.antmatch.circuit.waves import s_to_z, z_to_s
from gnuradio.antmatch.files.antenna import antenna_impedance
from gnuradio.antmatch.files.touchstone import read_antenna, write_touchstone

F = np.array([868e6, 880e6])
TEE = z_to_s(np.array([[[200 - 40j, 90], [90, 110 + 30j]]]) * [[[1]], [[1.1]]])
SERIES = np.array([[120 - 80j, 100], [100, 120 - 80j]]) / (220 - 80j)
FORWARD = [[1, 0], [1, 0]]
BOTH = {"forward": "tee.s2p", "reverse": "back.s2p"}


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "tee.s2p": TEE * FORWARD,
        "back.s2p": TEE[:, ::-1, ::-1] * FORWARD,
        "second.s2p": TEE * [[0, 1], [0, 1]],
        "copied.s2p": TEE * [[1, 1], [1, 0]],
        "back.s1p": TEE[:, 1:, 1:],
        "series.s2p": np.array([SERIES * FORWARD] * 2),
        "wire.s2p": np.array([[[0, 1], [1, 0]]] * 2),
        "pair.s4p": np.array([from_two_ports([s * FORWARD] * 2) for s in TEE]),
    }
    for name, s in files.items():
        write_touchstone(name, F, s=s)
    s11, s21 = (f"{20 * np.log10(abs(v))} {np.angle(v, deg=True)}" for v in TEE[0, :, 0])
    for name, zero in (("db0", "0 0"), ("dbinf", "-inf 0"), ("db999", "-999 0")):
        (tmp_path / f"{name}.s2p").write_text(f"# MHz S DB R 50\n868 {s11} {s21} {zero} {zero}\n")

    def make(probe, **keys):
        keys = {"frequency": 868e6, "rx_antennas": 1} | keys
        return antmatch.make_setup(keys, loads={"probe": {"touchstone": probe}})

    return make


@pytest.mark.parametrize("name", ["tee", "copied", "db0", "dbinf", "db999"])
def test_zeros_serve_until_something_behind_the_load_reflects(make, name):
    setup, named = make(f"{name}.s2p", receiver={"z": 50}), rf"{name}\.s2p: S12 and S22 were not"
    probe = setup.loads()[1]
    np.testing.assert_allclose([probe.gamma.item(), probe.transfer.item()], TEE[0, :, 0])
    with pytest.raises(InputError, match=f"{named}.*receiver"):
        make(f"{name}.s2p", receiver={"z": "70-15j"})
    with pytest.raises(InputError, match=f"{named}.*tuner"):
        make(f"{name}.s2p", tuner={"circuit": [{"series": ["1 nH", "9 nH"]}]})
    with pytest.raises(InputError, match=named):
        setup.loads(ideal_network(np.array([[20 + 5j]])))


def test_a_controller_refuses_them_unless_it_is_in_bypass(make):
    antmatch.match_controller(make("tee.s2p"), bypass=True)
    for block in (antmatch.match_controller, antmatch.adaptive_receiver):
        with pytest.raises(InputError, match=r"tee\.s2p: S12 and S22"):
            block(make("tee.s2p"))


def test_a_larger_network_without_its_receiver_side(make):
    with pytest.raises(InputError, match=r"pair\.s4p: S12 and S22"):
        make("pair.s4p", rx_antennas=2, receiver={"z": [50, 75]})


def test_a_calibration_stands_in_for_the_receiver_side(make, tmp_path):
    (tmp_path / "loads.yml").write_text(
        "{format: antmatch-calibration, version: 1, frequency: 868 MHz, ports: [{port: 1, "
        "termination: 0.2, loads: {receive: {gamma: 0.2, transfer: 1}, "
        "probe: {gamma: 0.5j, transfer: 0.4}}}]}"
    )
    setup = make("tee.s2p", receiver={"z": 75}, calibration="loads.yml")
    assert setup.loads()[1].gamma.item() == pytest.approx(0.5j)


@pytest.mark.parametrize("reverse", ["back.s2p", "back.s1p", "second.s2p"])
def test_a_forward_and_a_reversed_measurement_are_joined(make, reverse):
    setup = make([BOTH | {"reverse": reverse}] * 2, rx_antennas=2, receiver={"z": "70-15j"})
    z = 200 - 40j - 90**2 / (110 + 30j + 70 - 15j)
    np.testing.assert_allclose(setup.loads()[1].z, z * np.eye(2), atol=1e-9)
    assert {"tee.s2p", reverse} == {path.name for path in setup.files}


def test_assumptions(make):
    setup = make({"forward": "series.s2p", "assume": "symmetric"}, receiver={"z": 75})
    assert setup.loads()[1].z.item() == pytest.approx(195 - 80j)
    isolator = make({"forward": "tee.s2p", "assume": "as-written"}, receiver={"z": 75})
    assert isolator.loads()[1].gamma.item() == pytest.approx(TEE[0, 0, 0])


@pytest.mark.parametrize(
    ("probe", "cause"),
    [
        ("second.s2p", r"second\.s2p: port 1 was not measured"),
        ({"forward": "second.s2p", "reverse": "tee.s2p"}, "is it the reverse file"),
        ({"forward": "tee.s2p", "reverse": "wire.s2p"}, "are they one network"),
        ({"forward": "tee.s2p", "reverse": "pair.s4p"}, "only a two-port"),
        ({"forward": "tee.s2p"}, "either 'reverse' or 'assume'"),
        ("75.s2p", "cannot be referred to 50 ohms"),
    ],
)
def test_refusals(make, tmp_path, probe, cause):
    (tmp_path / "75.s2p").write_text((tmp_path / "tee.s2p").read_text().replace("R 50", "R 75"))
    with pytest.raises(InputError, match=cause):
        make(probe)


def test_a_tuners_states(make):
    with pytest.raises(InputError, match=r"tee\.s2p: port 2 was not measured"):
        make(BOTH, tuner={"touchstone": ["wire.s2p", "tee.s2p"]})
    listed = make(BOTH, tuner={"touchstone": ["wire.s2p", BOTH]})
    np.testing.assert_allclose(listed.tuner.model.two_ports[0][1], TEE[0])
    for code, s in enumerate(TEE):
        write_touchstone(f"f{code}.s2p", 868e6, s=s * FORWARD)
        write_touchstone(f"r{code}.s2p", 868e6, s=s[::-1, ::-1] * FORWARD)
    names = {"forward": "f{c}.s2p", "reverse": "r{c}.s2p"}
    named = make(BOTH, tuner={"touchstone": names, "controls": {"c": 2}})
    np.testing.assert_allclose(named.tuner.model.two_ports[0], TEE)


def test_antennas(make):
    pair = np.array([[0.3 + 0.2j, 0.004], [0.004, -0.5j]])  # Reciprocity would not notice.
    write_touchstone("a.s2p", 868e6, s=pair * FORWARD)
    write_touchstone("b.s2p", 868e6, s=pair[::-1, ::-1] * FORWARD)
    with pytest.raises(InputError, match=r"a\.s2p: port 2 was not measured"):
        read_antenna("a.s2p", 868e6)
    np.testing.assert_allclose(read_antenna("a.s2p", 868e6, reverse="b.s2p"), s_to_z(pair))
    single = make(BOTH)
    np.testing.assert_allclose(antenna_impedance("a.s2p", single), s_to_z(pair[:1, :1]))
    write_touchstone("alone.s2p", 868e6, s=pair * [[1, 0], [0, 0]])
    np.testing.assert_allclose(antenna_impedance("alone.s2p", single), s_to_z(pair[:1, :1]))
    with pytest.raises(InputError, match="port 2 was not measured"):
        antenna_impedance("tee.s2p", single)


def test_true_zeros_are_not_taken_for_placeholders(make):
    write_touchstone("apart.s2p", F, z=np.array([np.diag([z, 50]) for z in (30 + 40j, 35)]))
    np.testing.assert_allclose(read_antenna("apart.s2p", 868e6), np.diag([30 + 40j, 50]))
    make(BOTH, receiver={"z": 75}, tuner={"touchstone": ["wire.s2p", "apart.s2p"]})
