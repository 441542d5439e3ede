# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop through the emulated USRP."""

import numpy as np
import pytest
from support.usrp_trials import run_trial

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize(("device", "seconds"), [("b210", 7), ("x310", 2.5)])
def test_the_loop_closes_through_jitter_stalls_and_overflows(device, seconds):
    trial = run_trial(device, seed=1, seconds=seconds)
    assert trial.overflows >= 3 and trial.late_writes > 0
    assert trial.overfills == 0
    assert trial.confirmed > 100 and trial.confirmed_late == 0
    assert trial.error < 0.03
    assert trial.loss_before_db > 3 and trial.loss_after_db < 0.2
    assert trial.left_in_receive


def test_a_run_does_not_depend_on_the_machine():
    first, second = (run_trial("x310", seed=2, seconds=1) for _ in range(2))
    assert np.isfinite(first.error) and first == second


def test_the_writes_follow_the_radios_exact_rate():
    trial = run_trial("x310", seed=3, seconds=1.5, rate_error=2e-4)
    assert trial.confirmed > 50 and trial.confirmed_late == 0 and trial.error < 0.03


@pytest.mark.parametrize(
    ("device", "filter_delay", "stated"),
    [*(("x310", d, 0) for d in (0, 5, 12, 20, 33, 40, 47, 60)), ("b210", 57, 0), ("x310", 10, 25)],
)
def test_the_tagger_learns_the_filters_delay(device, filter_delay, stated):
    seconds = 5 if device == "b210" else 1.8
    trial = run_trial(device, filter_delay, seconds, filter_delay=filter_delay, delay=stated)
    assert trial.error < 0.01 and trial.loss_after_db < 0.2
    assert trial.switch_delay == pytest.approx(filter_delay - stated, abs=2)
