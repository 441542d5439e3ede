# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.antmatch.paper.capacity import (
    capacity_lower_bound,
    capacity_upper_bound,
    effective_snr,
    excess_power_db,
)
from gnuradio.antmatch.paper.example import Z_ANTENNA
from numpy.testing import assert_allclose
from scipy.special import exp1
from support.paper_oracle import normal


def test_effective_snr():
    assert_allclose(effective_snr([0, 10], 4, 64), [0, 10 / (1 + 1.1 / 16)])


def test_the_upper_bound_for_four_by_two_is_the_printed_one():
    snr, covariance = np.array([0.1, 1, 100]), np.array([[1.2, 0.4j], [-0.4j, 0.8]])
    printed = np.log2(1 + 2 * snr + 0.75 * snr**2 * np.linalg.det(covariance).real)
    assert_allclose(capacity_upper_bound(snr, 7 * covariance, 4), printed)


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 4), (3, 1), (4, 2), (3, 3), (4, 8)])
def test_both_bounds_against_drawn_channels(m, n):
    rng = np.random.default_rng(0)
    a = normal(rng, m, m)
    a *= np.sqrt(m) / np.linalg.norm(a)
    h = a @ normal(rng, 40000, m, n)
    sizes = np.linalg.det(np.eye(m) + 3 / n * h @ h.conj().swapaxes(1, 2)).real
    upper = capacity_upper_bound(3, a @ a.conj().T, n)
    lower = capacity_lower_bound(3, a @ a.conj().T, n, draws=20000)
    assert upper == pytest.approx(np.log2(sizes.mean()), abs=0.03)
    assert lower == pytest.approx(np.log2(sizes).mean(), abs=0.03)
    assert lower < upper


def test_the_lower_bound_for_one_antenna_is_the_exponential_integral():
    snr = np.array([1.0, 10.0])
    exact = np.exp(1 / snr) * exp1(1 / snr) / np.log(2)
    assert_allclose(capacity_lower_bound(snr, np.eye(1), 1, draws=50000), exact, atol=0.02)


def test_excess_power_is_the_printed_formula():
    errors = 4 * normal(np.random.default_rng(0), 50, 2, 2)
    estimates, spatial = Z_ANTENNA + errors + errors.swapaxes(1, 2), np.array([[1, 0.3], [0.3, 1]])
    inverses = np.linalg.inv(estimates.conj() + Z_ANTENNA)
    received = (inverses.conj().swapaxes(1, 2) @ estimates.real @ inverses @ spatial).mean(axis=0)
    available = np.linalg.inv(4 * Z_ANTENNA.real) @ spatial
    printed = 10 * np.log10(np.trace(available) / np.trace(received).real)
    assert excess_power_db(Z_ANTENNA, estimates, spatial) == pytest.approx(printed)


def test_an_estimate_of_negative_resistance_receives_nothing():
    estimates = np.array([50, -20 + 5j]).reshape(2, 1, 1)
    assert excess_power_db(np.array([[50]]), estimates) == pytest.approx(10 * np.log10(2))
