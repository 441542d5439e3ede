# SPDX-License-Identifier: GPL-3.0-or-later
"""Circuit models of tuners: ladders of inductors and capacitors with finite Q."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .tuner import Tuner, count_states
from .waves import Z0

SIDE = "side"
"""The control of a reversible ladder: 0 as listed, 1 end for end."""


@dataclass(frozen=True, eq=False)
class Part:
    """An inductor or capacitor in a ladder, with a series resistance of |X| / Q.

    Attributes:
        name: The name of its control. A part with one value is fixed and has no control.
        shunt: It goes to ground. Otherwise it is in series.
        inductor: ``values`` are henries. Otherwise they are farads.
        values: The value for each code.
        q: The quality factor at the operating frequency: one, or one a code.
    """

    name: str
    shunt: bool
    inductor: bool
    values: Array
    q: float | Array


@dataclass(frozen=True, eq=False)
class Ladder(Tuner):
    """A tuner from a circuit. ``scales`` hold a factor on the values of each of its parts."""

    parts: Sequence[Part]
    frequency: float
    reversible: bool

    def two_port(self, state: int, scales: Sequence[float] | Array) -> Array:
        """Return one state of a port whose parts are scaled."""
        codes, fixed = self.codes((state,))[0], []
        for part, scale in zip(self.parts, scales, strict=True):
            code = [codes[part.name] if len(part.values) > 1 else 0]
            q = np.broadcast_to(part.q, len(part.values))[code]
            fixed.append(replace(part, values=part.values[code] * scale, q=q))
        s = _two_ports(fixed, self.frequency, self.reversible)
        return s[codes[SIDE] if self.reversible else 0]

    def scaled(self, scales: Mapping[int, Sequence[float]]) -> "Ladder":
        """Return the tuner with the parts of some ports, counted from 0, scaled."""
        two_ports = list(self.two_ports)
        for port, factors in scales.items():
            parts = [
                replace(part, values=part.values * factor)
                for part, factor in zip(self.parts, factors, strict=True)
            ]
            two_ports[port] = _two_ports(parts, self.frequency, self.reversible)
        return replace(self, two_ports=two_ports)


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

KAT500_CAPACITORS = [c * 1e-12 for c in (8, 22, 39, 82, 180, 330, 680, 1360)]
KAT500_INDUCTORS = [h * 1e-9 for h in (50, 110, 230, 480, 1000, 2100, 4400, 9000)]


def kat500(frequency: float, ports: int) -> Ladder:
    """Return the Elecraft KAT500 from its nominal parts, with a Q of 150 for L and 1000 for C."""
    parts = [
        Part("l", shunt=False, inductor=True, values=bank(KAT500_INDUCTORS), q=150),
        Part("c", shunt=True, inductor=False, values=bank(KAT500_CAPACITORS), q=1000),
    ]
    return ladder(parts, frequency, ports, reversible=True)


def ladder(parts: Sequence[Part], frequency: float, ports: int, reversible: bool = False) -> Ladder:
    """Return a tuner with the same ladder on every port. ``parts`` start at the antenna."""
    named = [(part.name, len(part.values)) for part in parts if len(part.values) > 1]
    controls = dict([(SIDE, 2)] * reversible + named)
    if len(controls) < len(named) + reversible:
        raise InputError("two of the tuner's controls have the same name")
    count_states(controls)
    two_ports = _two_ports(parts, frequency, reversible)
    return Ladder(controls, [two_ports] * ports, parts, frequency, reversible)


def _two_ports(parts: Sequence[Part], frequency: float, reversible: bool) -> Array:
    chain = np.eye(2, dtype=complex)[None]
    for part in parts:
        chain = (chain[:, None] @ _chain_matrices(part, frequency)).reshape(-1, 2, 2)
    a, b, c, d = chain.reshape(-1, 4).T
    two = np.full_like(a, 2)
    s = np.stack([a + b - c - d, two, two, d + b - c - a], axis=-1) / (a + b + c + d)[:, None]
    s = s.reshape(-1, 2, 2)
    return np.concatenate([s, s[:, ::-1, ::-1]]) if reversible else s


def _chain_matrices(part: Part, frequency: float) -> Array:
    """Return the part's ABCD matrix for each code, normalised to Z0."""
    size = 2 * np.pi * frequency * np.asarray(part.values, float)
    loss = 1 / np.asarray(part.q, float)
    # An inductor's impedance or a capacitor's admittance: both are finite at a value of zero.
    immittance = size * (1j + loss) / Z0 if part.inductor else size * Z0 / (loss - 1j)
    if part.inductor == part.shunt:
        if not size.all():
            what = "a shunt inductor" if part.shunt else "a series capacitor"
            raise InputError(f"{what} of zero lets no signal through")
        immittance = 1 / immittance
    matrices = np.tile(np.eye(2, dtype=complex), (len(size), 1, 1))
    matrices[:, int(part.shunt), int(not part.shunt)] = immittance
    return matrices
