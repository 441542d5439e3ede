# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.antmatch import InputError, make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import conjugate_tuner, with_hand
from gnuradio.antmatch.circuit.networks import Load
from gnuradio.antmatch.estimation.bounds import Conditions, impedance_bound
from gnuradio.antmatch.estimation.probe import STRUCTURES, assess_probe, choose_probe, design_probe
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.paper.example import Z_ANTENNA, Z_PROBE, Z_RECEIVE, example_conditions
from numpy.testing import assert_allclose
from support import paper_oracle as oracle

RECEIVE = Load.ideal(Z_RECEIVE)
PAPER = example_conditions(10)


def decibels(probe):
    return 20 * np.log10(probe.bound.relative_error)


def test_the_best_probe_for_the_papers_antenna():
    probe = design_probe(Z_ANTENNA, RECEIVE, PAPER)
    assert_allclose(probe.load.z, (467 - 95j) * np.eye(2), atol=1)
    printed = assess_probe(Z_ANTENNA, RECEIVE, Load.ideal(Z_PROBE), PAPER)
    assert decibels(printed) - decibels(probe) == pytest.approx(11.9, abs=0.05)


@pytest.mark.parametrize("z", [50, 36 + 21j, 300, 10 - 100j, 2 + 500j, 0.3 - 8j, 2000 - 900j])
@pytest.mark.parametrize("cap", [None, 0.5])
def test_no_probe_on_a_fine_grid_is_better(z, cap):
    antenna, receive = np.array([[z]]), Load.ideal(np.array([[50]]))
    found = design_probe(antenna, receive, max_loss_db=cap)
    steps = np.linspace(-7, 7, 100)
    grid = z.real * (np.exp(steps[:, None]) + 1j * np.sinh(steps)).ravel() - 1j * z.imag
    others = assess_probe(antenna, receive, Load.ideal(grid[:, None, None]), Conditions())
    assert decibels(found) <= decibels(others)[others.loss_db <= (cap or np.inf)].min() + 1e-3
    assert found.loss_db <= (cap or np.inf) + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_more_freedom_gives_a_better_probe(seed):
    z, receive = (
        oracle.passive_impedance(np.random.default_rng(seed), 3),
        Load.ideal(50 * np.eye(3)),
    )
    common, per_port, coupled = (design_probe(z, receive, structure=s) for s in STRUCTURES)
    assert decibels(common) > decibels(per_port) > decibels(coupled)
    assert_allclose(common.load.z, common.load.z[0, 0] * np.eye(3), atol=1e-6)
    assert_allclose(per_port.load.z, per_port.load.z * np.eye(3), atol=1e-6)


def test_the_cap_trades_the_impedance_against_the_channel():
    probes = [design_probe(Z_ANTENNA, RECEIVE, PAPER, max_loss_db=cap) for cap in (0.2, 1, 2)]
    assert_allclose([probe.loss_db for probe in probes], [0.2, 1, 2], atol=1e-4)
    assert np.all(np.diff([decibels(probe) for probe in probes]) < 0)
    assert np.all(np.diff([probe.channel_loss_db for probe in probes]) > 0)


def test_the_losses_of_one_antenna_by_hand():
    receive, probe = (Load.ideal(np.array([[z]])) for z in (50, 450))
    result = assess_probe(np.array([[50]]), receive, probe, Conditions(snr_db=60))
    assert result.loss_db == pytest.approx(-10 * np.log10(0.36))
    assert result.channel_loss_db == pytest.approx(10 * np.log10(2 / 1.36))


def test_one_probe_for_several_antennas():
    antennas = np.stack([Z_ANTENNA, with_hand(Z_ANTENNA)])
    joint = decibels(design_probe(antennas, RECEIVE)).mean()
    for z in antennas:
        own = design_probe(z, RECEIVE).load
        assert joint < decibels(assess_probe(antennas, RECEIVE, own, Conditions())).mean()
    assert design_probe(antennas, RECEIVE, max_loss_db=1).loss_db.max() <= 1 + 1e-6


def test_choosing_among_states():
    states = [Load.ideal(z * np.eye(2)) for z in (50, 25, 200 - 50j, 450 - 90j, 3000)]
    states.append(Load(np.eye(2), np.zeros((2, 2))))
    assert choose_probe(Z_ANTENNA, RECEIVE, states, PAPER).load is states[3]
    assert choose_probe(Z_ANTENNA, RECEIVE, states, PAPER, max_loss_db=1).load is states[2]
    lossy = Load(states[3].gamma, 0.3 * states[3].transfer)
    assert choose_probe(Z_ANTENNA, RECEIVE, [lossy, states[2]], PAPER).load is states[2]


@pytest.mark.parametrize(
    "z",
    [
        Z_ANTENNA,
        with_hand(Z_ANTENNA),
        dipole_array(2, 0.1),
        dipole_array(4, 0.3),
        *(np.array([[z]]) for z in (50, 36 + 21j, 300, 10 - 100j, 20 + 80j, 130 - 139j)),
    ],
)
def test_the_default_probe_serves_typical_antennas_before_and_after_a_match(z):
    setup = make_setup(rx_antennas=len(z))
    conditions = Conditions(setup.frame, snr_db=20, frames=100)
    for tuner in (None, conjugate_tuner(z)):
        assert impedance_bound(z, setup.loads(tuner), conditions).relative_error < 0.008


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: design_probe(Z_ANTENNA, RECEIVE, structure="free"), "per-port"),
        (lambda: design_probe(Z_ANTENNA, RECEIVE, max_loss_db=np.nan), "0 dB or more"),
        (lambda: design_probe(Z_ANTENNA * np.nan, RECEIVE), "finite"),
        (lambda: design_probe(np.eye(3), RECEIVE), "all be"),
        (lambda: design_probe(Z_ANTENNA, RECEIVE, Conditions(Frame(schedule="abc"))), "two loads"),
        (lambda: design_probe(Z_ANTENNA, Load.ideal(Z_ANTENNA.conj()), max_loss_db=0), "gentlest"),
        (lambda: choose_probe(Z_ANTENNA, RECEIVE, []), "at least one"),
        (lambda: choose_probe(Z_ANTENNA, RECEIVE, [RECEIVE]), "must differ"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
