# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.antmatch.estimation.channel import mmse_channel, mmse_error
from numpy.testing import assert_allclose
from support.paper_oracle import normal


@pytest.mark.parametrize(("ports", "loads", "rank"), [(1, 2, 1), (2, 2, 2), (3, 4, 3), (3, 2, 1)])
def test_it_is_the_conditional_mean_and_has_the_stated_error(ports, loads, rank):
    rng = np.random.default_rng(0)
    response = np.vstack([np.eye(ports), normal(rng, (loads - 1) * ports, ports)])
    a, noise = normal(rng, ports, rank), rng.uniform(0.2, 2, loads * ports)
    channel, h = a @ a.conj().T, a @ normal(rng, 5000, rank, 4)
    y = response @ h + np.sqrt(noise)[:, None] * normal(rng, 5000, loads * ports, 4)
    estimate = mmse_channel(y, response, channel, noise)
    whole = response @ channel @ response.conj().T + np.diag(noise)
    assert_allclose(estimate, channel @ response.conj().T @ np.linalg.solve(whole, y), atol=1e-10)
    error = np.hstack(list(estimate - h))
    stated = mmse_error(response, channel, noise)
    assert_allclose(error @ error.conj().T / 20000, stated, atol=0.03 * np.abs(stated).max())
