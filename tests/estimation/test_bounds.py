# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.antmatch import Estimate, InputError
from gnuradio.antmatch.circuit.networks import Load
from gnuradio.antmatch.estimation.bounds import (
    Conditions,
    cramer_rao_bound,
    frames_for_accuracy,
    impedance_bound,
    miller_chang_bound,
)
from gnuradio.antmatch.estimation.fit import fit_impedance
from gnuradio.antmatch.estimation.result import from_parameters, to_parameters
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.paper.closed_form import sample_covariance
from gnuradio.antmatch.paper.example import Z_ANTENNA, Z_RECEIVE
from gnuradio.antmatch.paper.trials import clarke_packets, draw_statistic
from numpy.testing import assert_allclose
from support import paper_oracle as oracle

LOADS = (Load.ideal(Z_RECEIVE), Load.ideal((467 - 95j) * np.eye(2)))


@pytest.mark.parametrize("ports", [1, 2, 3])
@pytest.mark.parametrize("doppler", [None, 0.01, 0.1])
def test_the_bound_on_f_is_the_inverse_of_the_papers_information(ports, doppler):
    rng = np.random.default_rng(ports)
    f, a = oracle.normal(rng, 2, ports, ports)
    channel, size = a @ a.conj().T + 0.2 * np.eye(ports), ports**2
    temporal = None if doppler is None else clarke_packets(4, doppler)

    def covariance(p):
        change = (p[:size] + 1j * p[size : 2 * size]).reshape(f.shape)
        response = np.vstack([np.eye(ports), f + change])
        signal = response @ (channel + oracle.hermitian_from(p[2 * size :])) @ response.conj().T
        packets = np.eye(4) if temporal is None else temporal
        return np.kron(packets, signal) + 0.7 * np.eye(8 * ports)

    expected = np.diag(oracle.inverse_fisher(covariance, np.zeros(3 * size)))[: 2 * size].sum() / 3
    assert cramer_rao_bound(f, channel, 0.7, 3, 4, temporal) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("ports", [1, 2, 3])
@pytest.mark.parametrize("unknown_chains", [False, True])
@pytest.mark.parametrize("schedule", ["ab", "abcca"])
def test_the_bound_on_z_is_that_of_the_raw_samples(ports, unknown_chains, schedule):
    """The reference works in ohms on every sample, with a training that is not orthogonal."""
    rng = np.random.default_rng(ports)
    z = oracle.passive_impedance(rng, ports)
    loads = {name: oracle.passive_impedance(rng, ports) for name in dict.fromkeys(schedule)}
    x, a = oracle.normal(rng, 2, 4), oracle.normal(rng, ports, ports)
    spatial, temporal = a @ a.conj().T + 0.3 * np.eye(ports), clarke_packets(3, 0.05)
    first = oracle.gain(z, loads["a"])
    power = np.trace(first @ spatial @ first.conj().T).real / ports * np.sum(abs(x) ** 2) / 4
    count, gains = ports * (ports + 1), (ports - 1) * unknown_chains

    def covariance(p):
        own, voltages, real, imaginary = np.split(p, np.cumsum([count, ports**2, gains]))
        chains = 1 + np.pad(real + 1j * imaginary, (ports - gains, 0))
        antenna = z + 100 * from_parameters(own, ports)
        response = np.vstack([chains[:, None] * oracle.gain(antenna, loads[n]) for n in schedule])
        signal = response @ (spatial + oracle.hermitian_from(voltages)) @ response.conj().T
        whole = np.kron(np.kron(temporal, x.T @ x.conj()), signal * 10**0.3 / power)
        return whole + np.eye(len(whole))

    expected = 1e4 * oracle.inverse_fisher(covariance, np.zeros(count + ports**2 + 2 * gains))
    frame = Frame(2, x, block=4, guard=0, schedule=tuple(schedule))
    conditions = Conditions(frame, 3, 3, spatial, temporal, unknown_chains)
    bound = impedance_bound(z, [Load.ideal(load) for load in loads.values()], conditions)
    expected = expected[:count, :count]
    assert_allclose(bound.z_covariance, expected, atol=1e-5 * expected.max())
    assert_allclose(Estimate("ok", z=z, s_covariance=bound.s_covariance).z_std, bound.z_std)


