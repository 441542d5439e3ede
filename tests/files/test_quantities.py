# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.files.quantities import parse_impedance, parse_integer, parse_number
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.mark.parametrize(
    ("unit", "value", "texts"),
    [
        (
            "Hz",
            2.1e9,
            ["2.1e9", "2.1E+09", "2.1 GHz", "2.1ghz", "2100 mhz", "2.1G", "2 100 000 000"],
        ),
        ("S/s", 1e6, ["1 MS/s", "1 Msps", "1 MHz", "1000 kSa/s", "1_000_000", "1,000,000"]),
        ("s", 5e-6, ["5 us", "5 µs", "5 μs", "0.005 ms", "0.005 MS", "5e-6 seconds"]),
        ("F", 4.7e-12, ["4.7 pF", "4.7p", "4700 fF"]),
        ("ohm", 2e6, ["2 MΩ", "2000 kohm", "2M"]),
        ("dB", -3.0, ["-3 dB", "−3dB", "-3"]),
    ],
)
def test_numbers(unit, value, texts):
    assert [parse_number(text, unit) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    "text", ["2,1 GHz", "2.1 GB", "2.1 s", "nan", ".inf", "1e999", "", "10³", True]
)
def test_unclear_numbers_are_refused(text):
    with pytest.raises(InputError):
        parse_number(text, "Hz")


def test_integers():
    assert [parse_integer(t) for t in ("010", "0x0A", "0b1010", "1e1", "10.0", 10.0)] == [10] * 6
    with pytest.raises(InputError, match="whole"):
        parse_integer("10.5")


@pytest.mark.parametrize(
    ("value", "texts"),
    [
        (
            50 + 20j,
            ["50+20j", "50+j20", "50 + J 20", "(50+20j)", "j20+50", "50+20*i Ω", "5e1+2e+1j"],
        ),
        (50 - 20j, ["50 - 20i", "50−j20 ohms", "50 – j*20"]),
        (-1j, ["-j", "0-1j"]),
        (1500 + 0j, ["1.5k", "1.5 kΩ", "1 500"]),
    ],
)
def test_impedances(value, texts):
    assert [parse_impedance(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    "text",
    [
        "50 20j",
        "50+20",
        "50j20",
        "j1+j2",
        "50,5",
        "50+",
        "inf",
        "5 0",
        "50 120j",
        "5 100 J",
        "220 100",
    ],
)
def test_unclear_impedances_are_refused(text):
    with pytest.raises(InputError):
        parse_impedance(text)


@settings(derandomize=True, database=None)
@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_python_writes_what_is_read(z):
    assert parse_impedance(repr(z)) == z
