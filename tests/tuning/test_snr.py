# SPDX-License-Identifier: GPL-3.0-or-later
"""Matching for SNR, against scikit-rf and against a circuit solved in volts and amperes."""

import numpy as np
import pytest
from gnuradio.antmatch.circuit import noise
from gnuradio.antmatch.circuit.networks import Load, cascade, from_two_ports, ideal_network
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.tuning.search import TunerSearch
from gnuradio.antmatch.tuning.snr import SnrObjective
from support.snr import snr_by_circuit
from support.tuner_cases import capacitor_pi, isotropic_waves, random_scattering, random_tuner

PARAMETERS = (0.7, 28 + 35j, 9.0)
S_AMPLIFIER = np.array([[-0.4 - 0.3j, 0.03], [8j, 0.2]])
Z_INPUT = s_to_z(S_AMPLIFIER[:1, :1]).item()


def objective(kelvin):
    own = noise.from_parameters(*PARAMETERS)
    return SnrObjective(noise.Noise(kelvin, noise.of_amplifier(S_AMPLIFIER, own, 0 * own)))


def load_of(network):
    return Load.of(cascade(network, ideal_network(Z_INPUT * np.eye(len(network) // 2))))


@pytest.mark.parametrize("ports", [1, 2, 3])
@pytest.mark.parametrize("kelvin", [0, 30, 3000])
def test_the_loss_is_that_of_a_circuit_with_noise_voltages_and_currents(ports, kelvin):
    rng = np.random.default_rng(ports)
    z, network = s_to_z(random_scattering(ports, rng)), random_scattering(2 * ports, rng, 0.7, 0.98)
    best = ports / (kelvin + 290 * (10 ** (PARAMETERS[0] / 10) - 1))
    wanted = 10 * np.log10(best / snr_by_circuit(z, network, kelvin, *PARAMETERS))
    assert objective(kelvin).loss_db(z, load_of(network)) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("ports", [1, 3])
def test_the_ideal_tuner_shows_each_receiver_its_best_source(ports):
    z, snr = s_to_z(random_scattering(ports, np.random.default_rng(0))), objective(50)
    tuner = snr.ideal_tuner(z, None, np.full(ports, Z_INPUT), False)
    assert snr.loss_db(z, load_of(tuner)) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("kelvin", [0, 100])
def test_the_search_finds_the_best_of_unrelated_states(kelvin):
    rng = np.random.default_rng(3)
    for ports, count in ((1, 40), (2, 12), (3, 6)):
        tuner, s = random_tuner(ports, count, rng), random_scattering(ports, rng)
        front = from_two_ports([[[0.1, 0.85j], [0.85j, 0.1]]] * ports)
        search = TunerSearch(tuner, front, np.full(ports, Z_INPUT), objective(kelvin))
        states = list(np.ndindex((count,) * ports))
        networks = cascade(front, np.array([tuner.network(state) for state in states]))
        figures = snr_by_circuit(s_to_z(s), networks, kelvin, *PARAMETERS)
        assert search.best(s, isotropic_waves(s)) == states[figures.argmax()]


def test_a_state_that_passes_nothing_is_not_chosen():
    tuner, s = capacitor_pi(1, 4), np.array([[0.5j]])
    best = TunerSearch(tuner, objective=objective(50)).best(s, isotropic_waves(s))
    for dead in (np.zeros((2, 2)), np.eye(2)):
        tuner.two_ports[0][best] = dead
        assert TunerSearch(tuner, objective=objective(50)).best(s, isotropic_waves(s)) != best