def test_the_miller_chang_bound_is_the_mean_over_channels():
    rng = np.random.default_rng(0)
    f, a = oracle.normal(rng, 2, 2, 2)
    h = a @ oracle.normal(rng, 20000, 2, 8)
    spread = np.trace(np.linalg.inv(h @ h.conj().swapaxes(1, 2)).mean(axis=0)).real
    expected = 0.1 * spread * np.trace(f @ f.conj().T + np.eye(2)).real
    assert miller_chang_bound(f, a @ a.conj().T, 0.1, 4, 2) == pytest.approx(expected, rel=0.01)
    assert miller_chang_bound(f, a @ a.conj().T, 0.1, 2) == np.inf


def test_what_cannot_be_seen_has_an_infinite_bound():
    probes = [Z_RECEIVE, np.diag([50, 400]), np.diag([400, 400])]
    bound = impedance_bound(Z_ANTENNA, (LOADS[0], Load.ideal(np.stack(probes))), Conditions())
    assert np.isinf(bound.relative_error).tolist() == [True, True, False]
    assert np.isinf(bound.z_std[0]).all()
    assert cramer_rao_bound(np.eye(2), np.ones((2, 2)), 1, 4) == np.inf


def test_a_still_channel_from_one_antenna_needs_a_third_load():
    g = np.array([[1], [0.3 + 0.8j]])
    still = Conditions(Frame(tx_antennas=1), spatial_correlation=g @ g.conj().T)
    assert frames_for_accuracy(Z_ANTENNA, LOADS, still, 0.01) == np.inf
    loads = [Load.ideal(np.diag(z)) for z in ([50, 50], [400, 50], [50, 400])]
    three = replace(still, frame=Frame(tx_antennas=1, schedule=("a", "b", "c")))
    assert 1 < frames_for_accuracy(Z_ANTENNA, loads, three, 0.01) < 1000


def test_unknown_chains_cost_uncoupled_antennas_nothing():
    z = np.diag([70 + 10j, 40 - 20j])
    known, unknown = (
        impedance_bound(z, LOADS, Conditions(unknown_chains=u)) for u in (False, True)
    )
    assert_allclose(unknown.z_std, known.z_std)


def test_stacks_give_what_single_antennas_do():
    rng = np.random.default_rng(0)
    z = np.reshape([oracle.passive_impedance(rng, 2) for _ in range(6)], (2, 3, 2, 2))
    conditions = Conditions(unknown_chains=True)
    alone = impedance_bound(z[1, 2], LOADS, conditions).z_covariance
    assert_allclose(impedance_bound(z, LOADS, conditions).z_covariance[1, 2], alone, atol=1e-9)


@pytest.mark.parametrize(("snr_db", "accuracy"), [(0, 0.05), (10, 0.04), (20, 0.025)])
def test_the_frames_asked_for_give_the_accuracy(snr_db, accuracy):
    frames = int(frames_for_accuracy(Z_ANTENNA, LOADS, Conditions(snr_db=snr_db), accuracy))
    conditions = Conditions(snr_db=snr_db, frames=frames)
    statistic, noise = draw_statistic(Z_ANTENNA, LOADS, conditions, 1000, np.random.default_rng(0))
    z = fit_impedance(sample_covariance(statistic), 2 * frames, LOADS, noise[:, None]).z
    error = np.linalg.norm(z - Z_ANTENNA) / np.linalg.norm(Z_ANTENNA) / np.sqrt(len(z))
    assert 0.88 * accuracy < error < 1.04 * accuracy
    spread = np.var(to_parameters(z), axis=0)
    assert_allclose(
        spread, np.diag(impedance_bound(Z_ANTENNA, LOADS, conditions).z_covariance), 0.3
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Conditions(snr_db=np.nan), "SNR"),
        (lambda: Conditions(frames=0), "one frame"),
        (lambda: Conditions(spatial_correlation=np.diag([1, -1])), "semidefinite"),
        (lambda: Conditions(frames=3, temporal_correlation=np.eye(2)), "3 by 3"),
        (lambda: impedance_bound(Z_ANTENNA, LOADS[:1], Conditions()), "names 2 loads"),
        (lambda: impedance_bound(np.eye(3), LOADS, Conditions()), "all be"),
        (lambda: impedance_bound(-Z_ANTENNA, LOADS, Conditions()), "passive"),
        (lambda: impedance_bound(np.triu(Z_ANTENNA), LOADS, Conditions()), "symmetric"),
        (lambda: impedance_bound(50j * np.eye(2), LOADS, Conditions()), "no signal"),
        (lambda: frames_for_accuracy(Z_ANTENNA, LOADS, Conditions(), 5), "fraction"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
