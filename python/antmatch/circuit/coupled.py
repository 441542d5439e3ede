# SPDX-License-Identifier: GPL-3.0-or-later
"""Tuners that couple their ports, as products of chain matrices.

A chain matrix is the (2M, 2M) ABCD matrix of a network, normalised to 50 ohms. It gives the
voltages and then the currents on the antennas' side from those on the receivers' side.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .networks import quadrants
from .parts import Bridge, Element
from .tuner import Controls, State, count_states

MAX_CODES = 4096
"""Of one control, in a tuner that couples its ports."""
_LEAST_TRANSFER = 1e-9  # Keeps the chain matrix of a state that passes nothing finite.
_MOST_ENTRY = 1e5  # Of a part's chain matrix. Beyond it, rounding would decide the search.

Abcd = tuple[Array, Array, Array, Array]
"""The four entries of two-ports' chain matrices. The ports lie along the first axis."""
Factor = Abcd | Array
"""One step of a cascade: a two-port on each port, or chain matrices."""


class Stage(NamedTuple):
    """A step of the cascade, with a chain matrix for each of its codes.

    Its code counts in the state number of ``port``, in units of ``stride``.
    """

    chains: Array
    port: int = 0
    stride: int = 1
    is_bridge: bool = False

    def code(self, states: Array) -> Array:
        return np.asarray(states[..., self.port] // self.stride % len(self.chains))


@dataclass(frozen=True, eq=False)
class CoupledTuner(Controls):
    """Stages in cascade, the antennas' side first. One from a circuit has its ``parts``."""

    port_controls: Sequence[Mapping[str, int]]
    stages: Sequence[Stage]
    parts: Sequence[Element] = ()
    frequency: float = 0.0

    @property
    def controls(self) -> dict[str, int]:
        """The number of codes of every control, whichever ports have it."""
        return {name: count for own in self.port_controls for name, count in own.items()}

    def chains(self, states: Array) -> Array:
        """Return the chain matrices of (..., M) states."""
        return reduce(np.matmul, (stage.chains[stage.code(states)] for stage in self.stages))

    def network(self, state: State) -> Array:
        return network_of(self.chains(np.array(state)))

    def with_bridges_of(self, state: State, other: State) -> State:
        """Return a state whose bridges have the codes that they have in another."""
        result = np.array(state)
        for stage in self.stages:
            change = stage.code(np.array(other)) - stage.code(result)
            result[stage.port] += stage.is_bridge * stage.stride * change
        return tuple(result.tolist())


def measured_tuner(controls: Mapping[str, int], networks: Array) -> CoupledTuner:
    """Return the tuner with a (2M, 2M) network for each state. Its controls are port 1's."""
    if len(networks) != count_states(controls):
        raise InputError(f"the tuner needs {count_states(controls)} states, not {len(networks)}")
    others: list[dict[str, int]] = [{}] * (networks.shape[-1] // 2 - 1)
    return CoupledTuner([controls, *others], [Stage(chain_of(networks))])


def bridged(parts: Sequence[Element], frequency: float, ports: int) -> CoupledTuner:
    """Return a tuner with the same parts on every port, and bridges between some of them."""
    named = [part for part in parts if len(part.values) > 1]
    if len({part.name for part in named}) < len(named):
        raise InputError("two of the tuner's controls have the same name")
    for part in parts:
        if isinstance(part, Bridge) and max(part.between) >= ports:
            raise InputError(f"a bridge goes to port {max(part.between) + 1}, of {ports}")
        if len(part.values) > MAX_CODES:
            raise InputError(f"with a bridge, a control may have {MAX_CODES} codes at most")
    port_controls = [
        {part.name: len(part.values) for part in named if port in _owners(part, ports)}
        for port in range(ports)
    ]
    count_states(max(port_controls, key=lambda own: math.prod(own.values())))
    factors = [
        (part, factor_of(part, abcd_of(part.two_ports(frequency)[None]), ports)) for part in parts
    ]
    stages = stages_of(factors, port_controls)
    if max(np.abs(stage.chains).max() for stage in stages) > _MOST_ENTRY:
        raise InputError("with a bridge, no part may be a short or an open at any of its codes")
    return CoupledTuner(port_controls, stages, parts, frequency)


def factor_of(part: Element, abcd: Abcd, ports: int) -> Factor:
    """Return a part's step. That of a bridge is made from its two-ports as a shunt part."""
    if not isinstance(part, Bridge):
        return abcd
    first, second = part.between
    across = np.eye(ports)[first] - np.eye(ports)[second]
    pattern = np.kron([[0, 0], [1, 0]], np.outer(across, across))
    return np.asarray(np.eye(2 * ports) + abcd[2][first % len(abcd[2])][..., None, None] * pattern)


def stages_of(
    factors: Iterable[tuple[Element | None, Factor]], port_controls: Sequence[Mapping[str, int]]
) -> list[Stage]:
    """Return the stages of some steps, whose arrays run through the codes of their part."""
    ports, stages = len(port_controls), []
    for part, factor in factors:
        if part is None or len(part.values) == 1:  # Measured states are the first port's.
            stages.append(Stage(chain_matrices(factor, ports).reshape(-1, 2 * ports, 2 * ports)))
            continue
        for port in _owners(part, ports):
            chains = on_port(factor, port, ports)
            names, counts = zip(*port_controls[port].items(), strict=True)
            stride = math.prod(counts[names.index(part.name) + 1 :])
            stages.append(Stage(chains, port, stride, isinstance(part, Bridge)))
    return stages


def on_port(factor: Factor, port: int, ports: int) -> Array:
    """Return a step's chain matrices with two-ports on one port alone. A bridge's stay the same."""
    own = np.tile(np.arange(ports) == port, 2) | (not isinstance(factor, tuple))
    return np.where(np.outer(own, own), chain_matrices(factor, ports), np.eye(2 * ports))


def _owners(part: Element, ports: int) -> Sequence[int]:
    """Return the ports among whose codes a part's control stands."""
    return part.between[:1] if isinstance(part, Bridge) else range(ports)


def abcd_of(two_ports: Array) -> Abcd:
    s11, s12, s21, s22 = (two_ports[..., i, j] for i in (0, 1) for j in (0, 1))
    s21 = np.where(np.abs(s21) < _LEAST_TRANSFER, _LEAST_TRANSFER, s21)
    a, b, c, d = (
        ((1 + i * s11) * (1 + j * s22) - i * j * s12 * s21) / (2 * s21)
        for i, j in ((1, -1), (1, 1), (-1, -1), (-1, 1))
    )
    return a, b, c, d


def two_ports_of(abcd: Abcd) -> Array:
    a, b, c, d = abcd
    rows = np.broadcast_arrays(a + b - c - d, 2 * (a * d - b * c), 2, d + b - c - a)
    return (np.stack(rows, axis=-1) / (a + b + c + d)[..., None]).reshape(*rows[0].shape, 2, 2)


def chain_matrices(factor: Factor, ports: int) -> Array:
    """Return a step as chain matrices."""
    if not isinstance(factor, tuple):
        return factor
    entries = np.broadcast_arrays(*factor)
    chains = np.zeros((*entries[0].shape[1:], 2 * ports, 2 * ports), complex)
    diagonal = np.arange(ports)
    for (row, column), entry in zip(np.ndindex(2, 2), entries, strict=True):
        chains[..., row * ports + diagonal, column * ports + diagonal] = np.moveaxis(entry, 0, -1)
    return chains


def chain_of(networks: Array) -> Array:
    """Return the chain matrices of scattering matrices."""
    s11, s12, s21, s22 = quadrants(networks)
    inverse = np.linalg.inv(s21 + _LEAST_TRANSFER * np.eye(s21.shape[-1]))
    waves = np.block([[inverse, -inverse @ s22], [s11 @ inverse, s12 - s11 @ inverse @ s22]])
    return _other_basis(waves)


def network_of(chains: Array) -> Array:
    """Undo ``chain_of``."""
    w11, w12, w21, w22 = quadrants(_other_basis(chains))
    s21 = np.linalg.inv(w11)
    return np.block([[w21 @ s21, w22 - w21 @ s21 @ w12], [s21, -s21 @ w12]])


def _other_basis(matrices: Array) -> Array:
    """Go from forward and backward waves to voltages and currents, or back."""
    basis = np.kron([[1, 1], [1, -1]], np.eye(matrices.shape[-1] // 2))
    return np.asarray(basis @ matrices @ basis / 2)


def ended(chains: Array, ends: Array) -> Array:
    """Return the (..., 2M, M) voltages and currents for a unit wave into each receiver.

    The receivers have the (..., M) reflections ``ends``.
    """
    by_voltage, by_current = np.split(chains, 2, axis=-1)
    return by_voltage * (1 + ends[..., None, :]) + by_current * (1 - ends[..., None, :])


def source_rows(s: Array) -> Array:
    """Return the (..., M, 2M) map from a source's voltages and currents to its own wave."""
    eye = np.eye(s.shape[-1])
    return np.concatenate([eye - s, eye + s], axis=-1) / 2


def terminations(chains: Array, ends: Array) -> tuple[Array, Array]:
    """Return the reflection and the transfer of networks that end in the reflections ``ends``."""
    voltages, currents = np.split(ended(chains, ends), 2, axis=-2)
    transfer = 2 * np.linalg.inv(voltages + currents)
    return (voltages - currents) / 2 @ transfer, transfer
