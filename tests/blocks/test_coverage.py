# SPDX-License-Identifier: GPL-3.0-or-later
"""The stated errors are the true ones. benchmarks/error_coverage.py runs more scenes."""

import pytest
from support.scenes import outcome, summary


@pytest.mark.parametrize(("bench", "least_ok"), [(False, 0.95), (True, 0.9)])
def test_the_truth_lies_in_the_stated_region_as_often_as_stated(bench, least_ok):
    coverage, worst_sigmas, share_ok = summary([outcome(seed, bench) for seed in range(300)])
    assert 0.91 <= coverage <= 0.98  # Three standard deviations of 300 draws below 95 %.
    assert worst_sigmas < 6
    assert share_ok >= least_ok
