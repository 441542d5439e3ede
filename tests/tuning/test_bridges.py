# SPDX-License-Identifier: GPL-3.0-or-later
"""Tuners that couple their ports. benchmarks/learning.py runs more of the loops."""

import itertools

import numpy as np
import pytest
from gnuradio.antmatch import InputError, make_setup
from gnuradio.antmatch.circuit import noise
from gnuradio.antmatch.circuit.coupled import network_of
from gnuradio.antmatch.circuit.matching import mismatch_loss_db
from gnuradio.antmatch.circuit.networks import Load
from gnuradio.antmatch.circuit.waves import s_to_z, z_to_s
from gnuradio.antmatch.files.touchstone import write_touchstone
from gnuradio.antmatch.tuning import coupled_search
from gnuradio.antmatch.tuning.search import search_for
from gnuradio.antmatch.tuning.snr import SnrObjective
from support.learning import BRIDGE, SERIES, SHUNT, Bench, built, described, pair_trial, trial
from support.loop_flowgraph import LoopFlowgraph, finish
from support.nec import nec_impedance
from support.snr import snr_by_circuit
from support.spice import spice_loss_db
from support.tuner_cases import isotropic_waves, random_scattering


def tuner_of(steps, ports=2, extra=()):
    circuit = [part | {"steps": steps} for part in (SERIES, BRIDGE, *extra, SHUNT)]
    return make_setup(frequency=900e6, rx_antennas=ports, tuner={"circuit": circuit}).tuner.model


def every_network(tuner):
    counts = (int(np.prod(list(own.values()))) for own in tuner.port_controls)
    states = list(itertools.product(*map(range, counts)))
    return states, network_of(tuner.chains(np.array(states)))


@pytest.mark.parametrize("seed", range(4))
def test_a_bridged_state_loses_what_ngspice_says(seed, tmp_path):
    model, z = described("with an inductor", 2).tuner.model, nec_impedance(2, 0.05 * (seed + 1))
    a, b, bridge, other_a, other_b = np.random.default_rng(seed).integers(16, size=5).tolist()
    state = model.state([{"a": a, "bridge": bridge, "b": b}, {"a": other_a, "b": other_b}])
    parts = [(port, {"series": f"{2 + code} pF"}) for port, code in enumerate([a, other_a])]
    parts.append((0, {"bridge": f"{0.3 + 7.7 * bridge / 15} pF"}))
    parts += [(port, {"series": "5.6 nH"}) for port in (0, 1)]
    parts += [(k, {"shunt": f"{0.3 + 7.7 * code / 15} pF"}) for k, code in enumerate([b, other_b])]
    ours = mismatch_loss_db(z, Load.of(model.network(state)))
    assert ours == pytest.approx(spice_loss_db(z, parts, 900e6, tmp_path), abs=1e-3)


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("ports", [2, 3])
def test_the_search_finds_the_best_of_all_states(ports, in_blocks, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(coupled_search, "_MOST_STATES", 2**10)
    second = BRIDGE | {"name": "second", "between": [2, 3]}
    tuner = tuner_of(9) if ports == 2 else tuner_of(4, 3, [second])
    (states, networks), rng = every_network(tuner), np.random.default_rng(ports)
    for s in [z_to_s(nec_impedance(ports, 0.1)), *(random_scattering(ports, rng) for _ in "abc")]:
        losses = mismatch_loss_db(s_to_z(s), Load.of(networks))
        best = search_for(tuner).best(s, isotropic_waves(s))
        assert losses[states.index(best)] < losses.min() + 0.02


@pytest.mark.parametrize("kelvin", [0, 100])
def test_the_search_finds_the_best_snr(kelvin):
    amplifier, parameters = np.array([[-0.4 - 0.3j, 0.03], [8j, 0.2]]), (0.7, 28 + 35j, 9.0)
    own = noise.from_parameters(*parameters)
    objective = SnrObjective(noise.Noise(kelvin, noise.of_amplifier(amplifier, own, 0 * own)))
    tuner, z = tuner_of(6), nec_impedance(2, 0.1)
    states, networks = every_network(tuner)
    search = search_for(tuner, None, np.full(2, s_to_z(amplifier[:1, :1]).item()), objective)
    figures = snr_by_circuit(z, networks, kelvin, *parameters)
    best = search.best(z_to_s(z), isotropic_waves(z_to_s(z)))
    assert figures[states.index(best)] > 0.999 * figures.max()


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        *((seed, {}) for seed in range(300, 304)),
        *((seed, {"bench": {"radio": 0.3, "degrees": 5}}) for seed in range(304, 307)),
    ],
)
def test_parts_10_percent_off_end_near_the_best_state(seed, options):
    bench, start = pair_trial(seed, **options)
    assert bench.miss_db() < 0.2 and bench.moves <= 20 and bench.loss_db() < start + 0.2
    assert bench.worst_error() < 6


