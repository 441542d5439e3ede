# SPDX-License-Identifier: GPL-3.0-or-later
"""Circuit models of tuners: ladders of parts, some of which have a control."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .coupled import CoupledTuner
from .parts import Element, Part, two_ports
from .tuner import Tuner, count_states

SIDE = "side"
"""The control of a reversible ladder: 0 as listed, 1 end for end."""


@dataclass(frozen=True, eq=False)
class Ladder(Tuner):
    """A tuner from a circuit."""

    parts: Sequence[Element]
    frequency: float
    reversible: bool


AnyTuner = Tuner | CoupledTuner


def bank(values: Sequence[float]) -> Array:
    """Return the sum for every bit mask of relay-switched parts, the first being bit 0."""
    bits = np.arange(2 ** len(values))[:, None] >> np.arange(len(values)) & 1
    return bits @ np.asarray(values, float)


def _psemi(smallest: float, largest: float, q: tuple[float, float]) -> tuple[Array, Array]:
    return np.linspace(smallest, largest, 32), np.geomspace(*q, 32)


CAPACITORS = {
    "PE64102": _psemi(1.88e-12, 14.0e-12, (40, 13)),
    "PE64906": _psemi(0.9e-12, 4.6e-12, (40, 13)),
}
"""Values and Q of pSemi's capacitors. The Q is the PE64906's near 2 GHz, and a guess elsewhere."""
CAPACITOR_ESL = {"PE64906": 0.45e-9}
"""Series inductance, from a self-resonance of 7.9 GHz at code 0. The PE64102's is not known."""

KAT500_CAPACITORS = [c * 1e-12 for c in (8, 22, 39, 82, 180, 330, 680, 1360)]
KAT500_INDUCTORS = [h * 1e-9 for h in (50, 110, 230, 480, 1000, 2100, 4400, 9000)]


def kat500(frequency: float, ports: int) -> Ladder:
    """Return the Elecraft KAT500 from its nominal parts, with a Q of 150 for L and 1000 for C."""
    parts = [
        Part("l", shunt=False, inductor=True, values=bank(KAT500_INDUCTORS), q=150),
        Part("c", shunt=True, inductor=False, values=bank(KAT500_CAPACITORS), q=1000),
    ]
    return ladder(parts, frequency, ports, reversible=True)


def ladder(
    parts: Sequence[Element], frequency: float, ports: int, reversible: bool = False
) -> Ladder:
    """Return a tuner with the same ladder on every port. ``parts`` start at the antenna."""
    named = [(part.name, len(part.values)) for part in parts if len(part.values) > 1]
    controls = dict([(SIDE, 2)] * reversible + named)
    if len(controls) < len(named) + reversible:
        raise InputError("two of the tuner's controls have the same name")
    count_states(controls)
    table = two_ports(parts, frequency)
    if reversible:
        table = np.concatenate([table, table[:, ::-1, ::-1]])
    return Ladder(controls, [table] * ports, parts, frequency, reversible)
