# SPDX-License-Identifier: GPL-3.0-or-later
"""The cycle of a free-running switch, on samples made here in NumPy."""

import numpy as np
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.sync.cycle_tracker import CycleTracker
from support.ambient import CYCLE, RATE, ambient_link, narrow_noise

FRAME, PERIOD = ambient_link().frame, 211
LOADS = np.repeat([0, 1, 0, 1], [dwell for _, dwell in CYCLE])


def switched(count, start, ppm, gain):
    rng = np.random.default_rng(0)
    places = np.floor((np.arange(count) + 0.5 - start) / (1 + ppm * 1e-6)).astype(int) % PERIOD
    signal = narrow_noise(count, rng, 0.1, 0.01) * np.where(LOADS[places], gain, 1)
    return (signal + 0.1 * complex_normal(rng, (1, count))).astype(np.complex64)


def starts(samples, piece=10**9):
    tracker = CycleTracker(FRAME, RATE)
    events = [tracker.push(samples[:, k : k + piece]) for k in range(0, samples.shape[1], piece)]
    return np.array([start for event in events for run in event.runs for start in run.starts])


def off(ticks, start, ppm):
    period = PERIOD * (1 + ppm * 1e-6)
    return np.abs((ticks - start + period / 2) % period - period / 2)


@pytest.mark.parametrize("ppm", [-200, 0, 130, 200])
@pytest.mark.parametrize("gain", [0.6, 1.3j, np.exp(0.8j)])
def test_the_start_is_found_and_followed(ppm, gain):
    found = starts(switched(600_000, 77.3, ppm, gain))
    assert len(found) > 75 and off(found, 77.3, ppm)[2:].max() < 1.5
    assert off(found, 77.3, ppm)[:2].max() < 3  # These come before the drift is known.


def test_the_result_does_not_depend_on_how_the_stream_is_cut():
    samples = switched(200_000, 5, 90, 0.6)
    assert len(starts(samples)) > 20
    np.testing.assert_array_equal(starts(samples, 1777), starts(samples))


def test_a_jump_in_the_cycle_is_followed():
    found = starts(np.hstack([switched(300_000, 0, 0, 0.6), switched(400_000, 90, 0, 0.6)]))
    late = found[found > 450_000]
    assert len(late) > 30 and off(late, 300_090, 0).max() < 1


def test_a_switch_that_stands_still_gives_no_frames():
    assert not len(starts(switched(1_500_000, 0, 0, 1)))


@pytest.mark.parametrize(
    ("cycle", "cause"),
    [
        ([["receive", 50], ["probe", 50]], "looks the same with its loads exchanged"),
        ([["receive", 50], ["probe", 9]], "dwell of 9 samples is too short"),
        ([["receive", 50], ["receive", 70]], "at least two loads"),
        ([["receive", 50], ["prbe", 70]], "did you mean 'probe'"),
        ([["receive", 50], ["probe"]], r"expected \[load, dwell"),
    ],
)
def test_a_cycle_that_cannot_work_is_refused(cycle, cause):
    with pytest.raises(InputError, match=cause):
        ambient_link(cycle=cycle)
