# SPDX-License-Identifier: GPL-3.0-or-later
import copy

import numpy as np
import pytest
from gnuradio.antmatch import InputError, load_setup, make_setup
from gnuradio.antmatch.files.touchstone import write_touchstone
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tuner_cases import capacitor_pi, random_tuner

HEAD = """\
frequency: 2.1 GHz
sample_rate: 1 MS/s
rx_antennas: 2
loads: {receive: 50, probe: 467-95j}
"""
PI = [
    {"name": "c1", "shunt": "PE64906"},
    {"series": "3.9 nH", "q": 50},
    {"name": "c2", "shunt": ["0.9 pF", "4.6 pF"], "steps": 32, "q": [40, 13]},
]
PSEMI = {
    "circuit": PI,
    "driver": "psemi",
    "bank": "FP0",
    "clock": 2,
    "data": 3,
    "enable": [{"c1": 4, "c2": 5}, {"c1": 6, "c2": 7}],
}
TEXT = {
    "circuit": PI,
    "driver": "text",
    "device": "no-such-port",
    "set": ["SET {port} {c1} {c2}"],
    "check": [{"send": "GET {port}", "expect": "{c1},{c2}"}],
    "rest": {"c1": 1, "c2": 2},
}
KAT500 = {"driver": "kat500", "device": ["no-such-port", "nor-this"]}


def test_a_circuit_from_a_file(tmp_path):
    (tmp_path / "setup.yml").write_text(
        HEAD
        + """\
tuner:
  circuit:
    - {name: c1, shunt: pe64906, esl: 0}
    - {series: 3.9nH, Q: 50}
    - {name: c2, shunt: [0.9 pF, 4.6 pF], steps: 32, q: [40, 13]}
  rest: [{c1: 1, c2: 2}, {c1: 0x1F, c2: 0}]
  settle: 12 us
  min_interval: 0.5 s
"""
    )
    tuner = load_setup(tmp_path / "setup.yml").tuner
    np.testing.assert_allclose(tuner.model.two_ports, capacitor_pi(2).two_ports)
    assert tuner.rest == (34, 992)
    assert (tuner.timing.settle, tuner.timing.min_interval) == (12e-6, 0.5)
    assert tuner.make_driver is None


