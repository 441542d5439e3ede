# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.circuit.networks import Load
from gnuradio.antmatch.paper.closed_form import estimate_f, sample_covariance
from gnuradio.antmatch.paper.correlated import estimate_f_correlated, log_likelihood
from gnuradio.antmatch.paper.example import Z_ANTENNA, Z_PROBE, Z_RECEIVE, example_conditions
from gnuradio.antmatch.paper.trials import clarke_packets, draw_statistic
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import paper_oracle as oracle

LOADS = Load.ideal(Z_RECEIVE), Load.ideal(Z_PROBE)


def draw(conditions, trials):
    return draw_statistic(Z_ANTENNA, LOADS, conditions, trials, np.random.default_rng(0))[0]


def direct_likelihood(statistic, signal, noise, temporal):
    """Use the covariance of all packets together, with no decorrelation."""
    v = statistic.reshape(-1, statistic.shape[-1])
    whole = np.kron(temporal, signal) / noise + np.eye(len(v))
    explained = np.vdot(v, v - np.linalg.solve(whole, v)).real / noise
    return explained - v.shape[1] * np.linalg.slogdet(whole)[1]


def test_a_general_optimiser_finds_the_same_maximum():
    turn = np.exp(0.4j * np.arange(5))  # A carrier offset makes the correlation complex.
    temporal = clarke_packets(5, 0.02) * np.outer(turn, turn.conj())
    conditions = replace(example_conditions(0, packets=5), temporal_correlation=temporal)
    for statistic in 3 * draw(conditions, 3):
        f, channel = estimate_f_correlated(statistic, 9, temporal)

        def cost(p, statistic=statistic):
            b = (p[:8] + 1j * p[8:]).reshape(4, 2)
            return -direct_likelihood(statistic, b @ b.conj().T, 9, temporal)

        best = minimize(cost, 5 * np.random.default_rng(1).standard_normal(16))
        b = (best.x[:8] + 1j * best.x[8:]).reshape(4, 2)
        assert log_likelihood(statistic, f, channel, 9, temporal) == pytest.approx(-best.fun, 1e-6)
        assert_allclose(f, b[2:] @ np.linalg.inv(b[:2]), atol=2e-3)
        assert_allclose(channel, b[:2] @ b[:2].conj().T, atol=0.01 * np.abs(channel).max())


@pytest.mark.parametrize("speed", [0, 5, 50, 300])
@pytest.mark.parametrize("snr_db", [-15, 0, 20, 40])
def test_it_is_never_less_likely_than_the_moment_estimate(speed, snr_db):
    conditions = example_conditions(snr_db, speed)
    statistic, temporal = draw(conditions, 100), conditions.temporal_correlation
    ml = log_likelihood(statistic, *estimate_f_correlated(statistic, 1, temporal), 1, temporal)
    mm = log_likelihood(statistic, *estimate_f(sample_covariance(statistic), 1), 1, temporal)
    assert np.all(ml >= mm)
    assert np.mean(ml > mm) > 0.9


def test_for_independent_packets_it_is_the_moment_estimate():
    statistic = draw(example_conditions(5), 6).reshape(2, 3, 10, 4, 4)
    noise = np.array([1.0, 1.1, 1.2])
    expected = estimate_f(sample_covariance(statistic), noise)
    assert_allclose(estimate_f_correlated(statistic, noise, np.eye(10)), expected, atol=1e-6)


def test_drawn_packets_have_the_stated_covariance_and_snr():
    conditions = example_conditions(0, 50, packets=3)
    v = np.moveaxis(draw(conditions, 10000), -1, 1).reshape(-1, 12)
    gain = np.vstack([oracle.gain(Z_ANTENNA, z) for z in (Z_RECEIVE, Z_PROBE)])
    signal = gain @ conditions.spatial_correlation @ gain.conj().T
    signal *= (32 / 4) / signal[0, 0]
    expected = np.kron(conditions.temporal_correlation, signal) + np.eye(12)
    assert_allclose(v.T @ v.conj() / len(v), expected, atol=0.2)


def test_bad_input_is_refused():
    statistic = draw(example_conditions(5), 1)
    for arguments, cause in [
        ((statistic, 0, np.eye(10)), "positive"),
        ((statistic, 1, np.eye(9)), "10 by 10"),
        ((statistic, 1, np.triu(np.ones((10, 10)))), "Hermitian"),
        ((statistic[0, 0], 1, np.eye(10)), "packets"),
        ((statistic * np.nan, 1, np.eye(10)), "finite"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimate_f_correlated(*arguments)
