# SPDX-License-Identifier: GPL-3.0-or-later
"""The maximum-likelihood fit, against the circuit in ohms and a general-purpose optimiser."""

import numpy as np
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.arrays import complex_normal, hermitian, psd_power
from gnuradio.antmatch.circuit.networks import Load, from_two_ports
from gnuradio.antmatch.circuit.waves import largest_gain, s_to_z, z_to_s
from gnuradio.antmatch.estimation.fit import fit_impedance
from gnuradio.antmatch.estimation.result import from_parameters, to_parameters
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize


def passive(rng, ports, gain=0.8):
    s = complex_normal(rng, (ports, ports))
    return s_to_z(gain * (s + s.T) / largest_gain(s + s.T))


def circuit(z_antenna, z_loads):
    """The samples for each source voltage: Re(Z)^(1/2) times the currents."""
    return np.vstack([psd_power(z.real, 0.5) @ np.linalg.inv(z_antenna + z) for z in z_loads])


def exact_covariance(response):
    return response @ hermitian(response) * 1e11 / np.vdot(response, response).real


def noisy_covariance(rng, response, snapshots, trials=()):
    waves = complex_normal(rng, (*trials, response.shape[1], snapshots))
    v = response @ waves + complex_normal(rng, (*trials, len(response), snapshots))
    return v @ hermitian(v) / snapshots


def two_loads(ports):
    return [50 * np.eye(ports), (300 - 80j) * np.eye(ports)]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(2, 4))
def test_without_noise_the_antenna_comes_back(seed, ports, count):
    rng = np.random.default_rng(seed)
    z, z_loads = passive(rng, ports, 0.95), [passive(rng, ports) for _ in range(count)]
    covariance = exact_covariance(circuit(z, z_loads))
    fit = fit_impedance(covariance, 1, [Load.ideal(load) for load in z_loads], 1.0)
    np.testing.assert_allclose(fit.z, z, atol=1e-6 * np.abs(z).max())


@pytest.mark.parametrize("ports", [2, 3, 5, 8])
def test_unknown_chains_come_from_reciprocity(ports):
    rng = np.random.default_rng(ports)
    z, z_loads = passive(rng, ports), two_loads(ports)
    gains = np.r_[1, rng.uniform(0.3, 3, ports - 1) * np.exp(6j * rng.random(ports - 1))]
    covariance = exact_covariance(np.tile(gains, 2)[:, None] * circuit(z, z_loads))
    loads = [Load.ideal(load) for load in z_loads]
    fit = fit_impedance(covariance, 1, loads, 1.0, unknown_chains=True)
    signs = np.sign((fit.chain_gains / gains).real)
    np.testing.assert_allclose(fit.chain_gains * signs, gains, rtol=1e-5)
    np.testing.assert_allclose(fit.z * np.outer(signs, signs), z, atol=1e-3)


@pytest.mark.parametrize("reflection", [1, -1], ids=["open", "short"])
def test_ports_may_be_open_or_shorted_while_probing(reflection):
    z = passive(np.random.default_rng(3), 2)
    wire, end = np.array([[0, 1], [1, 0]]), np.diag([reflection, reflection])
    pad = np.array([[0.6, 0.7], [0.7, -0.5]])
    pairs = [(wire, wire), (end, wire), (wire, end), (pad, pad)]
    loads = [Load.of(from_two_ports(pair)) for pair in pairs]
    response = np.vstack([load.response(z_to_s(z)) for load in loads])
    np.testing.assert_allclose(
        fit_impedance(exact_covariance(response), 1, loads, 1).z, z, atol=1e-3
    )


def test_no_optimiser_finds_a_likelier_antenna():
    rng = np.random.default_rng(5)
    z, z_loads = passive(rng, 2, 0.6), two_loads(2)
    covariance = noisy_covariance(rng, 60 * circuit(z, z_loads), 12)

    def cost(parameters):
        response = circuit(s_to_z(from_parameters(parameters[:6], 2)), z_loads)
        a, b, c, d = 60 * parameters[6:]
        shaped = response @ np.array([[a, 0], [b + 1j * c, d]])
        model = shaped @ hermitian(shaped) + np.eye(4)
        return np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, covariance)).real

    best = minimize(cost, np.r_[to_parameters(z_to_s(z)), 1, 0, 0, 1], tol=1e-9)
    fit = fit_impedance(covariance, 12, [Load.ideal(load) for load in z_loads], 1.0)
    assert np.abs(best.x[:6] - to_parameters(z_to_s(z))).max() > 0.02
    np.testing.assert_allclose(to_parameters(fit.s), best.x[:6], atol=1e-3)


def test_the_predicted_error_is_the_measured_one():
    rng = np.random.default_rng(6)
    z, z_loads = passive(rng, 2, 0.6), two_loads(2)
    covariance = noisy_covariance(rng, 100 * circuit(z, z_loads), 200, (2000,))
    fit = fit_impedance(covariance, 200, [Load.ideal(load) for load in z_loads], 1.0)
    errors = to_parameters(fit.s - z_to_s(z))
    assert np.all(np.abs(errors.mean(0)) < 0.1 * errors.std(0))
    predicted = np.diagonal(fit.s_covariance.mean(0))
    np.testing.assert_allclose(errors.var(0), predicted, rtol=0.1)


def test_the_fit_stays_passive_and_symmetric_in_heavy_noise():
    rng = np.random.default_rng(7)
    z, z_loads = passive(rng, 3, 0.99), two_loads(3)
    covariance = noisy_covariance(rng, 25 * circuit(z, z_loads), 10, (200,))
    s = fit_impedance(covariance, 10, [Load.ideal(load) for load in z_loads], 1.0).s
    assert np.all(largest_gain(s) <= 1)
    assert np.mean(largest_gain(s) > 0.999) > 0.3
    np.testing.assert_allclose(s, s.swapaxes(1, 2), atol=1e-12)


def test_strided_arrays_give_the_same_fit():
    rng = np.random.default_rng(8)
    loads = [Load.ideal(load) for load in two_loads(2)]
    stack = noisy_covariance(rng, 100 * circuit(passive(rng, 2), two_loads(2)), 20, (6,))
    strided = np.asfortranarray(stack)[::2]
    assert np.array_equal(
        fit_impedance(strided, 20, loads, 1.0).s, fit_impedance(stack, 20, loads, 1.0).s[::2]
    )


@pytest.mark.parametrize(
    ("covariance", "snapshots", "noise", "cause"),
    [
        (np.eye(3), 1, 1, "shape"),
        (np.eye(4) * np.nan, 1, 1, "finite"),
        (np.full((4, 4), "a"), 1, 1, "numbers"),
        (np.eye(4), 0, 1, "snapshots"),
        (np.eye(4), 1, 0, "noise"),
    ],
)
def test_bad_arguments_are_refused(covariance, snapshots, noise, cause):
    loads = [Load.ideal(load) for load in two_loads(2)]
    with pytest.raises(InputError, match=cause):
        fit_impedance(covariance, snapshots, loads, noise)
