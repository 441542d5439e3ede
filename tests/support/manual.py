# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the Python snippets of a page, among the files that a reader would have."""

import re
import shutil
import textwrap

from gnuradio.antmatch import make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.files.touchstone import write_touchstone

FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Board(dict):
    """Stands for the reader's own relay board."""

    write, read = dict.__setitem__, dict.get


def snippets(page):
    fences = FENCE.findall(page.read_text("utf-8"))
    return [textwrap.dedent(code) for language, code in fences if language in ("python", "py")]


def run_snippets(page, examples):
    """Run a page's snippets in order, in the current folder, and return their names.

    The folder gets ``examples/``, ``antenna.s2p``, and ``rx.sigmf-meta`` with its ``setup.yml``.
    """
    assert main(["simulate", "--frames", "100", "--out", "."]) == 0
    shutil.copytree(examples, "examples", ignore=shutil.ignore_patterns("capture"))
    write_touchstone("antenna.s2p", 2.1e9, z=dipole_array(2, 0.5))
    names = {"__name__": "__main__"}
    if page.stem == "tuners":
        parts = [{"series": ["1 nH", "8 nH"], "name": "l"}, {"shunt": "PE64906", "name": "c"}]
        names |= {"board": Board(), "setup": make_setup(tuner={"circuit": parts})}
    for number, code in enumerate(snippets(page), 1):
        assert not re.search(r"uhd\.(usrp_|find)|soapy\.", code), "mark a radio's code as text"
        exec(compile(code, f"{page.name}, snippet {number}", "exec"), names)
    return names
