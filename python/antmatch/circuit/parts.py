# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts that loads and tuners are built from, and their cascade.

Every part has ``values``, one for each code of its control, and gives a (codes, 2, 2) stack of
scattering matrices. ``rms_errors`` names the ways in which it may come out otherwise on a board,
and ``built`` takes those errors as keywords. Values, errors and frequencies may be arrays that
broadcast.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .waves import Z0

PARASITIC_TOLERANCE = 0.3
"""Of a part's Q, ``cp`` and ``esl``. An assumption: data sheets give typical values only."""
STRAY_NH = 0.1
STRAY_PF = 0.05
"""What a layout may add to or take from a lumped part, in series and to ground. They are about a
third of a millimetre of 50 ohm track, and a pad of 0.3 mm^2 on 0.2 mm of FR-4."""
UNLISTED = 0.01
"""The RMS error of an S-parameter from what no parts list holds, such as connectors and leakage.
An assumption, of the size of a careful measurement's error."""

_RMS_OF_LIMIT = 3**-0.5  # An error is taken as evenly spread over its tolerance.


@dataclass(frozen=True, eq=False)
class Part:
    """An inductor or capacitor, with a series resistance of |X| / Q, or a resistor.

    Attributes:
        name: The name of its control. A part with one value is fixed and has no control.
        shunt: It goes to ground. Otherwise it is in series.
        inductor: ``values`` are henries. Otherwise they are farads, or ohms for a ``resistor``.
        values: The value for each code.
        q: The quality factor, taken as the same at every frequency: one, or one per code.
        cp: The farads across the part and its loss: one, or one per code.
        esl: The henries in series with all that.
        tolerance: The fraction by which a value may be off: one, or one per code.
    """

    name: str
    shunt: bool
    inductor: bool
    values: Array
    q: float | Array = np.inf
    _: KW_ONLY
    resistor: bool = False
    cp: float | Array = 0.0
    esl: float = 0.0
    tolerance: float | Array = 0.0

    @property
    def unit(self) -> str:
        return "ohm" if self.resistor else "H" if self.inductor else "F"

    def two_ports(self, frequency: float | Array) -> Array:
        omega = 2 * np.pi * frequency
        values = np.asarray(self.values, float)
        loss = 1 / np.asarray(self.q, float)
        # The impedance is volts / amperes, and both stay finite at a value of zero.
        if self.unit == "F":
            volts, amperes = loss - 1j, omega * values
        else:
            volts, amperes = values * (1 if self.resistor else omega * (loss + 1j)), np.ones(())
        if self.shunt != (self.unit == "F") and not values.all():
            what = {"F": "a series capacitor", "H": "a shunt inductor", "ohm": "a shunt resistor"}
            raise InputError(f"{what[self.unit]} of zero lets no signal through")
        amperes = amperes + 1j * omega * self.cp * volts
        return _impedance(volts + 1j * omega * self.esl * amperes, amperes, self.shunt)

    def rms_errors(self) -> dict[str, Any]:
        limits = {
            "value": self.tolerance,
            "q": PARASITIC_TOLERANCE * np.isfinite(self.q),
            "cp": PARASITIC_TOLERANCE * np.any(self.cp),
            "esl": PARASITIC_TOLERANCE * bool(self.esl),
            "stray_nh": STRAY_NH,
            "stray_pf": STRAY_PF,
        }
        return {name: _RMS_OF_LIMIT * limit for name, limit in limits.items()}

    def built(self, errors: "Errors") -> "list[Element]":
        """All errors but the two strays are fractions."""
        return [
            replace(
                self,
                values=self.values * (1 + errors["value"]),
                q=self.q * np.exp(errors["q"]),
                cp=self.cp * (1 + errors["cp"]),
                esl=self.esl * (1 + errors["esl"]),
            ),
            Part("", shunt=False, inductor=True, values=1e-9 * errors["stray_nh"]),
            Part("", shunt=True, inductor=False, values=1e-12 * errors["stray_pf"]),
        ]


