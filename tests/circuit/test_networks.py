# SPDX-License-Identifier: GPL-3.0-or-later
"""The network model against scikit-rf and ngspice."""

import subprocess

import numpy as np
import pytest
import skrf
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.circuit.matching import mismatch_loss_db
from gnuradio.antmatch.circuit.networks import (
    Load,
    cascade,
    from_two_ports,
    ideal_network,
    matching_network,
)
from gnuradio.antmatch.circuit.waves import s_to_z, z_to_s
from gnuradio.antmatch.errors import InputError
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.link.link import Link
from skrf.network import connect
from support.closed_loop import random_antenna

PORTS = [1, 2, 3, 8]


def network(s):
    return skrf.Network(frequency=skrf.Frequency.from_f([1e9], unit="hz"), s=s[None], z0=50)


def lossy(rng, ports):
    """Any passive 2M-port: it need not be reciprocal."""
    s = complex_normal(rng, (2 * ports, 2 * ports))
    return 0.95 * s / np.linalg.norm(s, 2)


def joined(first, second):
    ports = len(first) // 2
    return connect(network(first), ports, network(second), 0, num=ports).s[0]


@pytest.mark.parametrize("ports", PORTS)
def test_impedance_and_scattering_agree_with_scikit_rf(ports):
    z = random_antenna(np.random.default_rng(ports), ports)
    s = skrf.network.z2s(z[None], 50)[0]
    np.testing.assert_allclose(z_to_s(z), s, atol=1e-12)
    np.testing.assert_allclose(s_to_z(s), z, atol=1e-9)


@pytest.mark.parametrize("ports", PORTS)
def test_cascade_agrees_with_scikit_rf(ports):
    rng = np.random.default_rng(ports)
    a, b, c = (lossy(rng, ports) for _ in range(3))
    np.testing.assert_allclose(cascade(a, b, c), joined(joined(a, b), c), atol=1e-12)


def test_two_ports_are_joined_antenna_sides_first():
    rng = np.random.default_rng(0)
    parts = [lossy(rng, 1) for _ in range(3)]
    expected = skrf.network.concat_ports([network(s) for s in parts[:2]], port_order="second")
    np.testing.assert_allclose(from_two_ports(parts[:2]), expected.s[0], atol=1e-12)
    np.testing.assert_array_equal(from_two_ports(parts)[np.ix_([2, 5], [2, 5])], parts[2])


def test_open_ends_that_face_each_other_pass_nothing():
    np.testing.assert_allclose(cascade(np.eye(4), np.eye(4)), np.eye(4))


@pytest.mark.parametrize("ports", PORTS)
def test_ideal_load_is_lossless_and_gives_the_papers_samples(ports):
    rng = np.random.default_rng(ports)
    z_antenna, z_load = random_antenna(rng, ports), random_antenna(rng, ports)
    s = ideal_network(z_load)
    assert network(s).is_lossless() and network(s).is_reciprocal()
    values, vectors = np.linalg.eigh(z_load.real)
    expected = vectors * np.sqrt(values) @ vectors.T @ np.linalg.inv(z_antenna + z_load)
    wave = np.sqrt(50) * np.linalg.inv(z_antenna + 50 * np.eye(ports))
    np.testing.assert_allclose(Load.of(s).response(z_to_s(z_antenna)) @ wave, expected, atol=1e-12)
    np.testing.assert_allclose(Load.of(joined(matching_network(z_load), s)).gamma, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("z", "cause"), [([[50, 1], [2, 50]], "symmetric"), ([[50, 60], [60, 50]], "passive")]
)
def test_ideal_load_refuses(z, cause):
    with pytest.raises(InputError, match=cause):
        ideal_network(np.array(z))


@pytest.mark.parametrize("ports", PORTS)
def test_link_loads_agree_with_scikit_rf_renormalised_to_the_receivers(ports):
    rng = np.random.default_rng(ports)
    switch, tuner = {"receive": lossy(rng, ports), "probe": lossy(rng, ports)}, lossy(rng, ports)
    z_receiver = rng.uniform(20, 100, ports) + 1j * rng.uniform(-40, 40, ports)
    link = Link(1e9, 1e6, Frame(), switch, z_receiver=z_receiver)
    for load, position in zip(link.loads(tuner), switch.values(), strict=True):
        chain = network(joined(position, tuner))
        chain.renormalize(np.r_[np.full(ports, 50), z_receiver][None], s_def="power")
        np.testing.assert_allclose(load.gamma, chain.s[0, :ports, :ports], atol=1e-9)
        np.testing.assert_allclose(load.transfer, chain.s[0, ports:, :ports], atol=1e-9)


