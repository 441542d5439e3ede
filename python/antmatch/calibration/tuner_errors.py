# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which a real tuner differs from its description, as parameters of one port.

They are the logarithms of factors on its parts' values and Qs, and stray reactances and
susceptances relative to 50 ohms. All are 0 for the tuner as described.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import groupby

import numpy as np

from ..arrays import Array
from ..circuit.coupled import (
    Abcd,
    CoupledTuner,
    Factor,
    abcd_of,
    chain_matrices,
    factor_of,
    stages_of,
    two_ports_of,
)
from ..circuit.parts import Element, Line, Part
from ..circuit.port_errors import Distribution
from ..circuit.tuner_models import SIDE, AnyTuner, Ladder

TOLERANCE = 0.2
"""How far a circuit's parts are taken to be off: the wider limit in the PE64906's data sheet."""
MEASURED_TOLERANCE = 0.05
"""The same for measured states, where it stands only for what the fixture adds."""
AGEING = 0.01
"""The tolerance that is added to what was learnt in an earlier run, for temperature and time."""
OUTPUT = ("output.x", "output.ratio", "output.phase", "output.loss")
"""The last parameters. Between them they change a state's reflection and transfer in any way."""

# RMS sizes in units of the tolerance. They are judgement, tried in benchmarks/learning.py.
_SHARED, _OWN, _CURVE, _Q, _STRAY, _LINE, _RATIO, _LOSS = 0.8, 0.5, 0.3, 1.5, 0.3, 0.3, 0.1, 0.02
_MOST_PIECES = 16

_RADIO = np.array([2.0, 1.0, 0.7, 0.7])  # Of each of OUTPUT, in units of the radio's tolerance.


