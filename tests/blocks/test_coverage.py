# SPDX-License-Identifier: GPL-3.0-or-later
"""The stated errors are the true ones. benchmarks/error_coverage.py runs more scenes."""

from support.scenes import outcome, summary


def test_the_truth_lies_in_the_stated_region_as_often_as_stated():
    coverage, worst_sigmas, share_ok = summary([outcome(seed) for seed in range(300)])
    assert 0.92 <= coverage <= 0.98
    assert worst_sigmas < 6
    assert share_ok >= 0.95
