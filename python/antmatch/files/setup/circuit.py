# SPDX-License-Identifier: GPL-3.0-or-later
"""A ``circuit`` in a setup file: the list of parts that describes a load or a tuner."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...circuit import stock
from ...circuit.networks import attenuator, from_two_ports
from ...circuit.parts import Block, Branch, Bridge, Element, Line, Part, every_part, two_ports
from ...circuit.tuner_models import CAPACITOR_ESL, CAPACITORS, bank
from ...circuit.waves import MAX_ANTENNAS, MOST_PASSIVE_GAIN, SPEED_OF_LIGHT, Z0, largest_gain
from ...errors import InputError
from ..quantities import format_quantity, format_value, parse_number
from ..section import Key, Section, fold
from ..text import shorten
from ..touchstone import Measurement
from .measured import read_file_entry, unmeasured_error

MAX_PARTS = 16
MAX_SWITCH_PARTS = 256
"""Of all the loads on one port, those in branches included."""

_MOST_NESTED = 2
_ENDS = {"open": 1, "short": -1}
_KINDS = ("series", "shunt", "line", "attenuator", "touchstone", "branch", "bridge")
_NAMES = {"H": "l", "F": "c", "ohm": "r"}
_PLAUSIBLE = {"H": (1e-18, 1e-1), "F": (1e-18, 1e-1), "ohm": (1e-6, 1e9)}
BLOCK_TOLERANCE = 0.02  # An assumption, as is that of a line.
_DEFAULT_TOLERANCE = stock.TOLERANCE | {"line": 0.02, "block": BLOCK_TOLERANCE}
_CHIP_TOLERANCE = 0.2  # The wider limit in the PE64906's data sheet.


@dataclass(frozen=True, eq=False)
class CircuitLoad:
    """The model of a load with a circuit on each port.

    Attributes:
        written: The first port's list.
        span: The frequencies between which the circuit holds.
    """

    circuits: Sequence[Sequence[Element]]
    written: Section
    span: tuple[float, float]

    def __call__(self, frequency: float) -> Array:
        if not self.span[0] <= frequency <= self.span[1]:
            low, high, asked = (format_quantity(f, "Hz") for f in (*self.span, frequency))
            raise InputError(f"the probe is made for {low} to {high}, and not for {asked}")
        return from_two_ports([two_ports(circuit, frequency)[0] for circuit in self.circuits])


class NamedParts:
    """Makes one physical part of those with one name and value, on one port of different loads."""

    def __init__(self, frequency: float) -> None:
        self._frequency = frequency
        self._known: dict[tuple[int, str], list[Element]] = defaultdict(list)
        self._counts = Counter[int]()

    def unify(self, port: int, circuit: Sequence[Element]) -> list[Element]:
        """Return a load's parts, with those that an earlier load has too replaced by that one's."""
        parts: list[Element] = []
        for part in circuit:
            self._counts[port] += 1
            if self._counts[port] > MAX_SWITCH_PARTS:
                raise InputError(f"the loads have over {MAX_SWITCH_PARTS} parts on one port")
            if isinstance(part, Branch):
                part = replace(part, parts=self.unify(port, part.parts))
            known, s = self._known[port, fold(part.name)], part.two_ports(self._frequency)
            same = (
                other
                for other in known
                if other not in parts and np.allclose(other.two_ports(self._frequency), s)
            )
            parts.append(next(same, part))
            if part.name and parts[-1] is part:
                known.append(part)
        return parts


def read_circuit(
    circuit: Section, frequency: float, *, fixed: bool = False, depth: int = 0
) -> list[Element]:
    """Return a list's parts. ``fixed`` refuses those with a control."""
    if not 1 <= len(circuit) <= MAX_PARTS:
        raise circuit.error(f"list from 1 to {MAX_PARTS} parts")
    parts = [_read_element(circuit.section(i), frequency, depth) for i in circuit]
    for index, part in enumerate(parts):
        if fixed and len(part.values) > 1:
            raise circuit.error("only a part in a tuner's own path can have several values", index)
        if fixed and isinstance(part, Bridge):
            raise circuit.error("only a tuner's own path can have a bridge", index)
        with circuit.blame(index):
            part.two_ports(frequency)
    return parts


def known_span(circuit: Sequence[Element]) -> tuple[float, float]:
    """Return the lowest and the highest frequency at which all of a circuit's parts are known."""
    spans = [part.span for part in every_part(circuit) if isinstance(part, Block)]
    lows, highs = zip((0, np.inf), *spans, strict=True)
    return max(lows) * (1 - 1e-10), min(highs) * (1 + 1e-10)


