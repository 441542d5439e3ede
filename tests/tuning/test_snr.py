# SPDX-License-Identifier: GPL-3.0-or-later
"""Matching for SNR, against scikit-rf and against a circuit solved in volts and amperes."""

import numpy as np
import pytest
import scipy.constants  # noqa: F401 - scikit-rf uses it without importing it.
import skrf
from gnuradio.antmatch import InputError, make_setup
from gnuradio.antmatch.circuit import noise
from gnuradio.antmatch.circuit.networks import Load, cascade, from_two_ports, ideal_network
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.files.touchstone.amplifier import Amplifier
from gnuradio.antmatch.tuning.policy import MatchPolicy
from gnuradio.antmatch.tuning.search import TunerSearch
from gnuradio.antmatch.tuning.snr import SnrObjective
from support.learning import Bench, described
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


AMPLIFIERS = [("BFU520_5V_10mA", 915e6), ("BFU520_5V_10mA", 1.8e9), ("QPL9503_5V", 2.45e9)]


def with_amplifier(shared, name, frequency, kelvin=0, **keys):
    path = shared / f"data/parts/{name}_noise.s2p"
    keys = {"rx_antennas": 1, "receiver": {"touchstone": path}} | keys
    network = skrf.Network(str(path))
    at = network.interpolate(skrf.Frequency(frequency, frequency, 1, "Hz"))
    return make_setup(frequency=frequency, antenna_temperature=kelvin, **keys), at


@pytest.mark.parametrize(("name", "frequency"), AMPLIFIERS)
def test_noise_figures_are_those_of_scikit_rf(shared, name, frequency):
    setup, network = with_amplifier(shared, name, frequency, 290)
    assert setup.z_receiver == pytest.approx(s_to_z(network.s[0, :1, :1]).item(), rel=0.01)
    for z in (50, 20 + 15j, 120 - 60j, 8 - 30j):
        loss_db = MatchPolicy(setup).objective.loss_db(np.array([[z]]), setup.loads()[0])
        wanted = 10 * np.log10(network.nf(z)[0]) - network.nfmin_db[0]
        assert loss_db == pytest.approx(wanted, abs=0.01)
    least = noise.optimum(setup.noise(frequency).receiver)[0]
    assert 10 * np.log10(1 + least / 290) == pytest.approx(network.nfmin_db[0], abs=0.01)


@pytest.mark.parametrize(("name", "frequency"), AMPLIFIERS)
@pytest.mark.parametrize("ports", [1, 2])
def test_the_loop_ends_at_the_best_snr_of_all_states(shared, name, frequency, ports):
    steps, scale = {1: 32, 2: 12}[ports], 2e9 / frequency
    shunt = {"shunt": [f"{0.5 * scale} pF", f"{5 * scale} pF"], "steps": steps, "q": 40}
    circuit = [shunt | {"name": "a"}, {"series": f"{3 * scale} nH"}, shunt | {"name": "b"}]
    tuner = {"circuit": circuit, "settle": 0}
    setup, network = with_amplifier(shared, name, frequency, 50, rx_antennas=ports, tuner=tuner)
    z, model = (
        s_to_z(random_scattering(ports, np.random.default_rng(5), 0.4, 0.7)),
        setup.tuner.model,
    )
    bench = Bench(setup, model, z, policy={"deadband_db": 0.02})
    bench.settle()
    states = list(np.ndindex((steps**2,) * ports))
    parameters = network.nfmin_db[0], network.z_opt[0], network.rn[0]
    figures = snr_by_circuit(z, np.array([model.network(s) for s in states]), 50, *parameters)
    assert 10 * np.log10(figures.max() / figures[states.index(bench.states[-1])]) < 0.05


def test_sky_noise_makes_tuning_pointless():
    reasons = {}
    for kelvin in (50, 1e6):
        keys = {"receiver": {"noise_figure": "6 dB"}, "antenna_temperature": f"{kelvin} K"}
        setup = described("relays", 1, **keys)
        bench = Bench(setup, setup.tuner.model, np.array([[15 + 40j]]))
        bench.settle()
        reasons[kelvin] = bench.reasons[-1], bench.moves > 0
    assert reasons == {50: ("matched", True), 1e6: ("sky-noise", False)}


def test_version_2_gives_the_noise_resistance_in_ohms(tmp_path):
    data = "1 0.3 20 5 0 0.01 0 0.2 0\n"
    (tmp_path / "a.s2p").write_text(f"# GHz S MA R 75\n{data}1 0.7 0.4 50 0.12\n")
    (tmp_path / "b.ts").write_text(
        "[Version] 2.0\n# GHz S MA R 75\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
        f"[Network Data]\n{data}[Noise Data]\n1 0.7 0.4 50 9\n[End]\n"
    )
    best = 0.4 * np.exp(1j * np.radians(50))
    for name in ("a.s2p", "b.ts"):
        wanted = noise.from_parameters(0.7, 75 * (1 + best) / (1 - best), 9)
        np.testing.assert_allclose(Amplifier(tmp_path / name).noise(1e9), wanted)


@pytest.mark.parametrize(
    ("noise_line", "keys", "cause"),
    [
        ("", {}, "no noise parameters"),
        ("0.5 1 0.3 0 0.1", {}, "outside its noise parameters"),
        ("1 1 1.3 0 0.1", {}, "line 3"),
        ("", {"receiver": {"z": 50}}, "needs a 'receiver'"),
        ("", {"receiver": {"noise_figure": 3}, "antenna_temperature": None}, "needs the setup's"),
    ],
)
def test_noise_that_is_not_known_is_refused(tmp_path, noise_line, keys, cause):
    (tmp_path / "a.s2p").write_text(f"# GHz S MA R 50\n1 0.3 20 5 0 0.01 0 0.2 0\n{noise_line}\n")
    keys = {"receiver": {"touchstone": "a.s2p"}, "antenna_temperature": 100} | keys
    with pytest.raises(InputError, match=cause):
        make_setup(frequency=1e9, base_dir=tmp_path, **keys)
