# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which one port's switch and receiver differ from the setup, as real parameters.

A part's value or a line's delay is one number at all frequencies. The error of an S-parameter is
an *error term*: a complex curve that is smooth in frequency, and has a few coefficients. All
parameters are 0 for the bench as it is described.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .parts import WIRE, Block, Branch, Element, Errors, connect, every_part, reciprocal
from .sensitivity import completed
from .waves import reflection

if TYPE_CHECKING:
    from .bench import Path, Receiver

LOAD_DELAY = 2e-9
RECEIVER_DELAY = 8e-9
"""The mean delay of the echoes that make an error term. They are the round trips in 20 cm of
connectors and track, and in 80 cm of cable to the radio. Longer ones are taken as less likely."""

_UNEXPLAINED = 1e-6  # Of a term's variance. A frequency with less left needs no coefficient.
_MOST_NODES = 250
_STEP = 1e-6
_S_PARAMETERS = ("s11", "s21", "s22")
_RECEIVER = "the receiver", "s11"
_CONNECTORS = "the connectors"


class Distribution(NamedTuple):
    """The Gaussian prior or posterior of some parameters."""

    mean: Array
    covariance: Array


class SmoothCurves:
    """A basis for random curves of unit variance, whose echoes have an exponential delay profile.

    Its coefficients are independent. They give a curve exactly at the ``frequencies``, and one
    more stands for all that those leave open at any other.
    """

    def __init__(self, frequencies: Sequence[float], delay: float) -> None:
        self._delay = delay
        self._nodes = np.zeros(0)
        self._whiten = np.zeros((0, 0))
        for frequency in sorted(frequencies):
            if len(self._nodes) > _MOST_NODES:
                raise InputError("the band is too wide for one calibration; divide it")
            if self([frequency])[0, -1].real ** 2 > _UNEXPLAINED:
                self._nodes = np.append(self._nodes, frequency)
                root = np.linalg.cholesky(self._correlation(self._nodes))
                self._whiten = np.linalg.inv(root).conj().T
        self.size = len(self._nodes) + 1

    def __call__(self, frequencies: Sequence[float] | Array) -> Array:
        """Return the (frequencies, size) complex values of the basis."""
        known = self._correlation(np.asarray(frequencies)) @ self._whiten
        rest = np.maximum(1 - np.sum(np.abs(known) ** 2, axis=1), 0)
        return np.column_stack([known, np.sqrt(rest)])

    def real_form(self, frequencies: Array) -> Array:
        """Return the (frequencies, 2, 2 size) map of interleaved real and imaginary parts."""
        values = np.kron(self(frequencies), [1, 1j])
        return np.stack([values.real, values.imag], axis=1)

    def _correlation(self, frequencies: Array) -> Array:
        return 1 / (1 + 2j * np.pi * self._delay * (frequencies[:, None] - self._nodes))


