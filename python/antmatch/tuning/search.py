# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose the states of all ports together, for the power that reaches the receivers.

A state enters only through the reflection g that it presents and the share w of the incident power
that it delivers. With the other ports held, the total power is a ratio of two linear forms in
(1, Re g, Im g, |g|^2, w), so all of a port's states are scored by two matrix products.

Improving one port at a time can stall when the antennas are coupled. The search therefore climbs
from many starts at once, first on a thinned set of states and then among the neighbours of the
best results.
"""

import numpy as np

from ..arrays import Array, hermitian
from ..circuit.networks import quadrants
from ..circuit.tuner import State, Tuner
from ..circuit.waves import Z0

_COARSE = 768  # States a port in the thinned set.
_NEIGHBOURS = 96  # States a port around a result.
_STARTS = 48
_FINALISTS = 3
_MAX_SWEEPS = 12
_EXHAUSTIVE = 2**20  # Joint states up to which all are tried.


class TunerSearch:
    """Finds a tuner's best state. Building it takes longer than a search, so keep it.

    Args:
        tuner: The states.
        front: The (2M, 2M) network between antennas and tuner, if any.
        z_receiver: Each receiver's input impedance, if not 50 ohms.
    """

    def __init__(
        self, tuner: Tuner, front: Array | None = None, z_receiver: Array | None = None
    ) -> None:
        self._front = front
        z = np.full(tuner.ports, Z0) if z_receiver is None else z_receiver
        ends = [complex((value - Z0) / (value + Z0)) for value in z]
        prepared: dict[tuple[int, complex], tuple[Array, Array]] = {}
        self._terms, self._coarse = [], []
        for s, end in zip(tuner.two_ports, ends, strict=True):
            if (id(s), end) not in prepared:
                terms = _terms(s, end)
                prepared[id(s), end] = terms, _thin(terms)
            terms, coarse = prepared[id(s), end]
            self._terms.append(terms)
            self._coarse.append(coarse)

    def best(self, s_antenna: Array, waves: Array) -> State:
        """Return the best state for antennas whose source waves have the covariance ``waves``."""
        source = _Source(*self._behind_front(s_antenna, waves), self._terms)
        ports, count = len(self._terms), self._terms[0].shape[1]
        if ports == 1 or (count**ports <= _EXHAUSTIVE and count ** (ports - 1) <= 4096):
            others = np.indices((1,) + (count,) * (ports - 1)).reshape(ports, -1).T
            scores = source.scores(others, 0, self._terms[0])
            row, first = np.unravel_index(np.argmax(scores), scores.shape)
            return (int(first), *map(int, others[row, 1:]))

        rng = np.random.default_rng(0)
        states, powers = source.climb(source.starts(self._coarse, rng), self._coarse)
        distinct = np.unique(np.round(-np.log(powers + 1e-300), 9), return_index=True)[1]
        finalists = [source.refine(states[k], rng) for k in distinct[:_FINALISTS]]
        return tuple(map(int, max(finalists, key=lambda pair: pair[1])[0]))

    def _behind_front(self, s: Array, waves: Array) -> tuple[Array, Array]:
        if self._front is None:
            return s, waves
        s11, s12, s21, s22 = quadrants(self._front)
        through = s21 @ np.linalg.inv(np.eye(len(s)) - s @ s11)
        return s22 + through @ s @ s12, through @ waves @ hermitian(through)


def _terms(s: Array, end: complex) -> Array:
    """Return the (5, states) terms of two-ports that end in the reflection ``end``."""
    forward = s[:, 1, 0] / (1 - s[:, 1, 1] * end)
    g = s[:, 0, 0] + s[:, 0, 1] * end * forward
    w = np.abs(forward) ** 2 * (1 - abs(end) ** 2)
    return np.array([np.ones(len(g)), g.real, g.imag, np.abs(g) ** 2, w])


def _thin(terms: Array) -> Array:
    """Keep the least lossy state in each cell of a grid whose cells span equal mismatch."""
    count = terms.shape[1]
    kept = np.arange(count)
    accepted = np.maximum(1 - terms[3], 1e-12)
    order = np.argsort(-terms[4] / accepted, kind="stable")
    g = (terms[1] + 1j * terms[2])[order]
    # Mismatch depends on hyperbolic distance in the Smith chart. Past 30 dB one ring will do.
    radius = 2 * np.arctanh(np.minimum(np.abs(g), 0.9995))
    turn = np.angle(g) / (2 * np.pi) % 1
    step = 0.1
    while len(kept) > _COARSE:
        ring = np.floor(radius / step)
        # Outer rings get fewer cells than their length asks: a lossy tuner gains little there.
        cells = np.ceil(2 * np.pi * np.sinh(np.minimum((ring + 0.5) * step, 3.0)) / step)
        kept = order[np.unique(ring * 2**20 + np.floor(turn * cells), return_index=True)[1]]
        step *= max(1.1, min(2.0, np.sqrt(len(kept) / _COARSE)))
    return kept


class _Source:
    """What the tuner sees: a scattering matrix, and the covariance of its source waves."""

    def __init__(self, s: Array, waves: Array, terms: list[Array]) -> None:
        self.s, self.waves, self.terms = s, waves, terms

    def scores(self, states: Array, port: int, candidates: Array) -> Array:
        """Return the power for each of (B, M) states with ``port`` set to each (5, K) candidate.

        With that port ending in 50 ohms, the outgoing waves have the covariance C, and u is the
        response to a wave sent back into it. A reflection g adds u g / (1 - u_p g) times its wave.
        """
        _, real, imaginary, _, w = np.stack(
            [terms[:, column] for terms, column in zip(self.terms, states.T, strict=True)], axis=-1
        )
        g = real + 1j * imaginary
        g[:, port] = w[:, port] = 0
        a = np.linalg.inv(np.eye(len(self.s)) - self.s * g[:, None, :])
        u = a @ self.s[:, port]
        c = a @ self.waves @ hermitian(a)
        own, u_p = c[:, port, port].real, u[:, port]
        rest = np.einsum("bk,bkk->b", w, c).real
        cross = np.einsum("bk,bk,bk->b", w, u, c[:, port])
        square = own * np.sum(w * np.abs(u) ** 2, axis=1) - 2 * (cross * u_p.conj()).real
        zero = np.zeros(len(states))
        below = np.array([zero + 1, -2 * u_p.real, 2 * u_p.imag, np.abs(u_p) ** 2, zero])
        above = np.array([zero, 2 * cross.real, -2 * cross.imag, square, own]) + rest * below
        scores = above.T @ candidates
        scores /= below.T @ candidates + 1e-15
        return scores

    def starts(self, choices: list[Array], rng: np.random.Generator) -> Array:
        """Draw starts from ``choices``, favouring states that suit each port on its own."""
        columns = []
        for port, (terms, choice) in enumerate(zip(self.terms, choices, strict=True)):
            _, real, imaginary, _, w = terms[:, choice]
            alone = w / (np.abs(1 - self.s[port, port] * (real + 1j * imaginary)) ** 2 + 1e-15)
            odds = alone + 1e-3 * alone.mean() + 1e-300
            columns.append(rng.choice(choice, _STARTS, p=odds / odds.sum()))
            columns[-1][0] = choice[np.argmax(alone)]
        return np.stack(columns, axis=1)

    def climb(self, states: Array, choices: list[Array]) -> tuple[Array, Array]:
        """Improve each of (B, M) states a port at a time. Return the results and their powers."""
        candidates = [terms[:, c] for terms, c in zip(self.terms, choices, strict=True)]
        for _ in range(_MAX_SWEEPS):
            states = np.unique(states, axis=0)
            before = states.copy()
            for port, choice in enumerate(choices):
                scores = self.scores(states, port, candidates[port])
                states[:, port] = choice[np.argmax(scores, axis=1)]
            if (states == before).all():
                break
        return states, scores.max(axis=1)

    def refine(self, state: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Climb among each port's best states until that gains less than 0.002 dB."""
        power = 0.0
        for _ in range(_MAX_SWEEPS):
            choices = [self._neighbours(state, port) for port in range(len(state))]
            starts = np.stack([rng.choice(c, _STARTS // 2) for c in choices], axis=1)
            starts[0] = state
            states, powers = self.climb(starts, choices)
            state, gained, power = states[np.argmax(powers)], powers.max() - power, powers.max()
            if gained <= 5e-4 * power:
                break
        return state, power

    def _neighbours(self, state: Array, port: int) -> Array:
        scores = self.scores(state[None], port, self.terms[port])[0]
        if len(scores) <= _NEIGHBOURS:
            return np.arange(len(scores))
        # The thinned partition only finds a threshold, which is far cheaper than a full one.
        sample = scores[:: max(1, len(scores) // (32 * _NEIGHBOURS))]
        above = np.flatnonzero(scores >= np.partition(sample, -_NEIGHBOURS)[-_NEIGHBOURS])
        return np.append(
            above[np.argpartition(scores[above], -_NEIGHBOURS)[-_NEIGHBOURS:]], state[port]
        )