OMEGA = 2 * np.pi * 100e6
SOURCES = np.array([1.0, 0.6 * np.exp(1j * np.radians(50))])
# Two antennas that share a resistance to ground and a mutual inductance. Each feeds a series coil
# and a shunt capacitor, both lossy, and then a receiver with a capacitive input.
CIRCUIT = """coupled antennas behind L-networks
Rm common 0 12
V1 a1 common dc 0 ac 1 0
V2 a2 common dc 0 ac 0.6 50
Ra1 a1 b1 25
Ra2 a2 b2 48
La1 b1 c1 120n
La2 b2 c2 90n
K12 La1 La2 0.3
Ca1 c1 p1 14p
Ca2 c2 p2 40p
L1 p1 q1 68n
L2 p2 q2 33n
Rl1 q1 r1 1.4
Rl2 q2 r2 0.9
C1 r1 s1 18p
C2 r2 s2 10p
Rc1 s1 0 2
Rc2 s2 0 3
Rr1 r1 t1 {r1}
Rr2 r2 t2 {r2}
Cr1 t1 0 {c}
Cr2 t2 0 {c}
.control
set numdgt=12
ac lin 1 100e6 100e6
wrdata voltages.txt v(r1,t1) v(r2,t2) v(p1) v(p2)
quit
.endc
.end
"""


@pytest.mark.parametrize(("resistances", "farads"), [((50, 50), 1.0), ((75, 30), 60e-12)])
def test_coupled_antennas_behind_lossy_l_networks_agree_with_ngspice(tmp_path, resistances, farads):
    (tmp_path / "ac.cir").write_text(CIRCUIT.format(r1=resistances[0], r2=resistances[1], c=farads))
    subprocess.run(["ngspice", "-b", "ac.cir"], cwd=tmp_path, check=True, capture_output=True)
    columns = np.loadtxt(tmp_path / "voltages.txt").reshape(4, 3)
    across_resistors, at_antennas = (columns[:, 1] + 1j * columns[:, 2]).reshape(2, 2)

    jw, mutual = 1j * OMEGA, 0.3 * np.sqrt(120e-9 * 90e-9)
    z_antenna = 12 + jw * np.array([[120e-9, mutual], [mutual, 90e-9]])
    z_antenna += np.diag([25 + 1 / (jw * 14e-12), 48 + 1 / (jw * 40e-12)])
    coils = [1.4 + jw * 68e-9, 0.9 + jw * 33e-9]
    capacitors = [2 + 1 / (jw * 18e-12), 3 + 1 / (jw * 10e-12)]
    series = from_two_ports([np.array([[z, 100], [100, z]]) / (z + 100) for z in coils])
    shunt = from_two_ports([np.array([[-25, z], [z, -25]]) / (z + 25) for z in capacitors])
    z_receiver = np.array(resistances) + 1 / (jw * farads)
    link = Link(100e6, 1e6, Frame(), {"receive": series, "probe": series}, z_receiver=z_receiver)
    load = link.loads(shunt)[0]

    wave = np.sqrt(50) * np.linalg.solve(z_antenna + 50 * np.eye(2), SOURCES)
    samples = across_resistors / np.sqrt(resistances)
    np.testing.assert_allclose(load.response(z_to_s(z_antenna)) @ wave, samples, rtol=1e-7)
    voltages = load.z @ np.linalg.solve(z_antenna + load.z, SOURCES)
    np.testing.assert_allclose(voltages, at_antennas, rtol=1e-7)
    available = np.vdot(SOURCES, np.linalg.solve(4 * z_antenna.real, SOURCES)).real
    loss_db = mismatch_loss_db(z_antenna, load, np.outer(SOURCES, SOURCES.conj()))
    assert loss_db == pytest.approx(10 * np.log10(available / np.vdot(samples, samples).real))