class PortErrors:
    """Gives one port's two-ports and its receiver's reflection for any parameters.

    A part that several paths share has one set of errors, which moves them all together. A path's
    tolerance applies to its own stretch, between the shared parts at its two ends. If that holds a
    branch, it applies to the branch's reflection, and to connectors that all paths share.

    Args:
        port: Counted from 0.
        frequencies: Those at which the error terms are to be fitted.
        highest: The frequency at which tolerances that grow with it are taken.

    Attributes:
        names: Of the parameters.
    """

    def __init__(
        self,
        paths: Mapping[str, "Path"],
        receiver: "Receiver",
        port: int,
        frequencies: Sequence[float],
        highest: float,
    ) -> None:
        self.paths = paths
        self.frequencies = frequencies
        self._receiver = receiver
        self._port = port
        self._labels: dict[Element, str] = {}
        self._numbers: dict[tuple[str, str], float] = {}  # RMS sizes, by the label and the error.
        self._terms: dict[tuple[str, str], float] = {}
        circuits = {name: path.circuits[port] for name, path in paths.items() if path.circuits}
        uses = Counter(part for circuit in circuits.values() for part in circuit)
        self._shared = {part for part in uses if uses[part] > 1}
        self._branches: dict[Element, str] = {}  # Each path's own, by the path's name.
        self._slack: list[list[tuple[str, str]]] = []  # The terms that each wrong part changes.
        for name, path in sorted(paths.items()):
            if path.parts_vary:
                self._add_parts(name, circuits[name])
            self._add_terms(name, path, path.tolerance_at(highest))
        self._terms[_RECEIVER] = np.resize(receiver.tolerance, port + 1)[port]
        loads, radio = (SmoothCurves(frequencies, delay) for delay in (LOAD_DELAY, RECEIVER_DELAY))
        self._curves = {term: radio if term == _RECEIVER else loads for term in self._terms}
        self.names = [".".join(number) for number in self._numbers] + [
            f"{label}.{key}.{order}.{part}"
            for (label, key), curves in self._curves.items()
            for order in range(curves.size)
            for part in ("re", "im")
        ]

    def prior(self, slack: float = 0.0) -> Distribution:
        """Return what the tolerances say of the parameters.

        ``slack`` is a further RMS error of the paths, for a bench that is not what its setup says.
        """
        from scipy.linalg import block_diag

        *terms, _ = self._terms
        wider = np.zeros((len(terms),) * 2)
        for group in self._slack:
            members = [term in group for term in terms]
            wider += slack**2 * np.outer(members, members)
        *variances, radio = np.square(list(self._terms.values()))
        covariance = block_diag(
            np.diag(np.square(list(self._numbers.values()))),
            np.kron(np.diag(variances) + wider, np.eye(2 * self._curves[terms[0]].size) / 2),
            radio * np.eye(2 * self._curves[_RECEIVER].size) / 2,
        )
        return Distribution(np.zeros(len(covariance)), covariance)

    def mixing(self, frequencies: Array) -> Array:
        """Return the (frequencies, errors, parameters) map to the errors at each frequency."""
        count = row = column = len(self._numbers)
        mixing = np.zeros((len(frequencies), count + 2 * len(self._terms), len(self.names)))
        mixing[:, :count, :count] = np.eye(count)
        forms = {curves: curves.real_form(frequencies) for curves in set(self._curves.values())}
        for curves in self._curves.values():
            mixing[:, row : row + 2, column : column + 2 * curves.size] = forms[curves]
            row += 2
            column += 2 * curves.size
        return mixing

    def evaluate(self, frequencies: Array, errors: Array) -> Array:
        """Return (..., frequencies, 4 L + 1) values for (..., frequencies, errors) ``errors``.

        They are each path's S11, S12, S21 and S22, and last the receiver's reflection.
        """
        count = len(self._numbers)
        terms = errors[..., count::2] + 1j * errors[..., count + 1 :: 2]
        values = [*np.moveaxis(errors[..., :count], -1, 0), *np.moveaxis(terms, -1, 0)]
        by_label: dict[str, Errors] = defaultdict(lambda: defaultdict(float))
        for (label, key), value in zip([*self._numbers, *self._terms], values, strict=True):
            by_label[label][key] = value

        @cache
        def built(part: Element) -> Array:
            if isinstance(part, Branch):
                error = by_label[self._branches.get(part, "")]["reflection"]
                return part.across(reduce(connect, map(built, part.parts)), error)
            pieces = part.built(by_label[self._labels[part]]) if part in self._labels else [part]
            return reduce(connect, [piece.two_ports(frequencies) for piece in pieces])

        connectors = WIRE + reciprocal(*(by_label[_CONNECTORS][key] for key in _S_PARAMETERS))
        columns = []
        for name, path in self.paths.items():
            head, own, tail = (
                reduce(connect, map(built, parts), WIRE) for parts in self._stretches(path)
            )
            if not path.circuits:
                own = np.array([self._own_port(path.held(f)) for f in frequencies])
            own = own + reciprocal(*(by_label[name][key] for key in _S_PARAMETERS))
            columns.append(
                reduce(connect, [connectors, head, own, tail]).reshape(*terms.shape[:-1], 4)
            )
        ends = [np.resize(self._receiver.held(f), self._port + 1)[-1] for f in frequencies]
        columns.append((reflection(np.array(ends)) + terms[..., -1])[..., None])
        return np.concatenate(columns, axis=-1)

    def linearise(self, frequencies: Array, errors: Array) -> tuple[Array, Array]:
        """Return ``evaluate``, and its slope by each of the errors along a new first axis."""
        count = errors.shape[-1]
        values = self.evaluate(frequencies, errors + _STEP * np.eye(count + 1, count, -1)[:, None])
        return values[0], (values[1:] - values[0]) / _STEP

    def _add_parts(self, load: str, circuit: Sequence[Element]) -> None:
        for part in every_part(circuit):
            if part not in self._labels:
                label = self._labels[part] = f"{load}.{len(self._labels) + 1} {part.name}".strip()
                sizes = self._terms if isinstance(part, Block) else self._numbers
                errors = {key: np.max(size) for key, size in part.rms_errors().items()}
                sizes |= {(label, key): size for key, size in errors.items() if size}

    def _add_terms(self, name: str, path: "Path", tolerance: float) -> None:
        if branches := [part for part in self._stretches(path)[1] if isinstance(part, Branch)]:
            self._branches[branches[0]] = name
            terms = [(name, "reflection"), *((_CONNECTORS, key) for key in _S_PARAMETERS)]
            self._slack += [[term] for term in terms if term not in self._terms]
        else:
            terms = s11, s21, s22 = [(name, key) for key in _S_PARAMETERS]
            # A wrong series or shunt part changes S22 as it does S11. The first path's S21 is
            # spared, because a gain that all loads share cannot be seen.
            self._slack += [[s11, s22], [s21] * (name != next(iter(self.paths)))]
        self._terms |= dict.fromkeys(terms, tolerance)

    def _stretches(self, path: "Path") -> tuple[Sequence[Element], ...]:
        """Split a path into the shared parts at its start, its own, and the shared at its end."""
        circuit = path.circuits[self._port] if path.circuits else ()
        end = len(circuit) - len(list(takewhile(self._shared.__contains__, reversed(circuit))))
        start = len(list(takewhile(self._shared.__contains__, circuit[:end])))
        return circuit[:start], circuit[start:end], circuit[end:]

    def _own_port(self, network: Array) -> Array:
        own = slice(self._port, None, len(network) // 2)
        return completed(network[own, own])


@dataclass(frozen=True, eq=False)
class PortModel:
    """A port's ``errors``, and what is known of their parameters."""

    errors: PortErrors
    parameters: Distribution

    @cached_property
    def values(self) -> Callable[[float], Array]:
        """Gives ``PortErrors.evaluate`` of the mean at a frequency."""

        @lru_cache(maxsize=1024)
        def at(frequency: float) -> Array:
            here = np.array([frequency])
            return self.errors.evaluate(here, self.errors.mixing(here) @ self.parameters.mean)[0]

        return at

    def deviations(self, frequency: float) -> Array:
        """Return what the fewest independent errors, each at its RMS size, do to ``values``."""
        here = np.array([frequency])
        mixing = self.errors.mixing(here)
        slopes = self.errors.linearise(here, mixing @ self.parameters.mean)[1][:, 0]
        by_parameter = mixing[0].T @ slopes.view(float)
        variances, axes = np.linalg.eigh(by_parameter.T @ self.parameters.covariance @ by_parameter)
        kept = variances > 1e-10
        return np.ascontiguousarray((axes[:, kept] * np.sqrt(variances[kept])).T).view(complex)


class LinearErrors(NamedTuple):
    """Stands in for ``PortErrors`` at one frequency, with parameters of unit variance.

    Attributes:
        values: As from ``PortErrors.evaluate``.
        deviations: What each parameter adds to them.
    """

    values: Array
    deviations: Array

    def prior(self) -> Distribution:
        return Distribution(np.zeros(len(self.deviations)), np.eye(len(self.deviations)))

    def mixing(self, frequencies: Array) -> Array:
        return np.array([np.eye(len(self.deviations))] * len(frequencies))

    def evaluate(self, frequencies: Array, errors: Array) -> Array:
        return np.asarray(self.values + errors @ self.deviations)

    def linearise(self, frequencies: Array, errors: Array) -> tuple[Array, Array]:
        slopes = np.repeat(self.deviations[:, None], len(frequencies), axis=1)
        return self.evaluate(frequencies, errors), slopes
