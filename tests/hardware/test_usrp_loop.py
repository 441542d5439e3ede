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


def test_the_filters_delay_must_be_in_the_setup():
    assert run_trial("x310", seed=4, seconds=1.5, filter_delay=25, delay=25).error < 0.03
    assert run_trial("x310", seed=4, seconds=1.5, filter_delay=25).status != "ok"
