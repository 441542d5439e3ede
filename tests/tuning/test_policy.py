# SPDX-License-Identifier: GPL-3.0-or-later
"""When the loop retunes. benchmarks/closed_loop.py runs the last three tests at full size."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from gnuradio.antmatch import Estimate, InputError, make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import conjugate_tuner, mismatch_loss_db, with_hand
from gnuradio.antmatch.circuit.networks import ideal_network
from gnuradio.antmatch.estimation.bounds import Conditions, impedance_bound
from gnuradio.antmatch.tuning.candidates import ideal_candidates
from gnuradio.antmatch.tuning.policy import MatchPolicy
from gnuradio.antmatch.tuning.probe_redesign import ProbeRedesign
from support.closed_loop import Loop, random_trial, steady_trial, step_trial

LINK = make_setup()
Z = with_hand(dipole_array(2, 0.5))
IDEAL = partial(ideal_candidates, LINK)


def estimate(z=Z, error=1e-4, **fields):
    return Estimate("ok", z=z, s_covariance=error**2 * np.eye(len(z) * (len(z) + 1)), **fields)


def test_a_sure_estimate_gives_the_conjugate_match_once():
    policy = MatchPolicy(LINK)
    decision = policy.decide(estimate(), IDEAL)
    loads = LINK.loads(decision.network)
    np.testing.assert_allclose(loads[0].z, Z.conj(), atol=0.5)
    assert decision.gain_db == pytest.approx(mismatch_loss_db(Z, LINK.loads()[0]), abs=0.01)
    assert policy.announce(loads) == 1
    assert policy.decide(estimate(), IDEAL).reason == "stale"
    assert policy.decide(estimate(epoch=1), IDEAL).reason == "matched"
    policy.announce(None)
    assert policy.decide(estimate(epoch=2), IDEAL).reason == "stale"


@pytest.mark.parametrize(
    ("settings", "given", "reason"),
    [
        ({"hold": True}, estimate(), "hold"),
        ({"hold": True, "bypass": True}, estimate(), "bypass"),
        ({"deadband_db": 7}, estimate(), "matched"),
        ({}, replace(estimate(), status="model-mismatch"), "no-estimate"),
        ({}, estimate(dipole_array(2, 0.5), 0.1), "uncertain"),
    ],
)
def test_reasons_to_stay(settings, given, reason):
    decision = MatchPolicy(LINK, **settings).decide(given, IDEAL)
    assert (decision.reason, decision.network, decision.choice) == (reason, None, None)


def test_the_best_of_any_candidates_wins_and_their_own_loss_counts():
    pad = 0.5 * conjugate_tuner(Z)
    networks = [ideal_network(5 * np.eye(2)), pad, conjugate_tuner(Z + 90 * np.eye(2))]
    assert MatchPolicy(LINK).decide(estimate(), lambda _: networks).choice == 2
    assert MatchPolicy(LINK).decide(estimate(), lambda _: networks[:1]).reason == "matched"
    assert MatchPolicy(LINK).decide(estimate(), lambda _: []).reason == "matched"


@pytest.mark.parametrize("ports", [1, 8])
def test_error_alone_seldom_moves_a_matched_tuner_even_without_a_deadband(ports):
    link, truth = make_setup(rx_antennas=ports), estimate(50 * np.eye(ports), 0.03)
    policy, propose = MatchPolicy(link, deadband_db=0), partial(ideal_candidates, link)
    noisy = [replace(truth, z=z) for z in truth.draw(np.random.default_rng(1), 40)]
    assert {policy.decide(e, propose).reason for e in noisy} == {"uncertain"}


def test_unknown_chains_get_a_match_that_does_not_depend_on_the_mutual_signs():
    link, z = make_setup(chains="unknown"), dipole_array(2, 0.15)
    plus, minus = (ideal_candidates(link, estimate(z * [[1, s], [s, 1]]))[0] for s in (1, -1))
    np.testing.assert_allclose(plus, minus, atol=1e-9)


@pytest.mark.parametrize("deadband_db", [-1, np.nan])
def test_a_bad_deadband_is_refused(deadband_db):
    with pytest.raises(InputError, match="deadband"):
        MatchPolicy(LINK, deadband_db)


def error_db(z, loads):
    return 20 * np.log10(impedance_bound(z, loads, Conditions()).relative_error)


def test_a_redesigned_probe_beats_the_fixed_one_and_keeps_to_its_cap():
    link, z = make_setup(receiver={"z": 75 - 20j}), np.diag([5 - 100j, 8 - 90j])
    tuner = conjugate_tuner(z, z_receiver=link.z_receiver)
    free, capped = (
        ProbeRedesign(link, cap).link(estimate(z, snr_db=20), tuner).loads(tuner)
        for cap in (None, 1)
    )
    assert error_db(z, free) < error_db(z, link.loads(tuner)) - 3
    assert mismatch_loss_db(z, free[0]) == pytest.approx(0, abs=1e-6)
    assert mismatch_loss_db(z, capped[1]) == pytest.approx(1, abs=0.01)


def test_the_probe_is_chosen_among_the_switchs_states():
    tuner, states = conjugate_tuner(Z), [55, 200 + 50j, 5, 1e5]
    options = [make_setup(loads={"probe": state}).loads(tuner) for state in states]
    chosen = ProbeRedesign(LINK, states=states).link(estimate(snr_db=20), tuner).loads(tuner)
    assert error_db(Z, chosen) == pytest.approx(min(error_db(Z, loads) for loads in options))


def test_a_sharply_resonant_antenna_is_approached_in_steps():
    loop = Loop(make_setup(rx_antennas=1), np.array([[2 - 270j]]), snr_db=10)
    assert loop.run(600)[-1] < 0.2
    assert loop.retunes[0][1] > 20


def test_a_step_of_five_decibels_is_undone_within_thirty_frames():
    assert max(map(step_trial, range(20))) <= 30


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_retuning_stops_on_a_steady_antenna(snr_db):
    retunes, loss_db = steady_trial(snr_db, snr_db)
    assert retunes == 0
    assert loss_db < 0.2


def test_no_retune_makes_the_match_worse():
    changes = [new - old for seed in range(40) for _, old, new in random_trial(seed).retunes]
    assert len(changes) > 60
    assert max(changes) < 0.5
