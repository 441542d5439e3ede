# SPDX-License-Identifier: GPL-3.0-or-later
"""The curve that best explains Gauss-Newton terms at each point, and how smooth it is.

An antenna's reflection arrives after a delay, and then dies away. So each entry of S is given the
Gaussian prior of such an impulse response, whose covariance at frequencies x apart is

    exp(-j 2 pi x delay) (1 + 1 / (1 + j 2 pi x decay)) / 4.

The posterior mean is a delay times a rational function. The marginal likelihood chooses the delay
and the decay, and with the decay how many terms count. Times are in samples.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Array, hermitian

_DECAYS = 2.0 ** np.arange(-10, 12, 0.5)
_FIRST, _PATIENCE = 14, 3  # The search starts at a decay of 1/8, and looks so far past a peak.
_DELAY_STEP = 0.25
_NEGLIGIBLE = 0.03  # A term is left out if its prior variance is this share of its noise.


@dataclass(frozen=True, eq=False)
class Shape:
    """A prior on curves through the points ``offsets``, of which ``terms`` are kept."""

    offsets: Array
    order: int
    terms: int
    delay: float = 0.0

    @property
    def decay(self) -> float:
        return float(_DECAYS[self.order])

    def basis(self, at: Array | None = None) -> Array:
        """Return (points, terms) curves whose coefficients have unit variance."""
        values, vectors = _modes(self.offsets.tobytes(), self.decay)
        roots, vectors = np.sqrt(values[: self.terms]), vectors[:, : self.terms]
        if at is None:
            at, curves = self.offsets, vectors * roots
        else:
            curves = _kernel(at, self.offsets, self.decay) @ vectors / roots
        return np.exp(-2j * np.pi * self.delay * at)[:, None] * curves


@dataclass(frozen=True, eq=False)
class Curve:
    """The posterior of a ``Shape``'s coefficients for each of E entries, and of the gains' step."""

    shape: Shape
    coefficients: Array
    covariance: Array
    gain_step: Array

    def values(self, at: Array | None = None) -> Array:
        """Return the (points, E) entries."""
        return self.shape.basis(at) @ self.coefficients

    def errors(self, at: Array) -> Array:
        """Return their (points, E, E) complex covariance."""
        basis, (terms, entries) = self.shape.basis(at), self.coefficients.shape
        parts = self.covariance.reshape(terms, entries, terms, entries).swapaxes(1, 2)
        return (_pairs(basis).conj() @ parts.reshape(terms**2, -1)).reshape(-1, entries, entries)


def choose_shape(
    offsets: Array, information: Array, pull: Array, longest: float, start: Shape | None
) -> tuple[Shape, float]:
    """Return the likeliest shape, and the log of its odds against a constant.

    Entries x cost x^H information x - 2 Re(x^H pull) at each point. ``longest`` bounds the delay
    and the decay.
    """
    delays = np.arange(0, longest + _DELAY_STEP, _DELAY_STEP)
    found: dict[int, tuple[float, Shape]] = {}

    def best() -> int:
        return max(found, key=lambda order: found[order][0])

    first, patience = (start.order, 1) if start else (_FIRST, _PATIENCE)
    for order, step in ((first, 1), (first - 1, -1)):
        while order >= 0 and _DECAYS[order] <= longest:
            if found and (order - best()) * step > patience:
                break
            shape = _kept(offsets, order, information)
            evidence = _evidence(shape.basis(), information, pull, _turns(offsets, delays))
            delay = float(delays[evidence.argmax()])
            found[order] = evidence.max(), Shape(offsets, order, shape.terms, delay)
            order += step
    ones = np.ones((len(offsets), 1))
    evidence, shape = found[best()]
    return shape, float(evidence - _evidence(ones / np.sqrt(2), information, pull, ones)[0])


def rougher(shape: Shape, steps: int, information: Array) -> Shape:
    """Return a shape with a longer decay."""
    kept = _kept(shape.offsets, shape.order + steps, information)
    return Shape(shape.offsets, kept.order, kept.terms, shape.delay)


def fit_curve(shape: Shape, information: Array, pull: Array, entries: int) -> Curve:
    """Return the posterior. Parameters after the first ``entries`` are the same at every point."""
    basis, own, rest = shape.basis(), slice(entries), slice(entries, None)
    normal, size = _normal(basis, information[:, own, own]), shape.terms * entries
    cross = np.tensordot(basis.conj(), information[:, own, rest], (0, 0)).reshape(size, -1)
    gains = information[:, rest, rest].sum(axis=0) + np.eye(cross.shape[1])
    covariance = np.linalg.inv(np.block([[normal, cross], [hermitian(cross), gains]]))
    solution = covariance @ np.append(hermitian(basis) @ pull[:, own], pull[:, rest].sum(axis=0))
    return Curve(
        shape, solution[:size].reshape(-1, entries), covariance[:size, :size], solution[size:]
    )


def _kernel(at: Array, offsets: Array, decay: float) -> Array:
    return (1 + 1 / (1 + 2j * np.pi * decay * (at[:, None] - offsets))) / 4


@lru_cache(maxsize=64)
def _modes(offsets: bytes, decay: float) -> tuple[Array, Array]:
    points = np.frombuffer(offsets)
    values, vectors = np.linalg.eigh(_kernel(points, points, decay))
    kept = values > 1e-13 * values[-1]
    return values[kept][::-1], vectors[:, kept][:, ::-1].copy()


def _turns(offsets: Array, delays: Array) -> Array:
    return _cached_turns(offsets.tobytes(), delays.tobytes())


@lru_cache(maxsize=4)
def _cached_turns(offsets: bytes, delays: bytes) -> Array:
    return np.exp(2j * np.pi * np.outer(np.frombuffer(offsets), np.frombuffer(delays)))


def _kept(offsets: Array, order: int, information: Array) -> Shape:
    values = _modes(offsets.tobytes(), float(_DECAYS[order]))[0]
    most = np.einsum("kii->k", information).real.max()
    return Shape(offsets, order, max(int(np.sum(values * most > _NEGLIGIBLE)), 1))


def _pairs(basis: Array) -> Array:
    return (basis.conj()[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)


def _normal(basis: Array, information: Array) -> Array:
    terms, entries = basis.shape[1], information.shape[-1]
    parts = _pairs(basis).T @ information.reshape(len(basis), -1)
    parts = parts.reshape(terms, terms, entries, entries).swapaxes(1, 2)
    return parts.reshape(terms * entries, -1) + np.eye(terms * entries)


def _evidence(basis: Array, information: Array, pull: Array, turns: Array) -> Array:
    """Return the log marginal likelihood for each column of ``turns``, which undoes a delay."""
    root = np.linalg.cholesky(_normal(basis, information))
    scores = (basis.conj()[:, :, None] * pull[:, None, :]).reshape(len(basis), -1).T
    explained = np.linalg.solve(root, scores @ turns)
    return np.sum(np.abs(explained) ** 2, axis=0) - 2 * np.log(root.diagonal().real).sum()