@dataclass(frozen=True, eq=False)
class Bridge(Part):
    """A part ``between`` two ports, counted from 0. Its two-ports are those of a shunt part."""

    between: tuple[int, int] = field(default=(0, 1), kw_only=True)


@dataclass(frozen=True, eq=False)
class Line:
    """A length of line.

    Attributes:
        values: Its one delay, in seconds.
        z: Its impedance in ohms.
        loss: Its matched loss in dB at 1 Hz, which grows with the root of the frequency.
        stub: None in the signal's path. "open" or "short" for a stub across it.
        tolerance: The fraction by which the delay and the impedance may each be off.
        delay_tolerance: The seconds by which the delay alone may be off.
    """

    name: str
    values: Array
    z: float = Z0
    loss: float = 0.0
    stub: str | None = None
    tolerance: float = 0.0
    delay_tolerance: float = 0.0

    def two_ports(self, frequency: float | Array) -> Array:
        nepers = self.loss * np.sqrt(frequency) * np.log(10) / 20
        passed = np.exp(-nepers - 2j * np.pi * frequency * np.asarray(self.values, float))
        if self.stub is not None:
            echo = passed**2 * (1 if self.stub == "open" else -1)
            return _impedance(self.z * (1 + echo), 1 - echo, shunt=True)
        step = (self.z - Z0) / (self.z + Z0)
        loop = 1 - (step * passed) ** 2
        reflected = step * (1 - passed**2) / loop
        return reciprocal(reflected, passed * (1 - step**2) / loop, reflected)

    def rms_errors(self) -> dict[str, Any]:
        delay = np.hypot(self.tolerance * self.values.item(), self.delay_tolerance)
        return {"delay_ns": _RMS_OF_LIMIT * 1e9 * delay, "z": _RMS_OF_LIMIT * self.tolerance}

    def built(self, errors: "Errors") -> "list[Element]":
        delays = self.values + 1e-9 * errors["delay_ns"]
        return [replace(self, values=delays, z=self.z * (1 + errors["z"]))]


@dataclass(frozen=True, eq=False)
class Block:
    """A fixed two-port, such as a path through a switch.

    Attributes:
        model: Gives its (2, 2) scattering matrix at a frequency.
        tolerance: The RMS error of each S-parameter.
        values: A placeholder. Scaling a block changes nothing.
        span: The lowest and the highest frequency at which it is known.
        s21_scale: A factor on the error of S21, which for an attenuator is its nominal S21.
        error: What is added to the model.
    """

    name: str
    model: Callable[[float], Array]
    tolerance: float = 0.0
    values: Array = field(default_factory=lambda: np.ones(1))
    span: tuple[float, float] = (0, np.inf)
    s21_scale: float = 1.0
    error: Array | float = 0.0

    def two_ports(self, frequency: float | Array) -> Array:
        return np.array([self.model(f) for f in np.ravel(frequency)], complex) + self.error

    def rms_errors(self) -> dict[str, Any]:
        tolerance = self.tolerance
        return {"s11": tolerance, "s21": tolerance * self.s21_scale, "s22": tolerance}

    def built(self, errors: "Errors") -> "list[Element]":
        """The errors are complex, and are added to the S-parameters."""
        return [replace(self, error=reciprocal(errors["s11"], errors["s21"], errors["s22"]))]


@dataclass(frozen=True, eq=False)
class Branch:
    """A circuit that hangs across the path, as on a tee. Its ``parts`` start at the path.

    Attributes:
        end: The reflection at its far end: 1 if that is open, and -1 if it is shorted.
        values: A placeholder, as for a block.
    """

    name: str
    parts: "Sequence[Element]"
    end: int
    values: Array = field(default_factory=lambda: np.ones(1))

    def two_ports(self, frequency: float | Array) -> Array:
        return self.across(reduce(connect, [part.two_ports(frequency) for part in self.parts]))

    def across(self, cascade: Array, error: Any = 0.0) -> Array:
        """Return the path's two-ports, from those of the parts and an error of their reflection."""
        gamma = connect(cascade, reciprocal(self.end, 0, 0))[..., 0, 0] + error
        return _impedance(Z0 * (1 + gamma), 1 - gamma, shunt=True)

    def rms_errors(self) -> dict[str, Any]:
        """It has none but those of its parts."""
        return {}

    def built(self, errors: "Errors") -> "list[Element]":
        return [self]


