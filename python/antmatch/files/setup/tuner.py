# SPDX-License-Identifier: GPL-3.0-or-later
"""The setup file's ``tuner`` section. Reading it opens no device."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...circuit import tuner_models
from ...circuit.tuner import State, Tuner, count_states
from ...circuit.tuner_models import CAPACITORS, Part
from ...circuit.waves import MOST_PASSIVE_GAIN, largest_gain, make_passive
from ...errors import InputError
from ...hardware.gpio_switch import GpioSwitch
from ...hardware.supervisor import Timing
from ...hardware.template import Template
from ...link.link import Link
from ..quantities import format_quantity, parse_number
from ..section import Key, Section, fold
from ..text import shorten
from ..touchstone import Measurement
from .loads import read_file_entry, unmeasured_error
from .tuner_driver import DRIVER_KEYS, DriverFactory, read_driver

MAX_PARTS = 16
MAX_MEASURED_STATES = 4096

_KEYS = ("circuit", "reversible", "touchstone", "controls", "rest", "driver")
_TIMING_KEYS = ("settle", "min_interval", "poll")
_TIMINGS = {"kat500": Timing(min_interval=1.0), "psemi": Timing(settle=0.01)}
_DEFAULT_Q = {"H": 50, "F": 200}
_KAT500_SPAN = (1.8e6, 54e6)

Span = tuple[float, float]
States = Callable[[float], Tuner]
_Entry = tuple[Path, Path | None, str | None]


@dataclass(frozen=True, eq=False)
class TunerSetup:
    """The ``tuner`` section.

    Attributes:
        states: Gives the states at a frequency.
        span: The lowest and the highest frequency at which they are known.
        frequency: That of ``model``.
        rest: The state at the start and in bypass.
        timing: Settling time, rate limit and polling.
        make_driver: Returns the driver, given a way to write GPIO pins. None for the simulator.
    """

    states: States
    span: Span
    frequency: float
    rest: State
    timing: Timing
    make_driver: DriverFactory | None

    @cached_property
    def model(self) -> Tuner:
        """The states. There can be a million, so they are worked out on first use."""
        return self.states(self.frequency)

    def at(self, frequency: float) -> "TunerSetup":
        if not self.span[0] <= frequency <= self.span[1]:
            low, high, asked = (format_quantity(f, "Hz") for f in (*self.span, frequency))
            raise InputError(f"the tuner is known from {low} to {high}, and not at {asked}")
        return replace(self, frequency=frequency)


def read_tuner(section: Section, link: Link, switch: GpioSwitch | None) -> TunerSetup:
    """Read the section. The simulator passes over other drivers' keys, so one word swaps them."""
    driver = section.choice("driver", DRIVER_KEYS, "simulator")
    section.allow(*_KEYS, *_TIMING_KEYS, *DRIVER_KEYS[driver])
    for key in DRIVER_KEYS["simulator"]:
        if key in section and "driver" not in section:
            raise section.error("this key needs a 'driver'", key)
    states, span = _read_states(section, link, driver)
    with section.blame("touchstone" if "touchstone" in section else "circuit"):
        model = states(link.frequency)
    usual = _TIMINGS.get(driver, Timing())
    timing = Timing(
        settle=section.number("settle", usual.settle, unit="s", low=0, high=600),
        min_interval=section.number("min_interval", usual.min_interval, unit="s", low=0, high=1e5),
        poll=section.number("poll", usual.poll, unit="s", low=0.01, high=1e5),
    )
    factory = read_driver(section, driver, model, switch)
    return TunerSetup(states, span, link.frequency, _read_rest(section, model), timing, factory)


def _read_states(section: Section, link: Link, driver: str) -> tuple[States, Span]:
    measured, listed = "touchstone" in section, section.is_sequence("circuit")
    if measured == ("circuit" in section) and (measured or driver != "kat500"):
        raise section.error("describe the states with either 'circuit' or 'touchstone'")
    if "controls" in section and not measured:
        raise section.error("this goes with 'touchstone'; a circuit names its parts", "controls")
    if "reversible" in section and not listed:
        raise section.error("this goes with a 'circuit' that lists its parts", "reversible")
    if measured:
        return _read_measured(section, link.rx_antennas)
    if not listed:
        section.choice("circuit", ["kat500"], "kat500")
        if not _KAT500_SPAN[0] <= link.frequency <= _KAT500_SPAN[1]:
            raise section.error("the KAT500 covers 1.8 to 54 MHz, and 'frequency' is outside")
        return partial(tuner_models.kat500, ports=link.rx_antennas), _KAT500_SPAN
    circuit = section.sequence("circuit")
    if not 1 <= len(circuit) <= MAX_PARTS:
        raise circuit.error(f"list from 1 to {MAX_PARTS} parts")
    parts = [_read_part(circuit.section(i)) for i in circuit]
    reversible = section.flag("reversible", False)
    states = partial(tuner_models.ladder, parts, ports=link.rx_antennas, reversible=reversible)
    return states, (0, np.inf)


def _read_part(part: Section) -> Part:
    part.allow("series", "shunt", "name", "q", "steps", "bank")
    key = part.either("series", "shunt")
    chip = {fold(name): name for name in CAPACITORS}.get(fold(part.raw(key)))
    q: Array | float
    if chip is not None:
        part.allow(key, "name", "q")
        unit, (values, q) = "F", CAPACITORS[chip]
    else:
        unit, values = _read_values(part, key)
        q = _DEFAULT_Q[unit]
    if "q" in part:
        given = part.sequence("q")
        qs = [given.number(i, low=0.1, high=1e12) for i in given]
        if len(qs) not in (1, 2, len(values)):
            raise given.error("give one Q, those of the first and last code, or one for each code")
        q = np.array(qs) if len(qs) == len(values) else np.geomspace(qs[0], qs[-1], len(values))
    name = part.text("name", "l" if unit == "H" else "c")
    return Part(_control_name(part, "name", name), key == "shunt", unit == "H", values, q)


