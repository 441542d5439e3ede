# SPDX-License-Identifier: GPL-3.0-or-later
from numpy.testing import assert_allclose
from support.companion import EXAMPLES, ROOT
from support.manual import run_snippets


def test_the_snippets_give_what_the_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_snippets(ROOT / "docs/mathematics.md", EXAMPLES)
    assert_allclose(names["z"].mean(axis=0), names["Z_ANTENNA"], atol=1)
    assert_allclose(names["network"].z.mean(axis=0), names["dipoles"], atol=2)
    assert names["probe"].loss_db < 1.001
