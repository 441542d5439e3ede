# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``loads`` and ``receiver`` sections of a setup file."""

import numpy as np

from ...arrays import Array
from ...circuit.networks import from_two_ports, ideal_network, quadrants
from ...circuit.waves import largest_gain
from ..section import Key, Section, fold
from ..touchstone import PASSIVITY_TOLERANCE, read_network

MAX_OHMS = 1e9

# Both ends of an open or a shorted port reflect, and nothing passes.
_ENDS = {"open": np.eye(2, dtype=complex), "short": np.diag([-1 + 0j, 1])}


def read_load(loads: Section, name: Key, ports: int, frequency: float) -> Array:
    """Return the (2M, 2M) network of one load. A bare value stands for ``{z: value}``."""
    if not loads.is_section(name):
        return _ideal_load(loads, name, ports)
    load = loads.section(name)
    load.allow("z", "touchstone")
    if ("z" in load) == ("touchstone" in load):
        raise load.error("give either 'z' or 'touchstone'")
    if "z" in load:
        return _ideal_load(load, "z", ports)
    return _measured_load(load.sequence("touchstone"), ports, frequency)


def read_receiver(receiver: Section, ports: int) -> Array:
    """Return each receiver's input impedance."""
    receiver.allow("z")
    values = _per_port(receiver, "z", ports)
    z = np.array([_impedance(values, i) for i in values])
    if z.real.min() <= 0:
        raise receiver.error("a receiver's input resistance must be positive", "z")
    return np.resize(z, ports)


def _per_port(section: Section, key: Key, ports: int) -> Section:
    values = section.sequence(key)
    if section.is_sequence(key) and len(values) != ports:
        raise values.error(f"it has {len(values)} entries, but rx_antennas is {ports}")
    return values


def _impedance(section: Section, key: Key) -> complex:
    z = section.impedance(key)
    if max(abs(z.real), abs(z.imag)) > MAX_OHMS:
        raise section.error(f"the limit is {MAX_OHMS:g} ohms; write 'open' for an open port", key)
    return z


def _end(section: Section, key: Key) -> Array | None:
    value = section.raw(key)
    return _ENDS.get(fold(value)) if isinstance(value, str) else None


def _ideal_load(section: Section, key: Key, ports: int) -> Array:
    values = _per_port(section, key, ports)
    if any(values.is_sequence(i) for i in values):
        rows = [values.sequence(i) for i in values]
        for row in rows:
            if len(row) != ports:
                raise row.error(f"the row has {len(row)} entries, but rx_antennas is {ports}")
        z = np.array([[_impedance(row, i) for i in row] for row in rows])
        with section.blame(key):
            return ideal_network(z)

    def two_port(port: int) -> Array:
        if (end := _end(values, port)) is not None:
            return end
        z = _impedance(values, port) if section.is_sequence(key) else _impedance(section, key)
        with section.blame(key):
            return ideal_network(np.array([[z]]))

    return from_two_ports([two_port(port % len(values)) for port in range(ports)])


def _measured_load(files: Section, ports: int, frequency: float) -> Array:
    advice = f"give one file of {2 * ports} ports, or a list of {ports} two-port files"
    if len(files) not in (1, ports):
        raise files.error(f"it has {len(files)} entries; {advice}")

    def network(index: int) -> Array:
        s = _end(files, index) if len(files) == ports else None
        if s is None:
            path = files.path(index)
            with files.blame(index):
                s = read_network(path, frequency)
            if len(s) * len(files) != 2 * ports:
                raise files.error(f"{path.name} is a {len(s)}-port; {advice}", index)
            if largest_gain(quadrants(s)[0]) > 1 + PASSIVITY_TOLERANCE:
                raise files.error(f"{path.name} reflects more than it receives", index)
        return s

    return network(0) if len(files) == 1 else from_two_ports([network(i) for i in files])