Element = Part | Line | Block | Branch
Errors = defaultdict[str, Any]
"""A part's errors by name. Those that are not named are 0."""


def reciprocal(s11: Any, s21: Any, s22: Any) -> Array:
    """Return a stack of two-ports whose S12 is their S21."""
    s = np.empty((*(np.broadcast(s11, s21, s22).shape or [1]), 2, 2), complex)
    s[..., 0, 0] = s11
    s[..., 0, 1] = s[..., 1, 0] = s21
    s[..., 1, 1] = s22
    return s


WIRE = reciprocal(0, 1, 0)


def two_ports(circuit: Sequence[Element], frequency: float) -> Array:
    """Return a cascade's two-port for every combination of codes, the last part's the fastest."""
    return reduce(_combine, [part.two_ports(frequency) for part in circuit] or [WIRE])


def connect(first: Array, second: Array) -> Array:
    """Return ``networks.cascade`` of two stacks of two-ports, without its matrix inverses."""
    loop = 1 - first[..., 1, 1] * second[..., 0, 0]
    loop[loop == 0] = 1  # Two ends that reflect everything face each other, and nothing passes.
    s = np.empty((*loop.shape, 2, 2), complex)
    s[..., 0, 0] = first[..., 0, 0] + first[..., 0, 1] * first[..., 1, 0] * second[..., 0, 0] / loop
    s[..., 0, 1] = first[..., 0, 1] * second[..., 0, 1] / loop
    s[..., 1, 0] = first[..., 1, 0] * second[..., 1, 0] / loop
    s[..., 1, 1] = (
        second[..., 1, 1] + second[..., 1, 0] * second[..., 0, 1] * first[..., 1, 1] / loop
    )
    return s


def every_part(circuit: Sequence[Element]) -> Iterator[Element]:
    """Yield a circuit's parts, and after each branch its own."""
    for part in circuit:
        yield part
        yield from every_part(part.parts if isinstance(part, Branch) else ())


def unlisted_on_a_tee(frequency: float) -> float:
    """Return what takes the place of ``UNLISTED`` where the loads are branches.

    The signal passes no switch there. What is left is a contact's resistance, and about 0.15 pF or
    0.3 nH at the connectors. Both are assumptions.
    """
    return float(np.hypot(0.002, 0.025 * frequency / 1e9))


def spread(circuit: Sequence[Element], frequency: float) -> Array:
    """Return the RMS error that tolerances give the least certain S-parameter of ``two_ports``."""
    stacks = [part.two_ports(frequency) for part in circuit]
    heads = list(accumulate(stacks, _combine, initial=WIRE))
    tails = list(accumulate(stacks[::-1], lambda a, b: _combine(b, a), initial=WIRE))[-2::-1]
    variances = np.zeros(heads[-1].shape)
    for part, head, tail in zip(circuit, heads, tails, strict=False):
        for name, error in part.rms_errors().items():
            changed = two_ports(part.built(defaultdict(float, {name: error})), frequency)
            variances += np.abs(_combine(_combine(head, changed), tail) - heads[-1]) ** 2
    return np.sqrt(variances.max(axis=(1, 2)))


def load_tolerance(circuit: Sequence[Element], frequency: float) -> Array:
    """Return the tolerance of a load that is built from a circuit, for each of ``two_ports``."""
    return np.hypot(spread(circuit, frequency), UNLISTED)


def _combine(first: Array, second: Array) -> Array:
    return connect(first[:, None], second).reshape(-1, 2, 2)


def _impedance(volts: Array, amperes: Array, shunt: bool) -> Array:
    """Return the two-ports of the impedances ``volts / amperes``, in series or to ground."""
    if shunt:
        passed = 2 * volts / (2 * volts + Z0 * amperes)
        return reciprocal(passed - 1, passed, passed - 1)
    passed = 2 * Z0 * amperes / (volts + 2 * Z0 * amperes)
    return reciprocal(1 - passed, passed, 1 - passed)