def test_measured_states_as_lists_or_as_a_pattern(tmp_path):
    expected = random_tuner(2, 6, np.random.default_rng(0)).two_ports
    names = [[f"p{p}-{a}{b}.s2p" for a in range(2) for b in range(3)] for p in (1, 2)]
    for row, states in zip(names, expected, strict=True):
        for name, s in zip(row, states, strict=True):
            write_touchstone(tmp_path / name, 2.1e9, s=s)

    def read(**keys):
        return make_setup(tuner=keys, base_dir=tmp_path)

    np.testing.assert_allclose(read(touchstone=names).tuner.model.two_ports, expected, atol=1e-9)
    shared = read(touchstone=names[1]).tuner.model
    np.testing.assert_allclose(shared.two_ports, [expected[1]] * 2, atol=1e-9)
    assert shared.controls == {"state": 6}
    setup = read(touchstone="p{port}-{a}{b}.s2p", controls={"a": 2, "b": 3})
    np.testing.assert_allclose(setup.tuner.model.two_ports, expected, atol=1e-9)
    assert len(setup.files) == 12

    write_touchstone(tmp_path / "gain.s2p", 2.1e9, s=np.array([[0, 2], [2, 0]]))
    write_touchstone(tmp_path / "one.s1p", 2.1e9, s=np.zeros((1, 1)))
    for keys, cause in [
        ({"touchstone": [names[0][0], "gain.s2p"]}, "gain.s2p is not passive"),
        ({"touchstone": [names[0][0], "one.s1p"]}, "one.s1p is a 1-port"),
        ({"touchstone": [names[0], names[1][:5]]}, "port 2 needs 6"),
        ({"touchstone": "p1-{a}{b}.s2p", "controls": {"a": 3, "b": 3}}, "no file .*p1-20.s2p"),
        ({"touchstone": "p1-{a}0.s2p", "controls": {"a": 2, "b": 3}}, "lacks the field {b}"),
        ({"touchstone": "{a}.s2p", "controls": {"a": 10**5}}, "limit is 4096"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(**keys)


def test_the_simulator_takes_a_hardware_section_as_it_is():
    assert make_setup(tuner=PSEMI).tuner.make_driver is not None
    assert make_setup(tuner=PSEMI | {"driver": "simulator"}).tuner.make_driver is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"settle": 1}, "either 'circuit' or 'touchstone'"),
        ({"circuit": PI, "setle": 1}, "did you mean 'settle'"),
        ({"circuit": PI, "device": "x"}, "needs a 'driver'"),
        ({"circuit": PI, "driver": "mypackage.Driver"}, "is unknown"),
        ({"circuit": [{"series": "3 nH"}]}, "from 2 to"),
        ({"circuit": [{"series": 3.3e-9}]}, "such as 3.3 nH"),
        ({"circuit": [{"series": ["1 nH", "1 pF"]}]}, "either inductances or"),
        ({"circuit": [{"series": ["-1 nH", "1 nH"]}]}, "plausible"),
        ({"circuit": [{"series": ["1 pF", "2 pF"], "bank": True}]}, "series capacitor of zero"),
        ({"circuit": [{"shunt": "PE64906"}] * 2}, "same name"),
        ({"circuit": [{"shunt": "PE64906", "name": n} for n in "abcde"]}, "not 33554432"),
        ({"circuit": [{"shunt": "PE64906", "name": "port"}]}, "control's name"),
        ({"circuit": [{"shunt": "PE64906", "q": [1, 2, 3]}]}, "one Q"),
        ({"circuit": PI, "rest": {"c1": 32, "c2": 0}}, "at most 31"),
        (KAT500, "1.8 to 54 MHz"),
        (KAT500 | {"circuit": PI}, "needs the controls"),
        (PSEMI | {"data": 2}, "pin 2 is used twice"),
        (PSEMI | {"clock": 12}, "at most 11"),
        (PSEMI | {"enable": [{"c1": 4, "c2": 5}]}, "rx_antennas is 2"),
        (PSEMI | {"circuit": [{"shunt": ["1 pF", "2 pF"]}]}, "has 32 codes"),
        (TEXT | {"device": None}, "either a serial 'device' or a TCP 'address'"),
        (TEXT | {"device": "spy://port?file=x"}, "expected a serial port"),
        (TEXT | {"device": None, "address": "tuner.invalid"}, "host:port"),
        (TEXT | {"device": None, "address": ":5025"}, "host:port"),
        (TEXT | {"set": "SET {port} {c1}"}, "no command sends {c2}"),
        (TEXT | {"set": "SET {c1} {c2}"}, "must send {port}"),
        (TEXT | {"set": "{c1.__class__}"}, "unknown field"),
        (TEXT | {"set": "{c1[0]}"}, "unknown field"),
        (TEXT | {"set": "{c1!r}"}, "cannot be formatted"),
        (TEXT | {"set": "{c1:c}"}, "cannot be formatted"),
        (TEXT | {"set": "{c1:999999999d}"}, "cannot be formatted"),
        (TEXT | {"set": "{c1:{c2}}"}, "cannot be formatted"),
        (TEXT | {"set": "SET {c1"}, "brace is unmatched"),
        (TEXT | {"set": "A\nB"}, "one line"),
        (TEXT | {"open": "INIT {c1}"}, "unknown field"),
        (TEXT | {"check": "GET {port}"}, "nothing is checked"),
        (TEXT | {"labels": {"c1": ["A;RESET"] * 32}}, "one word"),
        (TEXT | {"terminator": "\\n"}, "expected LF"),
    ],
)
def test_mistakes_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_setup(tuner=keys)


def test_psemi_pins_must_be_on_the_radios_header():
    keys = PSEMI | {"data": 11}
    assert make_setup(switch={"device": "x310", "pins": [0]}, tuner=keys).tuner
    with pytest.raises(InputError, match=r"tuner\.data: it must be at most 7"):
        make_setup(switch={"device": "b210", "pins": [0]}, tuner=keys)


def test_psemi_pins_keep_clear_of_the_probe_switch():
    keys = {key: value for key, value in PSEMI.items() if key != "bank"}
    assert make_setup(switch={"device": "x310", "pins": [0, 1]}, tuner=keys).tuner
    with pytest.raises(InputError, match="pin 3 belongs to the probe switch"):
        make_setup(switch={"device": "x310", "pins": [3]}, tuner=PSEMI)


def test_an_error_names_its_line(tmp_path):
    path = tmp_path / "setup.yml"
    path.write_text(HEAD + "tuner:\n  circuit:\n    - shunt: PE64906\n    - series: 3 nT\n")
    with pytest.raises(InputError, match=r"setup.yml, line 8: tuner.circuit\[1\]"):
        load_setup(path)


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 40)
    | st.floats()
    | st.text("{}c1 pF:\0é", max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("c1", max_size=2), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.sampled_from([PSEMI, TEXT]), st.integers(0, 1000), JUNK)
def test_any_value_is_read_or_refused(keys, index, junk):
    keys = copy.deepcopy(keys)
    spots = list(places(keys))
    holder, key = spots[index % len(spots)]
    holder[key] = junk
    try:
        tuner = make_setup(tuner=keys).tuner
    except InputError as error:
        assert str(error).startswith("tuner")
    else:
        assert np.isfinite(tuner.model.network(tuner.rest)).all()
