# SPDX-License-Identifier: GPL-3.0-or-later
"""The setup file's ``tuner`` section. Reading it opens no device."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...calibration.tuner_errors import MEASURED_TOLERANCE, TOLERANCE, TunerErrors
from ...circuit import tuner_models
from ...circuit.coupled import bridged, measured_tuner
from ...circuit.networks import BAND_NODES
from ...circuit.parts import Bridge
from ...circuit.port_errors import Distribution
from ...circuit.tuner import State, Tuner, count_states
from ...circuit.tuner_models import AnyTuner
from ...circuit.waves import MOST_PASSIVE_GAIN, largest_gain, make_passive
from ...errors import InputError
from ...hardware.gpio_switch import GpioSwitch
from ...hardware.supervisor import Timing
from ...hardware.template import Template
from ...link.link import Link
from ...link.retuning import TUNER_SPAN
from ...tuning.coupled_search import CoupledSearch
from ..quantities import format_quantity
from ..section import Key, Section
from ..touchstone import Measurement
from .circuit import check_control_name, known_span, parse_tolerance, read_circuit
from .measured import read_file_entry, unmeasured_error
from .tuner_driver import DRIVER_KEYS, DriverFactory, read_driver

MAX_MEASURED_STATES = 4096

_KEYS = ("circuit", "reversible", "touchstone", "controls", "rest", "driver", "tolerance")
_TIMING_KEYS = ("settle", "min_interval", "poll")
_TIMINGS = {"kat500": Timing(min_interval=1.0), "psemi": Timing(settle=0.01)}
_KAT500_SPAN = (1.8e6, 54e6)

Span = tuple[float, float]
States = Callable[[float], AnyTuner]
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
        tolerance: The fraction by which its parts may be off. With 0, nothing is learnt.
        calibrated: What calibration standards have shown of some ports, at all frequencies.
        learnt: What the controller has learnt of some ports, at this frequency.
    """

    states: States
    span: Span
    frequency: float
    rest: State
    timing: Timing
    make_driver: DriverFactory | None
    tolerance: float = 0.0
    calibrated: Mapping[int, Distribution] = field(default_factory=dict)
    learnt: Mapping[int, Distribution] = field(default_factory=dict)

    @cached_property
    def model(self) -> AnyTuner:
        """The states. There can be a million, so they are worked out on first use."""
        return self.errors.model(self._means)

    @cached_property
    def errors(self) -> TunerErrors:
        """The ways in which the tuner may differ from ``states``."""
        return TunerErrors(self.states(self.frequency))

    def priors(self, radio: Array | float = 0.0) -> tuple[TunerErrors, list[Distribution]]:
        """Return those, and what is known of each port's.

        ``radio`` is the RMS error of each receiver's reflection, which is learnt with them.
        """
        errors, priors = self.errors, []
        for port, tolerance in enumerate(np.resize(radio, len(self.rest)) * bool(self.tolerance)):
            prior = self.calibrated.get(port, errors.prior(self.tolerance))
            priors.append(self.learnt.get(port, errors.with_radio(prior, tolerance)))
        return errors, priors

    def across(self, sample_rate: float) -> list[AnyTuner]:
        """Return the states at each of ``BAND_NODES``, off their nominal values as ``model`` is."""
        return [TunerErrors(each).model(self._means) for each in self._nominal_across(sample_rate)]

    @cached_property
    def _means(self) -> Array:
        return np.array([prior.mean for prior in self.priors()[1]])

    def network_across(self, state: State, sample_rate: float, own: Array | None = None) -> Array:
        """Return one state's network at each of ``BAND_NODES``, around ``own`` at the centre."""
        each = np.array([tuner.network(state) for tuner in self._nominal_across(sample_rate)])
        own = self.model.network(state) if own is None else own
        return make_passive(each - each[len(each) // 2] + own, max(float(largest_gain(own)), 1))

    @cached_property
    def _nominal_across(self) -> Callable[[float], list[AnyTuner]]:
        states, centre, span = self.states, self.frequency, self.span
        return cache(lambda rate: [states(f) for f in np.clip(centre + rate * BAND_NODES, *span)])

    def at(self, frequency: float) -> "TunerSetup":
        if not self.span[0] <= frequency <= self.span[1]:
            low, high, asked = (format_quantity(f, "Hz") for f in (*self.span, frequency))
            raise InputError(f"the tuner is known from {low} to {high}, and not at {asked}")
        near = abs(frequency / self.frequency - 1) <= TUNER_SPAN
        return replace(self, frequency=frequency, learnt=self.learnt if near else {})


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
    default = MEASURED_TOLERANCE if "touchstone" in section else TOLERANCE
    tolerance = section.parse("tolerance", parse_tolerance, default)
    rest = _read_rest(section, model)
    return TunerSetup(states, span, link.frequency, rest, timing, factory, tolerance)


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
    parts = read_circuit(section.sequence("circuit"), link.frequency)
    reversible = section.flag("reversible", False)
    if any(isinstance(part, Bridge) for part in parts):
        if reversible:
            raise section.error("a circuit with a bridge cannot be turned round", "reversible")
        return partial(bridged, parts, ports=link.rx_antennas), known_span(parts)
    states = partial(tuner_models.ladder, parts, ports=link.rx_antennas, reversible=reversible)
    return states, known_span(parts)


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
        if not all(map(len, lists)):
            raise files.error("list a file for each state")
        controls = _read_controls(section, len(lists[0]))
        rows = [[read_file_entry(listed, i, Section.path) for i in listed] for listed in lists]
    with section.blame("touchstone"):
        read = {entry: Measurement(*entry) for entry in dict.fromkeys(itertools.chain(*rows))}
    lows, highs = zip(*(measured.span for measured in read.values()), strict=True)
    states = partial(_measured_at, controls, [[read[entry] for entry in row] for row in rows])
    return states, (max(lows) * (1 - 1e-10), min(highs) * (1 + 1e-10))


def _measured_at(
    controls: dict[str, int], rows: list[list[Measurement]], frequency: float
) -> AnyTuner:
    size = 2 * len(rows) if rows[0][0].ports == 2 * len(rows) else 2

    @cache
    def network(measured: Measurement) -> Array:
        s = measured(frequency)
        if len(s) != size:
            raise InputError(
                f"{measured.name} is a {len(s)}-port, and the states must all be two-ports, or all "
                f"have {2 * len(rows)} ports"
            )
        if measured.unmeasured:
            raise unmeasured_error(measured)
        if largest_gain(s) > MOST_PASSIVE_GAIN:
            raise InputError(f"{measured.name} is not passive")
        return make_passive(s)  # The search would seek out any gain, however small.

    if size == 2:
        return Tuner(controls, [np.array(list(map(network, row))) for row in rows])
    if rows != [rows[0]] * len(rows):
        raise InputError(f"a state of {size} ports serves all antennas; give one list of them")
    return measured_tuner(controls, np.array(list(map(network, rows[0]))))


def _read_controls(section: Section, files: int | None = None) -> dict[str, int]:
    if "controls" in section:
        given = section.section("controls")
        controls = {check_control_name(given, n, str(n)): given.integer(n, low=2) for n in given}
    elif files is None:
        raise section.error("list a file for each state, or give 'controls'", "touchstone")
    else:
        controls = {"state": files}
    with section.blame("touchstone"):
        if count_states(controls) > MAX_MEASURED_STATES:
            raise InputError(f"the limit is {MAX_MEASURED_STATES} measured states per port")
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


def _read_rest(section: Section, model: AnyTuner) -> State:
    if "rest" not in section:
        if isinstance(model, Tuner):
            return model.through
        return CoupledSearch(model).best(np.zeros((model.ports,) * 2), np.eye(model.ports))
    listed = section.per_port("rest", model.ports, shared=True)
    ports = range(model.ports)
    return model.state([read_codes(listed.section(p % len(listed)), model, p) for p in ports])


def read_codes(section: Section, model: AnyTuner, port: int = 0) -> dict[str, int]:
    """Return a code for each of a port's controls."""
    section.allow(*model.controls)
    controls = model.port_controls[port]
    return {name: section.integer(name, low=0, high=n - 1) for name, n in controls.items()}
