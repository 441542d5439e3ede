# SPDX-License-Identifier: GPL-3.0-or-later
import itertools

import numpy as np
import pytest
from gnuradio.antmatch.circuit.matching import mismatch_loss_db
from gnuradio.antmatch.circuit.networks import Load, cascade, ideal_network
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.tuning import search as tuner_search
from gnuradio.antmatch.tuning.search import TunerSearch
from support.tuner_cases import (
    capacitor_pi,
    isotropic_waves,
    random_scattering,
    random_tuner,
    relay_l,
    shortfall_db,
)


@pytest.mark.hardware
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: relay_l(2, 4),
        lambda rng: relay_l(3, 2),
        lambda rng: capacitor_pi(3, every=5),
        lambda rng: random_tuner(4, 16, rng),
    ],
)
def test_the_search_is_within_005_db_of_trying_everything(make, monkeypatch):
    # Shrunk with the tuners, so that every stage has to do its part.
    for name, value in {"_EXHAUSTIVE": 0, "_COARSE": 24, "_NEIGHBOURS": 12}.items():
        monkeypatch.setattr(tuner_search, name, value)
    rng = np.random.default_rng(5)
    tuner = make(rng)
    search = TunerSearch(tuner)
    for _ in range(6):
        assert shortfall_db(tuner, search, random_scattering(tuner.ports, rng)) <= 0.05


def test_coupling_counts():
    rng, tuner, alone = np.random.default_rng(1), relay_l(2, 4), relay_l(1, 4)
    gains = []
    for _ in range(10):
        s = random_scattering(2, rng, 0.7, 0.95)
        waves = isotropic_waves(s)
        joint = TunerSearch(tuner).best(s, waves)
        separate = [TunerSearch(alone).best(s[p, p, None, None], np.eye(1))[0] for p in range(2)]
        losses = [mismatch_loss_db(s_to_z(s), Load.of(tuner.network(k))) for k in (separate, joint)]
        gains.append(losses[0] - losses[1])
    assert min(gains) > -1e-9
    assert max(gains) > 0.1


def test_the_switch_the_receivers_and_the_tuners_loss_count():
    rng = np.random.default_rng(2)
    tuner = random_tuner(2, 12, rng)
    z_receiver = np.array([20 + 30j, 140 - 60j])
    states = list(itertools.product(range(12), repeat=2))
    for _ in range(5):
        s, front = random_scattering(2, rng), random_scattering(4, rng, 0.8, 1.0)
        chains = [
            cascade(front, tuner.network(k), ideal_network(np.diag(z_receiver))) for k in states
        ]
        losses = [mismatch_loss_db(s_to_z(s), Load.of(chain)) for chain in chains]
        best = TunerSearch(tuner, front, z_receiver).best(s, isotropic_waves(s))
        assert best == states[np.argmin(losses)]


@pytest.mark.parametrize("s", [np.eye(3), np.zeros((3, 3)), -np.eye(3)])
def test_an_open_matched_or_shorted_antenna_gives_a_state(s):
    tuner = relay_l(3, 5)
    state = TunerSearch(tuner).best(s.astype(complex), isotropic_waves(s))
    assert np.isfinite(tuner.network(state)).all()
    assert s.any() or np.allclose(tuner.network(state), tuner.network(tuner.through))
