# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``loads`` section of a setup file."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...circuit.networks import from_two_ports, ideal_network, quadrants
from ...circuit.parts import Block, Element, load_tolerance
from ...circuit.waves import MOST_PASSIVE_GAIN, largest_gain
from ...errors import InputError
from ...link.link import Model, typed
from ..section import Key, Section, fold
from ..touchstone import Measurement
from .circuit import CircuitLoad, read_circuit
from .measured import read_file_entry, unmeasured_error

MAX_OHMS = 1e9
MAX_TOLERANCE = 0.3
"""Beyond this, the error of S is far from linear in that of the loads."""
MEASURED_TOLERANCE = 0.01
"""The default for a Touchstone file: -40 dB, by judgement, for a hobby analyser and its cables."""
TYPED_TOLERANCE = 0.03
"""The default for a typed impedance. The transfer that it implies is a guess, and 2 degrees of line
that it leaves out already make this much."""

# Both ends of an open or a shorted port reflect, and nothing passes.
_ENDS = {"open": np.eye(2, dtype=complex), "short": np.diag([-1 + 0j, 1])}


def read_load(
    loads: Section, name: Key, ports: int, frequency: float, one_way: list[str] | None = None
) -> Model:
    """Return the model of one load's (2M, 2M) network. A bare value stands for ``{z: value}``.

    Files whose receiver side was not measured are added to ``one_way``, or without it refused.
    """
    if not loads.is_section(name):
        return typed(_ideal_load(loads, name, ports), frequency)
    load = loads.section(name)
    load.allow("z", "touchstone", "circuit", "tolerance")
    if (form := load.either("z", "touchstone", "circuit")) == "circuit":
        return _circuit_load(load, ports, frequency)
    if form == "z":
        return typed(_ideal_load(load, "z", ports), frequency)
    return _measured_load(load.sequence("touchstone"), ports, frequency, one_way)


def read_tolerance(top: Section, name: Key, model: Model, frequency: float) -> float:
    """Return a load's own ``tolerance``, or else the setup's, or else the default for its kind."""
    loads = top.section("loads")
    load = loads.section(name) if loads.is_section(name) else None
    default = TYPED_TOLERANCE if load is None or "z" in load else MEASURED_TOLERANCE
    if isinstance(model, CircuitLoad):
        spread = max(load_tolerance(circuit, frequency).item() for circuit in model.circuits)
        default = min(spread, MAX_TOLERANCE)
    default = top.number("tolerance", default, low=0, high=MAX_TOLERANCE)
    return default if load is None else load.number("tolerance", default, low=0, high=MAX_TOLERANCE)


def read_impedance(section: Section, key: Key) -> complex:
    z = section.impedance(key)
    if max(abs(z.real), abs(z.imag)) > MAX_OHMS:
        raise section.error(f"the limit is {MAX_OHMS:g} ohms; write 'open' for an open port", key)
    return z


def _end(section: Section, key: Key) -> Array | None:
    value = section.raw(key)
    return _ENDS.get(fold(value)) if isinstance(value, str) else None


def _ideal_load(section: Section, key: Key, ports: int) -> Array:
    values = section.per_port(key, ports, shared=not section.is_sequence(key))
    if any(values.is_sequence(i) for i in values):
        rows = [values.per_port(i, ports) for i in values]
        z = np.array([[read_impedance(row, i) for i in row] for row in rows])
        with section.blame(key):
            return ideal_network(z)

    def two_port(port: int) -> Array:
        if (end := _end(values, port)) is not None:
            return end
        z = (
            read_impedance(values, port)
            if section.is_sequence(key)
            else read_impedance(section, key)
        )
        with section.blame(key):
            return ideal_network(np.array([[z]]))

    return from_two_ports([two_port(port % len(values)) for port in range(ports)])


def _circuit_load(load: Section, ports: int, frequency: float) -> CircuitLoad:
    listed = load.sequence("circuit")
    if all(listed.is_section(i) for i in listed):
        return CircuitLoad([read_circuit(listed, frequency, fixed=True)] * ports, listed)

    def circuit(port: int) -> list[Element]:
        if (end := _end(listed, port)) is not None:
            return [Block(fold(listed.raw(port)), typed(end, frequency))]
        return read_circuit(listed.sequence(port), frequency, fixed=True)

    for i in listed:
        if not (listed.is_sequence(i) or _end(listed, i) is not None):
            raise listed.error("list parts such as {series: 100 ohm}, or such a list a port", i)
    circuits = [circuit(port) for port in load.per_port("circuit", ports)]
    return CircuitLoad(circuits, listed.sequence(0))


def _measured_load(
    files: Section, ports: int, frequency: float, one_way: list[str] | None
) -> Model:
    advice = f"give one file of {2 * ports} ports, or a list of {ports} two-port files"
    if len(files) not in (1, ports):
        raise files.error(f"it has {len(files)} entries; {advice}")

    def model(index: int) -> Model:
        if len(files) == ports and (end := _end(files, index)) is not None:
            return typed(end, frequency)
        entry = read_file_entry(files, index, Section.path)
        with files.blame(index):
            measured = Measurement(*entry)
            if measured.ports * len(files) != 2 * ports:
                raise InputError(f"{measured.name} is a {measured.ports}-port; {advice}")
            if measured.unmeasured:
                if one_way is None or measured.unmeasured[0] < measured.ports // 2:
                    raise unmeasured_error(measured)
                one_way.append(measured.name)
            _measured_at(measured, frequency)
        return partial(_measured_at, measured)

    return model(0) if len(files) == 1 else partial(_side_by_side, [model(i) for i in files])


def _measured_at(measured: Measurement, frequency: float) -> Array:
    s = measured(frequency)
    if largest_gain(quadrants(s)[0]) > MOST_PASSIVE_GAIN:
        raise InputError(f"{measured.name} reflects more than it receives")
    return s


def _side_by_side(two_ports: Sequence[Model], frequency: float) -> Array:
    return from_two_ports([model(frequency) for model in two_ports])