class TunerErrors:
    """Gives a tuner's network for any parameters. A bridge takes those of its first port.

    Attributes:
        tuner: As described.
        spread: Each parameter's RMS size by name, in order, for a tolerance of 1.
    """

    def __init__(self, tuner: AnyTuner) -> None:
        self.tuner = tuner
        self._parts = tuner.parts if isinstance(tuner, Ladder | CoupledTuner) else ()
        self._reversible = isinstance(tuner, Ladder) and tuner.reversible
        self._pieces = [_pieces(part.values) for part in self._parts]
        self.spread = {"input.line": _LINE, "input.x": _STRAY, "input.b": _STRAY}
        for k, (part, pieces) in enumerate(zip(self._parts, self._pieces, strict=True), 1):
            count = pieces.shape[1]
            if isinstance(part, Part):
                self.spread |= {f"part{k}.value": _SHARED if count > 1 else 1.0, f"part{k}.q": _Q}
            elif isinstance(part, Line):
                self.spread[f"part{k}.value"] = _OWN
            if count > 1:
                self.spread |= {f"part{k}.piece{n + 1}": _OWN for n in range(count)}
                self.spread[f"part{k}.curve"] = _CURVE
        for k in range(len(self._parts) + 1) if self._reversible else range(1, len(self._parts)):
            self.spread |= {f"node{k}.x": _STRAY, f"node{k}.b": _STRAY}
        self.spread |= dict(zip(OUTPUT, (_STRAY, _RATIO, _LOSS, _LOSS), strict=True))

    def prior(self, tolerance: float, scales: Sequence[float] = ()) -> Distribution:
        """Return what a tolerance says of the parameters, with factors on the parts' values."""
        known = {f"part{k}.value": np.log(scale) for k, scale in enumerate(scales, 1)}
        mean = np.array([known.get(name, 0.0) for name in self.spread])
        return Distribution(mean, np.diag(tolerance * np.array(list(self.spread.values()))) ** 2)

    def with_radio(self, prior: Distribution, tolerance: float) -> Distribution:
        """Return a prior that also allows for a radio whose reflection is off by an RMS amount.

        Any input is the stated one behind a reactance and a transformer, which the output has.
        """
        spread = np.zeros(len(self.spread))
        spread[-len(OUTPUT) :] = tolerance * _RADIO
        return prior._replace(covariance=prior.covariance + np.diag(spread**2))

    def scales(self, parameters: Array) -> tuple[float, ...]:
        """Return the factor on each part's value."""
        p = dict(zip(self.spread, parameters.tolist(), strict=True))
        return tuple(math.exp(p.get(f"part{k + 1}.value", 0)) for k in range(len(self._parts)))

    def keys(self, state: Sequence[int]) -> list[tuple[int, ...]]:
        """Return each port's number, followed by what its part of the network depends on."""
        is_coupled = isinstance(self.tuner, CoupledTuner)
        return [(port, *(state if is_coupled else [own])) for port, own in enumerate(state)]

    def model(self, parameters: Array) -> AnyTuner:
        """Return the tuner with (M, P) parameters."""
        tuner, p = self.tuner, dict(zip(self.spread, parameters.T[..., None], strict=True))
        if not parameters.any():
            return tuner
        if isinstance(tuner, CoupledTuner):
            codes = {name: np.arange(count)[None] for name, count in tuner.controls.items()}
            factors = self._factors(np.arange(len(tuner.stages[0].chains))[None], codes, p, None)
            return replace(tuner, stages=stages_of(factors, tuner.port_controls))
        states = np.tile(np.arange(len(tuner.two_ports[0])), (tuner.ports, 1))
        factors = self._factors(states, tuner.digits(states[:1]), p, None)
        tables = two_ports_of(reduce(_product, (factor for _, factor in factors)))  # type: ignore[arg-type]
        each = zip(parameters, tables, tuner.two_ports, strict=True)
        return replace(tuner, two_ports=[new if own.any() else old for own, new, old in each])

    def chains(self, states: Array, parameters: Array, frequencies: Array | None = None) -> Array:
        """Return the (..., n, 2M, 2M) chain matrices of (n, M) states with (..., n, M, P) values.

        A circuit can be taken at other ``frequencies`` than its own, one for each of the states.
        """
        count, ports = states.shape
        p = dict(zip(self.spread, np.moveaxis(parameters, (-1, -2), (0, 1)), strict=True))
        states = states.T.reshape(ports, *[1] * (parameters.ndim - 3), count)
        factors = (
            each for _, each in self._factors(states, self.tuner.digits(states), p, frequencies)
        )
        steps: list[Factor] = []
        for per_port, run in groupby(factors, lambda factor: isinstance(factor, tuple)):
            own = list(run)
            steps += [reduce(_product, own)] if per_port else own  # type: ignore[arg-type]
        return reduce(np.matmul, (chain_matrices(step, ports) for step in steps))

    def _factors(
        self, states: Array, codes: Mapping[str, Array], p: Mapping[str, Array], hertz: Array | None
    ) -> Iterator[tuple[Element | None, Factor]]:
        """Yield the steps of the cascade with their parts. All arrays have the ports first."""
        tuner = self.tuner
        yield None, _product(_line(1j * p["input.line"]), _strays(p["input.x"], p["input.b"]))
        if self._parts:
            factors = self._circuit(codes, p, hertz)
            if self._reversible:
                a, b, c, d = reduce(_product, (factor for _, factor in factors))  # type: ignore[arg-type]
                yield None, (np.where(codes[SIDE], d, a), b, c, np.where(codes[SIDE], a, d))
            else:
                yield from factors
        elif isinstance(tuner, CoupledTuner):
            yield None, tuner.stages[0].chains[states[0]]
        else:
            yield (
                None,
                abcd_of(np.array([s[k] for s, k in zip(tuner.two_ports, states, strict=True)])),
            )
        x, ratio, phase, loss = (p[name] for name in OUTPUT)
        yield (
            None,
            _product((np.exp(ratio), 1j * x, 0 * x, np.exp(-ratio)), _line(loss + 1j * phase)),
        )

    def _circuit(
        self, codes: Mapping[str, Array], p: Mapping[str, Array], hertz: Array | None
    ) -> Iterator[tuple[Element | None, Factor]]:
        frequency = self.tuner.frequency if hertz is None else hertz  # type: ignore[union-attr]
        for k, part in enumerate([None, *self._parts]):
            if part is not None:
                code = codes[part.name] if len(part.values) > 1 else np.zeros((), int)
                abcd = abcd_of(self._part(k, part, code, p).two_ports(frequency))
                if np.ndim(abcd[0]) < p["input.x"].ndim:  # It is the same on every port.
                    abcd = _product(abcd, _line(0 * p["input.x"]))
                yield part, factor_of(part, abcd, self.tuner.ports)
            if f"node{k}.x" in p:
                yield None, _strays(p[f"node{k}.x"], p[f"node{k}.b"])

    def _part(self, k: int, part: Element, code: Array, p: Mapping[str, Array]) -> Element:
        value, pieces = part.values[code], self._pieces[k - 1]
        if pieces.shape[1] > 1:
            # Self-resonance raises the larger values by more than the smaller ones.
            curve = np.exp(p[f"part{k}.curve"] * value / part.values.max())
            own = np.exp([p[f"part{k}.piece{n + 1}"] for n in range(pieces.shape[1])])
            value = curve * np.einsum("...n,n...->...", pieces[code], own)
        value = value * np.exp(p.get(f"part{k}.value", 0.0))
        if isinstance(part, Part):
            q = np.broadcast_to(part.q, len(part.values))[code] * np.exp(p[f"part{k}.q"])
            part = replace(part, q=q)
        return replace(part, values=value)


def _pieces(values: Array) -> Array:
    """Split each code's value into (codes, pieces) summands that can be off independently.

    They are a bank's parts, the two ends of equal steps, or the entries of a short list.
    """
    count = len(values)
    width = (count - 1).bit_length()
    if count == 2**width > 1:
        bank = (np.arange(count)[:, None] >> np.arange(width) & 1) * values[2 ** np.arange(width)]
        if np.allclose(bank.sum(axis=1), values, rtol=1e-9, atol=0):
            return bank
    fraction = np.linspace(0, 1, count)
    even = np.allclose(values, np.linspace(values[0], values[-1], count), rtol=1e-9, atol=0)
    if count <= (2 if even else _MOST_PIECES):
        return np.diag(values)
    low = (1 - fraction) * values[0] if even else (1 - fraction) * values
    return np.column_stack([low, values - low])


def _strays(x: Array, b: Array) -> Abcd:
    """A series reactance and then a shunt susceptance."""
    return 1 - x * b, 1j * x, 1j * b, np.ones(())


def _line(propagation: Array) -> Abcd:
    cosh, sinh = np.cosh(propagation), np.sinh(propagation)
    return cosh, sinh, sinh, cosh


def _product(first: Abcd, second: Abcd) -> Abcd:
    (a, b, c, d), (e, f, g, h) = first, second
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