def _read_values(part: Section, key: str) -> tuple[str, Array]:
    listed = part.sequence(key)
    entries = [listed.parse(i, _parse_value) for i in listed]
    units, values = {unit for unit, _ in entries}, [value for _, value in entries]
    if len(units) != 1:
        raise part.error("list either inductances or capacitances", key)
    if "steps" in part:
        if len(values) != 2 or "bank" in part:
            raise part.error("this goes with a list of the first and the last value", "steps")
        steps = part.integer("steps", low=2, high=2**16)
        return units.pop(), np.linspace(values[0], values[1], steps)
    if part.flag("bank", False):
        if len(values) > 16:
            raise part.error("a bank has at most 16 parts", key)
        return units.pop(), tuner_models.bank(values)
    return units.pop(), np.array(values)


def _parse_value(value: object) -> tuple[str, float]:
    text = str(value).strip()
    unit = text[-1:].upper()
    if unit not in _DEFAULT_Q:
        chips = " or ".join(CAPACITORS)
        raise InputError(f"{shorten(value)} is not a value such as 3.3 nH or 10 pF, or {chips}")
    number = parse_number(text, unit)
    if not (number == 0 or 1e-18 <= number <= 1e-1):
        raise InputError(f"{shorten(value)} is not a plausible part")
    return unit, number


def _control_name(section: Section, key: Key, name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name) or name in ("port", "index"):
        cause = "a control's name has lower-case letters, digits and _, and is not port or index"
        raise section.error(cause, key)
    return name


def _read_measured(section: Section, ports: int) -> tuple[States, Span]:
    files = section.sequence("touchstone")
    rows: list[list[_Entry]] = []
    if not section.is_sequence("touchstone"):
        controls = _read_controls(section)
        for port in range(ports):
            expand = partial(_expand, controls=controls, port=port)
            forward, reverse, assume = read_file_entry(section, "touchstone", expand)
            rows.append(
                [(path, reverse[i] if reverse else None, assume) for i, path in enumerate(forward)]
            )
    else:
        nested = any(files.is_sequence(i) for i in files)
        if nested and len(files) != ports:
            raise files.error(f"it has {len(files)} lists, but rx_antennas is {ports}")
        lists = [files.sequence(i) for i in files] if nested else [files] * ports
        controls = _read_controls(section, len(lists[0]))
        rows = [[read_file_entry(listed, i, Section.path) for i in listed] for listed in lists]
    with section.blame("touchstone"):
        read = {entry: Measurement(*entry) for entry in dict.fromkeys(itertools.chain(*rows))}
    lows, highs = zip(*(measured.span for measured in read.values()), strict=True)
    states = partial(_measured_at, controls, [[read[entry] for entry in row] for row in rows])
    return states, (max(lows) * (1 - 1e-10), min(highs) * (1 + 1e-10))


def _measured_at(
    controls: dict[str, int], rows: list[list[Measurement]], frequency: float
) -> Tuner:
    @cache
    def two_port(measured: Measurement) -> Array:
        s = measured(frequency)
        if s.shape != (2, 2):
            raise InputError(f"{measured.name} is a {len(s)}-port, and a state must be a two-port")
        if measured.unmeasured:
            raise unmeasured_error(measured)
        if largest_gain(s) > MOST_PASSIVE_GAIN:
            raise InputError(f"{measured.name} is not passive")
        return make_passive(s)  # The search would seek out any gain, however small.

    return Tuner(controls, [np.array([two_port(measured) for measured in row]) for row in rows])


def _read_controls(section: Section, files: int | None = None) -> dict[str, int]:
    if "controls" in section:
        given = section.section("controls")
        controls = {_control_name(given, n, str(n)): given.integer(n, low=2) for n in given}
    elif files is None:
        raise section.error("list a file for each state, or give 'controls'", "touchstone")
    else:
        controls = {"state": files}
    with section.blame("touchstone"):
        if count_states(controls) > MAX_MEASURED_STATES:
            raise InputError(f"the limit is {MAX_MEASURED_STATES} measured states a port")
    return controls


def _expand(section: Section, key: Key, controls: dict[str, int], port: int) -> list[Path]:
    """Return the files that a name with fields stands for, in the order of the states."""
    place = {"port": port + 1, "index": port}
    template = section.parse(
        key, lambda text: Template(str(text), place | dict.fromkeys(controls, 0))
    )
    for name in controls.keys() - template.names:
        raise section.error(f"the name lacks the field {{{name}}}", key)
    states = itertools.product(*map(range, controls.values()))
    fields = (place | dict(zip(controls, codes, strict=True)) for codes in states)
    names = Section([template.fill(values) for values in fields], section.base_dir)
    names.files = section.files
    with section.blame(key):
        return [names.path(i) for i in names]


def _read_rest(section: Section, model: Tuner) -> State:
    if "rest" not in section:
        return model.through
    listed = section.per_port("rest", model.ports, shared=True)
    ports = range(model.ports)
    return model.state([read_codes(listed.section(p % len(listed)), model) for p in ports])


def read_codes(section: Section, model: Tuner) -> dict[str, int]:
    """Return a code for each of a port's controls."""
    section.allow(*model.controls)
    return {name: section.integer(name, low=0, high=n - 1) for name, n in model.controls.items()}