def part_keys(part: Part) -> dict[str, str]:
    """Return the keys from which ``read_circuit`` makes a fixed part."""
    keys = {"shunt" if part.shunt else "series": format_value(part.values[0], part.unit)}
    if not part.resistor:
        keys["q"] = f"{part.q:g}"
    for key, value, unit in (("esl", part.esl, "H"), ("cp", part.cp, "F")):
        if np.any(value):
            keys[key] = format_value(np.max(value), unit)
    share = np.max(part.tolerance)
    amount = format_value(share * part.values[0], part.unit)
    return keys | {"tolerance": f"{100 * share:g} %" if share <= 0.05 else amount}


def check_control_name(section: Section, key: Key, name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name) or name in ("port", "index"):
        cause = "a control's name has lower-case letters, digits and _, and is not port or index"
        raise section.error(cause, key)
    return name


def _read_element(part: Section, frequency: float, depth: int) -> Element:
    if not any(kind in part for kind in _KINDS):
        part.allow(*_KINDS, "name", "q", "steps", "bank", "tolerance")
    if (kind := part.either(*_KINDS)) == "line":
        return _read_line(part, frequency)
    if kind == "branch":
        part.allow("branch", "end", "name")
        if depth == _MOST_NESTED:
            raise part.error(f"branches can be nested {_MOST_NESTED} deep", "branch")
        parts = read_circuit(part.sequence("branch"), frequency, fixed=True, depth=depth + 1)
        return Branch(part.text("name", ""), parts, _ENDS[part.choice("end", _ENDS)])
    if kind == "bridge":
        listed = part.sequence("between")
        between = [listed.integer(i, low=1, high=MAX_ANTENNAS) - 1 for i in listed]
        if len(between) != 2 or between[0] == between[1]:
            raise listed.error("list two different ports, as in [1, 2]")
        return Bridge(**vars(_read_lumped(part, kind)), between=(between[0], between[1]))
    return _read_lumped(part, kind) if kind in ("series", "shunt") else _read_block(part)


def _read_lumped(part: Section, key: str) -> Part:
    common = (key, "name", "q", "esl", "cp", "tolerance", *["between"] * (key == "bridge"))
    chip = {fold(name): name for name in CAPACITORS}.get(fold(part.raw(key)), "")
    q: Array | float
    if chip:
        part.allow(*common)
        unit, (values, q) = "F", CAPACITORS[chip]
    else:
        part.allow(*common, "srf", "steps", "bank")
        unit, values = _read_values(part, key)
        q = stock.Q[unit]
    if "q" in part:
        given = part.sequence("q")
        qs = [given.number(i, low=0.1, high=1e12) for i in given]
        if unit == "ohm":
            raise given.error("a resistor has no Q")
        if len(qs) not in (1, 2, len(values)):
            raise given.error("give one Q, those of the first and last code, or one for each code")
        q = np.array(qs) if len(qs) == len(values) else np.geomspace(qs[0], qs[-1], len(values))
    strays = {
        "esl": part.number("esl", CAPACITOR_ESL.get(chip, 0.0), unit="H", low=0, high=1e-3),
        "cp": part.number("cp", 0.0, unit="F", low=0, high=1e-6),
    }
    if "srf" in part:
        stray = "cp" if unit == "H" else "esl"
        if unit == "ohm" or len(values) > 1 or not values[0] or stray in part:
            cause = f"this goes with one inductance or capacitance, in place of '{stray}'"
            raise part.error(cause, "srf")
        omega = 2 * np.pi * part.number("srf", unit="Hz", low=1e3, high=1e13)
        strays[stray] = 1 / (omega**2 * values[0])
    parse = partial(parse_tolerance, unit=unit, size=values.max())
    name = part.text("name", ("bridge" if key == "bridge" else _NAMES[unit]) * (len(values) > 1))
    return Part(
        check_control_name(part, "name", name) if len(values) > 1 else name,
        shunt=key != "series",
        inductor=unit == "H",
        values=values,
        q=q,
        resistor=unit == "ohm",
        esl=strays["esl"],
        cp=strays["cp"],
        tolerance=part.parse(
            "tolerance", parse, _CHIP_TOLERANCE if chip else _DEFAULT_TOLERANCE[unit]
        ),
    )


def _read_values(part: Section, key: str) -> tuple[str, Array]:
    listed = part.sequence(key)
    entries = [listed.parse(i, _parse_value) for i in listed]
    units, values = {unit for unit, _ in entries}, [value for _, value in entries]
    if len(units) != 1:
        raise part.error("list either inductances or capacitances or resistances", key)
    if "steps" in part:
        if len(values) != 2 or "bank" in part:
            raise part.error("this goes with a list of the first and the last value", "steps")
        steps = part.integer("steps", low=2, high=2**16)
        return units.pop(), np.linspace(values[0], values[1], steps)
    if part.flag("bank", False):
        if len(values) > 16:
            raise part.error("a bank has at most 16 parts", key)
        return units.pop(), bank(values)
    return units.pop(), np.array(values)


