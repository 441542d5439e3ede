# SPDX-License-Identifier: GPL-3.0-or-later
"""The examples on the page about tuners. No device is opened."""

import re
from pathlib import Path

import pytest
import yaml
from gnuradio.antmatch import TunerError, make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import emitted_waves, mismatch_loss_db, with_hand
from gnuradio.antmatch.circuit.waves import z_to_s
from gnuradio.antmatch.tuning.search import search_for
from support.nec import nec_impedance

DOCS = Path(__file__).resolve().parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("text", examples("tuners.md", "yaml"))
def test_each_tuner_section_is_read(text):
    assert make_setup(yaml.safe_load(text)).tuner.model.controls


def in_examples(name):
    return re.sub(r"(?m)^#(tuner|  )", r"\1", (DOCS.parent / "examples/usrp" / name).read_text())


HAND = with_hand(dipole_array(2, 0.5))


@pytest.mark.parametrize(
    ("text", "antennas", "least_db"),
    [
        (examples("tuners.md", "yaml")[0], lambda: HAND, 4.1),
        (examples("tuners.md", "yaml")[2], lambda: nec_impedance(2, 0.1), 2),
        (examples("tuners.md", "yaml")[4], lambda: HAND, 3),
        (examples("tuners.md", "yaml")[5], lambda: HAND, 1),
        (in_examples("setup.yaml"), lambda: HAND, 1.5),
        (in_examples("bridge.yaml"), lambda: dipole_array(2, 0.05), 0.5),
    ],
    ids=["first", "bridge", "psemi", "text", "usrp", "usrp bridge"],
)
def test_each_example_tuner_helps_its_antenna(text, antennas, least_db):
    setup, z = make_setup(yaml.safe_load(text)), antennas()
    model, s = setup.tuner.model, z_to_s(z)
    best = search_for(model, setup.networks["receive"]).best(s, emitted_waves(s))
    without, tuned = (mismatch_loss_db(z, setup.loads(n)[0]) for n in (None, model.network(best)))
    assert without - tuned > least_db


def test_the_own_driver_sets_and_checks_its_board():
    class Board(dict):
        write, read = dict.__setitem__, dict.get

    board = Board()
    names = {"setup": make_setup(yaml.safe_load(examples("tuners.md", "yaml")[1])), "board": board}
    exec(examples("tuners.md", "python")[0], names)
    driver = names["RelayBoard"](board)
    driver.apply(({"l": 3, "c": 17},))
    assert board == {0: 0x311}
    with pytest.raises(TunerError, match="port 1"):
        driver.verify(({"l": 3, "c": 18},))
