# SPDX-License-Identifier: GPL-3.0-or-later
"""The setup file's switch section."""

import pytest
from gnuradio.antmatch import InputError, load_setup, make_setup

pytestmark = pytest.mark.hardware

FILE = """\
frequency: 2.1 GHz
sample_rate: 1e6
rx_antennas: 1
frame: {schedule: [receive, open, short, receive]}
loads: {receive: {z: 50}, open: {z: 500}, short: {z: 5}}
switch:
  device: X310
  pins: [3, 0]
  latency: 2 ms
  levels:
    short: [1, 1]
    receive: [0, 1]
    open: [1, 0]
"""


def load(tmp_path, text):
    (tmp_path / "setup.yaml").write_text(text)
    return load_setup(tmp_path / "setup.yaml").switch


def test_levels_follow_the_pins_and_the_schedule(tmp_path):
    switch = load(tmp_path, FILE)
    assert (switch.mask, switch.patterns) == (0b1001, (0b0001, 0b1000, 0b1001))
    assert (switch.bank, switch.queue, switch.latency) == ("FP0A", 100, 0.002)
    assert switch.lead_time == pytest.approx(5 * 0.002 + 3 * 0.002048)


def test_two_loads_default_to_low_and_high():
    switch = make_setup(switch={"device": "b210", "pins": 2}).switch
    assert (switch.bank, switch.queue, switch.patterns) == ("FP0", 2, (0, 4))


def test_a_radio_without_a_preset():
    switch = make_setup(switch={"bank": "int0", "queue": 8, "pins": [31], "mboard": 1}).switch
    assert (switch.bank, switch.queue, switch.mask, switch.mboard) == ("INT0", 8, 2**31, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("X310", "b210", "line 6.*3 times a frame.*holds 2"),
        ("X310", "x31", "line 7.*did you mean 'x310'"),
        ("  device: X310\n", "", "name a 'device'"),
        ("[3, 0]", "[3, 12]", "line 8.*at most 11"),
        ("[3, 0]", "[3, 3]", "line 8.*once"),
        ("latency: 2 ms", "latancy: 2 ms", "line 9.*did you mean 'latency'"),
        ("latency: 2 ms", "latency: 2", "line 9.*at most 0.2 s"),
        ("latency: 2 ms", "lead_time: 5 ms", "line 9.*at least 0.0241 s"),
        ("latency: 2 ms", "lead_time: 30", "over the limit"),
        ("latency: 2 ms", "queue: 200", "line 9.*at most 100"),
        ("latency: 2 ms", "bank: 'F P0'", "line 9.*GPIO bank"),
        ("open: [1, 0]", "open: [0, 1]", "line 13.*select 'receive'"),
        ("open: [1, 0]", "open: 10", "line 13.*list of 2 levels"),
        ("open: [1, 0]", "open: [2, 0]", "line 13.*at most 1"),
        ("open: [1, 0]", "opne: [1, 0]", "line 13.*did you mean 'open'"),
        ("    open: [1, 0]\n", "", "'open' is missing"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, FILE.replace(old, new))