def _parse_value(value: object) -> tuple[str, float]:
    text = str(value).strip()
    unit = "ohm" if text.lower().endswith(("ohm", "ohms", "ω")) else text[-1:].upper()
    if unit not in _PLAUSIBLE:
        examples = f"3.3 nH, 10 pF or 100 ohm, or {' or '.join(CAPACITORS)}"
        raise InputError(f"{shorten(value)} is not a value such as {examples}")
    number, (low, high) = parse_number(text, unit), _PLAUSIBLE[unit]
    if not (number == 0 or low <= number <= high):
        raise InputError(f"{shorten(value)} is not a plausible part")
    return unit, number


def parse_tolerance(value: object, unit: str = "", size: float = 0.0) -> float:
    """Return a fraction, from a fraction, a percentage, or an amount of a part's ``size``."""
    text = str(value).strip().removeprefix("±")
    if text.endswith("%"):
        share = parse_number(text, "%") / 100
    elif size and text[-1:].isalpha():
        share = parse_number(text, unit) / size
    else:
        share = parse_number(text)
    if not 0 <= share < 1:
        raise InputError(f"{shorten(value)} is not from 0 to under 100 %; write 5 % or 0.05")
    return share


def _read_line(part: Section, frequency: float) -> Line:
    part.allow("line", "name", "z", "velocity", "loss", "stub", "tolerance")
    unit, size = part.parse("line", parse_extent)
    if (unit == "m") != ("velocity" in part):
        raise part.error("a length needs a 'velocity', such as 0.66; a delay or an angle has none")
    if unit == "m":
        size /= SPEED_OF_LIGHT * part.number("velocity", low=0.01, high=1)
    in_time = str(part.raw("tolerance")).strip().endswith("s") if "tolerance" in part else False
    return Line(
        part.text("name", ""),
        np.array([size / (360 * frequency) if unit == "deg" else size]),
        part.number("z", Z0, unit="ohm", low=1, high=1e4),
        part.number("loss", 0.0, unit="dB", low=0, high=100) / np.sqrt(frequency),
        part.choice("stub", ("open", "short"), None),
        0.0 if in_time else part.parse("tolerance", parse_tolerance, _DEFAULT_TOLERANCE["line"]),
        part.parse("tolerance", _parse_delay_tolerance) if in_time else 0.0,
    )


def _parse_delay_tolerance(value: object) -> float:
    return parse_extent(str(value).strip().removeprefix("±"))[1]


def parse_extent(value: object) -> tuple[str, float]:
    """Return the unit of a line's length, which is "m", "s" or "deg", and its size."""
    text = str(value).strip().replace("°", "deg")
    for ending, unit, scale in (("cm", "m", 0.01), ("m", "m", 1), ("s", "s", 1), ("deg", "deg", 1)):
        if text.lower().endswith(ending):
            size = scale * parse_number(text, ending)
            if 0 <= size <= {"m": 1e4, "s": 1e-4, "deg": 1e6}[unit]:
                return unit, size
    raise InputError(f"{shorten(value)} is not a line such as 30 mm, 150 ps or 90 deg")


def _read_block(part: Section) -> Block:
    name = part.text("name", "")
    tolerance = part.parse("tolerance", parse_tolerance, _DEFAULT_TOLERANCE["block"])
    if "attenuator" in part:
        part.allow("attenuator", "name", "tolerance")
        passed = 10 ** (-part.number("attenuator", unit="dB", low=0, high=200) / 20)
        return Block(name, lambda _: attenuator(passed), tolerance, s21_scale=passed)
    part.allow("touchstone", "ports", "name", "tolerance")
    entry = read_file_entry(part, "touchstone", Section.path)
    with part.blame("touchstone"):
        measured = Measurement(*entry)
        if measured.ports == 1 or (measured.ports > 2 and "ports" not in part):
            advice = "give a two-port, or name a path through more, as in 'ports: [1, 2]'"
            raise InputError(f"{measured.name} is a {measured.ports}-port; {advice}")
    listed = part.sequence("ports", required=False)
    path = [listed.integer(i, low=1, high=measured.ports) - 1 for i in listed]
    if "ports" in part and (len(path) != 2 or path[0] == path[1]):
        raise listed.error("list the port that faces the antenna, and another")
    path = path or [0, 1]
    if set(path) & set(measured.unmeasured):
        raise part.error(str(unmeasured_error(measured)), "touchstone")
    return Block(name, partial(_path_at, measured, path), tolerance, span=measured.span)


def _path_at(measured: Measurement, path: Sequence[int], frequency: float) -> Array:
    """Return the two-port between two ports, with the others ended in 50 ohms."""
    s = measured(frequency)[np.ix_(path, path)]
    if largest_gain(s) > MOST_PASSIVE_GAIN:
        raise InputError(f"{measured.name} is not passive")
    return s
