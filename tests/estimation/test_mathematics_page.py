# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

from numpy.testing import assert_allclose
from support.manual import snippets

PAGE = Path(__file__).resolve().parents[2] / "docs" / "mathematics.md"


def test_the_snippets_give_what_the_page_says():
    names = {}
    for snippet in snippets(PAGE):
        exec(snippet, names)
    assert_allclose(names["z"].mean(axis=0), names["Z_ANTENNA"], atol=1)
    assert names["probe"].loss_db < 1.001