@pytest.mark.parametrize("seed", range(310, 316))
def test_a_radio_that_the_setup_does_not_state_is_learnt(seed):
    bench, start = trial(seed, ports=1, bench={"radio": 1 / 3})
    assert bench.miss_db() < 0.2 and bench.moves <= 20 and bench.loss_db() < start + 0.2
    assert bench.worst_error() < 6


@pytest.mark.parametrize("seed", [1, 5, 8])
def test_a_bridge_shows_the_signs_that_unknown_chains_hide(seed):
    bench, _ = pair_trial(seed, chains="unknown")
    last = bench.estimates[-1]
    assert bench.miss_db() < 0.2 and last.signs_known
    assert abs(last.s[0, 1] - z_to_s(bench.scene.z_antenna)[0, 1]) < 0.15
    assert not any(estimate.signs_known for estimate in bench.estimates[:2] if estimate.ok)


def test_the_status_blames_the_coupling_until_the_bridge_is_let_in():
    setup = described("capacitors", 2)
    bench = Bench(
        setup, built(setup.tuner.model, np.random.default_rng(0), 0.1), nec_impedance(2, 0.1)
    )
    bench.controller.set_use_bridges(False)
    bench.settle()
    alone = bench.loss_db()
    assert bench.limit == "coupling"
    assert {setup.tuner.model.codes(state)[0]["bridge"] for state in bench.states} == {0}
    bench.controller.set_use_bridges(True)
    bench.settle()
    assert bench.loss_db() < alone - 1 and bench.limit != "coupling"


def test_the_status_says_when_the_antenna_is_out_of_range():
    setup = described("pi", 1)
    bench = Bench(setup, setup.tuner.model, np.array([[15 - 120j]]), snr_db=35)
    bench.settle()
    assert bench.limit == "range"


def test_states_of_four_ports_are_read_and_learnt(tmp_path):
    circuit = tuner_of(3)
    for k, network in enumerate(every_network(circuit)[1][::2]):
        write_touchstone(tmp_path / f"{k}.s4p", 900e6, s=network)
    section = {"touchstone": "{k}.s4p", "controls": {"k": k + 1}}
    frame = {"period": 200, "tx_antennas": 2, "training": "zadoff-chu"}
    setup = make_setup(frequency=900e6, frame=frame, tuner=section, base_dir=tmp_path)
    bench = Bench(setup, setup.tuner.model, nec_impedance(2, 0.1))
    bench.settle()
    assert bench.miss_db() < 0.05 and bench.loss_db() < bench.loss_db(setup.tuner.rest) - 0.3


def test_a_band_is_matched_with_a_bridge(tmp_path):
    def antennas(hertz):  # They are so narrow that the band's best state is not the centre's.
        return nec_impedance(2, 0.1) + 1j * (hertz - 900e6) / 12e3 * np.eye(2)

    hertz = np.linspace(899e6, 901e6, 41)
    write_touchstone(tmp_path / "pair.s2p", hertz, z=np.array(list(map(antennas, hertz))))
    circuit = [part | {"steps": 6} for part in (SERIES, BRIDGE, SHUNT)]
    frame = {"tx_antennas": 2, "block": 64, "guard": 16}
    setup = make_setup(frequency=900e6, frame=frame, tuner={"circuit": circuit, "tolerance": 0})
    states, networks = every_network(setup.tuner.model)
    loads = Load.of(networks)
    gains = [0.1 ** (mismatch_loss_db(antennas(f), loads) / 10) for f in hertz[12:29]]
    losses = -10 * np.log10(np.mean(gains, axis=0))
    options = {"antenna": tmp_path / "pair.s2p", "memory": True, "snr_db": 35, "lockstep": True}
    loop = LoopFlowgraph(
        setup, 600, estimator={"band": True}, controller={"match_band": True}, **options
    )
    finish(loop)
    ended = np.abs(loads.gamma - z_to_s(loop.simulator.truth().z_load)).max(axis=(1, 2)).argmin()
    assert losses[ended] < losses.min() + 0.1 < losses[states.index(setup.tuner.rest)] - 0.3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tuner": {"circuit": [BRIDGE | {"between": [1, 3]}]}}, "port 3, of 2"),
        ({"tuner": {"circuit": [BRIDGE | {"between": [1, 1]}]}}, "between"),
        ({"tuner": {"circuit": [BRIDGE | {"bridge": ["1e9 pF", "8 pF"]}]}}, "a short or an open"),
        ({"tuner": {"circuit": [BRIDGE], "reversible": True}}, "cannot be turned round"),
        ({"tuner": {"circuit": [BRIDGE, SHUNT | {"name": "bridge"}]}}, "same name"),
        ({"loads": {"probe": {"circuit": [{"bridge": "1 pF", "between": [1, 2]}]}}}, "bridge"),
    ],
)
def test_a_wrong_bridge_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_setup(**keys)
