# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import conjugate_tuner, mismatch_loss_db, with_hand
from gnuradio.antmatch.circuit.networks import Load, cascade, from_two_ports, ideal_network
from scipy.optimize import minimize
from support.closed_loop import random_antenna


def test_one_port_loss_is_the_textbook_one():
    for ratio, loss_db in (
        (1, 0),
        (2, 0.5115),
        (3, 1.2494),
        (10, 4.8073),
    ):  # The ratio is the VSWR.
        loss = mismatch_loss_db(np.array([[50 * ratio]]), Load.ideal(np.array([[50]])))
        assert loss == pytest.approx(loss_db, abs=1e-4)


def test_loss_is_the_papers_excess_power_on_stacks():
    rng = np.random.default_rng(0)
    antennas, z_load = np.array([random_antenna(rng, 3) for _ in range(4)]), random_antenna(rng, 3)
    root = complex_normal(rng, (3, 3))

    def excess(z, covariance):
        inverse = np.linalg.inv(z_load + z)
        delivered = np.trace(inverse.conj().T @ z_load.real @ inverse @ covariance)
        return 10 * np.log10((np.trace(np.linalg.inv(4 * z.real) @ covariance) / delivered).real)

    load, covariance = Load.ideal(z_load), root @ root.conj().T
    expected = [excess(z, covariance) for z in antennas]
    np.testing.assert_allclose(mismatch_loss_db(antennas, load, covariance), expected)
    np.testing.assert_allclose(
        mismatch_loss_db(antennas, load), [excess(z, z.real) for z in antennas]
    )


@pytest.mark.parametrize("ports", [1, 2, 8])
def test_tuner_matches_through_a_lossless_switch_into_any_receiver(ports):
    z = random_antenna(np.random.default_rng(ports), ports, 0.99)
    link = make_setup(rx_antennas=ports, loads={"receive": 30 + 20j}, receiver={"z": 75 - 40j})
    load = link.loads(conjugate_tuner(z, link.networks["receive"], link.z_receiver))[0]
    np.testing.assert_allclose(load.z, z.conj(), atol=1e-7)
    assert mismatch_loss_db(z, load) == pytest.approx(0, abs=1e-9)


def test_no_tuner_nearby_does_better_behind_a_lossy_switch():
    rng = np.random.default_rng(1)
    z, switch = random_antenna(rng, 2), from_two_ports([np.array([[0.1, 0.8j], [0.8j, 0.15j]])] * 2)
    tuner = conjugate_tuner(z, switch)
    best = mismatch_loss_db(z, Load.of(cascade(switch, tuner)))
    assert best > 1
    for _ in range(50):
        step = complex_normal(rng, (2, 2))
        other = ideal_network(Load.of(tuner).z + step + step.T)
        assert mismatch_loss_db(z, Load.of(cascade(switch, other))) > best


@pytest.mark.parametrize("z", [dipole_array(3, 0.15), random_antenna(np.random.default_rng(2), 3)])
def test_per_port_tuner_is_as_good_as_a_numerical_search(z):
    def loss(x):
        return mismatch_loss_db(z, Load.ideal(np.diag(np.exp(x[:3]) + 50j * x[3:])))

    load = Load.of(conjugate_tuner(z, per_port=True))
    np.testing.assert_allclose(load.z, np.diag(np.diag(load.z)), atol=1e-9)
    searched = minimize(loss, [4, 4, 4, 0, 0, 0]).fun
    assert mismatch_loss_db(z, load) == pytest.approx(searched, abs=1e-3)


@pytest.mark.parametrize("z", [dipole_array(2, 0.5), dipole_array(8, 0.3), np.array([[2 - 180j]])])
def test_hand_costs_up_to_five_decibels(z):
    losses = [mismatch_loss_db(with_hand(z, a), Load.ideal(z.conj())) for a in (0, 0.3, 0.6, 1)]
    assert losses == sorted(losses)
    assert (losses[0], losses[-1]) == pytest.approx((0, 5), abs=0.01)
