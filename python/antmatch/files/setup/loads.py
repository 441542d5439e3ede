# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``loads`` section of a setup file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...circuit.bench import Model, Path, typed
from ...circuit.networks import from_two_ports, ideal_network, quadrants
from ...circuit.parts import UNLISTED, Block, Branch, Element, unlisted_on_a_tee
from ...circuit.waves import MOST_PASSIVE_GAIN, largest_gain
from ...errors import InputError
from ..section import Key, Section, fold
from ..touchstone.measurement import Measurement, measured_tolerance
from .circuit import CircuitLoad, NamedParts, read_circuit
from .measured import read_file_entry, unmeasured_error

MAX_OHMS = 1e9
MAX_TOLERANCE = 0.3
"""Beyond this, the error of S is far from linear in that of the loads."""
TYPED_TOLERANCE = 0.03
"""The default for a typed impedance. The transfer that it implies is a guess, and 2 degrees of line
that it leaves out already make this much."""

# Both ends of an open or a shorted port reflect, and nothing passes.
_ENDS = {"open": np.eye(2, dtype=complex), "short": np.diag([-1 + 0j, 1])}


def read_paths(
    loads: Section,
    names: Sequence[str],
    ports: int,
    frequency: float,
    tolerance: float | None,
    span: tuple[float, float],
) -> dict[str, Path]:
    """Return the switch's path for each named load. A bare value stands for ``{z: value}``.

    A load's own ``tolerance`` comes before the one given here, and that before its kind's default.
    Circuits hold over the frequencies of ``span``.
    """
    paths, named_parts = {}, NamedParts(frequency)
    for name in names:
        stated = tolerance
        if loads.is_section(name):
            load = loads.section(name)
            path = _read_path(load, ports, frequency, named_parts, span)
            stated = read_tolerance(load, tolerance)
        else:
            path = _typed_path(loads, name, ports, frequency)
        paths[name] = path if stated is None else replace(path, tolerance=stated, parts_vary=False)
    return paths


def is_tee(paths: Iterable[Path]) -> bool:
    """Whether all loads are branches, so that the signal itself passes no switch."""
    circuits = [circuit for path in paths for circuit in path.circuits or [()]]
    return all(any(isinstance(part, Branch) for part in circuit) for circuit in circuits)


def read_tolerance(section: Section, default: Any) -> Any:
    return section.number("tolerance", default, low=0, high=MAX_TOLERANCE)


def read_impedance(section: Section, key: Key) -> complex:
    z = section.impedance(key)
    if max(abs(z.real), abs(z.imag)) > MAX_OHMS:
        raise section.error(f"the limit is {MAX_OHMS:g} ohms; write 'open' for an open port", key)
    return z


def _read_path(
    load: Section, ports: int, frequency: float, named_parts: NamedParts, span: tuple[float, float]
) -> Path:
    load.allow("z", "touchstone", "circuit", "tolerance")
    if (form := load.either("z", "touchstone", "circuit")) == "z":
        return _typed_path(load, "z", ports, frequency)
    if form == "touchstone":
        return _measured_path(load.sequence("touchstone"), ports, frequency)
    circuits, written = _read_circuits(load, ports, frequency)
    has_branch = any(isinstance(part, Branch) for part in circuits[0])
    with load.blame("circuit"):
        circuits = [named_parts.unify(*each) for each in enumerate(circuits)]
        model = CircuitLoad(circuits, written, span)
        tolerance = unlisted_on_a_tee if has_branch else UNLISTED
        return Path(model(frequency), model, tolerance, circuits, parts_vary=True)


def _typed_path(section: Section, key: Key, ports: int, frequency: float) -> Path:
    network = _ideal_load(section, key, ports)
    return Path(network, typed(network, frequency), TYPED_TOLERANCE)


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


def _read_circuits(
    load: Section, ports: int, frequency: float
) -> tuple[list[list[Element]], Section]:
    """Return each port's parts, and the first port's list as it was written."""
    listed = load.sequence("circuit")
    if all(listed.is_section(i) for i in listed):
        return [read_circuit(listed, frequency, fixed=True)] * ports, listed

    def circuit(port: int) -> list[Element]:
        if (end := _end(listed, port)) is not None:
            return [Block(fold(listed.raw(port)), typed(end, frequency))]
        return read_circuit(listed.sequence(port), frequency, fixed=True)

    for i in listed:
        if not (listed.is_sequence(i) or _end(listed, i) is not None):
            raise listed.error("list parts such as {series: 100 ohm}, or such a list per port", i)
    return [circuit(port) for port in load.per_port("circuit", ports)], listed.sequence(0)


def _measured_path(files: Section, ports: int, frequency: float) -> Path:
    one_way = []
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
                if measured.unmeasured[0] < measured.ports // 2:
                    raise unmeasured_error(measured)
                one_way.append(measured.name)
            _measured_at(measured, frequency)
        return partial(_measured_at, measured)

    whole = model(0) if len(files) == 1 else partial(_side_by_side, [model(i) for i in files])
    return Path(whole(frequency), whole, measured_tolerance, one_way=tuple(one_way))


def _measured_at(measured: Measurement, frequency: float) -> Array:
    s = measured(frequency)
    if largest_gain(quadrants(s)[0]) > MOST_PASSIVE_GAIN:
        raise InputError(f"{measured.name} reflects more than it receives")
    return s


def _side_by_side(two_ports: Sequence[Model], frequency: float) -> Array:
    return from_two_ports([model(frequency) for model in two_ports])
