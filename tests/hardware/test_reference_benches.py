# SPDX-License-Identifier: GPL-3.0-or-later
"""The reference benches meet the accuracy that the manual gives."""

import re

import pytest
from support.benches import BENCHES, ROOT, rms_errors

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize("bench", BENCHES)
def test_a_bench_is_as_accurate_as_the_manual_says(bench, tmp_path, request):
    if bench == "USRP":
        request.getfixturevalue("shared")  # For the switch's data.
    page = (ROOT / "docs/accuracy.md").read_text()
    for known, (error, stated) in rms_errors(bench, range(12), tmp_path).items():
        allowed = float(re.search(rf"^\| {bench} \| {known} \| ([\d.]+) %", page, re.M)[1])
        assert error < allowed and allowed / 2 < stated < 1.2 * allowed, known
