# SPDX-License-Identifier: GPL-3.0-or-later
import re
from pathlib import Path

from numpy.testing import assert_allclose

PAGE = Path(__file__).resolve().parents[2] / "docs" / "mathematics.md"


def test_the_snippets_run_in_order():
    names = {}
    for snippet in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        exec(snippet, names)
    assert_allclose(names["z"].mean(axis=0), names["Z_ANTENNA"], atol=1)
    assert names["probe"].loss_db < 1.001
