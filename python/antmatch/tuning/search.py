# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose the states of all ports together, for an objective.

With the other ports held, the objective is a ratio of two linear forms in a few terms of a port's
state, so all of a port's states are scored by two matrix products.

Improving one port at a time can stall when the antennas are coupled. The search therefore climbs
from many starts at once, first on a thinned set of states and then among the neighbours of the
best results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.coupled import CoupledTuner
from ..circuit.tuner import State, Tuner
from ..circuit.tuner_models import AnyTuner
from ..circuit.waves import Z0, reflection
from .coupled_search import CoupledSearch
from .objective import POWER, Objective, through

_COARSE = 768  # The states per port in the thinned set.
_NEIGHBOURS = 96  # The states per port that are tried around a result.
_STARTS = 48
_FINALISTS = 3  # The results of the coarse search that are refined.
_MAX_SWEEPS = 12
_EXHAUSTIVE = 2**20  # Up to this many joint states, all are tried.


class TunerSearch:
    """Finds a tuner's best state. Building it takes longer than a search, so keep it.

    Args:
        tuner: The states.
        front: The (2M, 2M) network between antennas and tuner, if any.
        z_receiver: Each receiver's input impedance, if not 50 ohms.
        objective: What the search maximises.
    """

    def __init__(
        self,
        tuner: Tuner,
        front: Array | None = None,
        z_receiver: Array | None = None,
        objective: Objective = POWER,
    ) -> None:
        self._front = front
        self._objective = objective
        z = np.full(tuner.ports, Z0) if z_receiver is None else z_receiver
        # Ports with the same table of states and the same receiver are prepared only once.
        keys = list(zip(map(id, tuner.two_ports), reflection(z), strict=True))
        prepared = {}
        for key, s in dict(zip(keys, tuner.two_ports, strict=True)).items():
            terms, gamma, merit = objective.terms(s, key[1])
            prepared[key] = terms, _thin(gamma, merit)
        self.terms, self._coarse = map(list, zip(*map(prepared.__getitem__, keys), strict=True))

    def best(
        self,
        s_antenna: Array,
        waves: Array,
        others: Sequence[tuple["TunerSearch", Array, Array]] = (),
    ) -> State:
        """Return the best state for antennas whose source waves have the covariance ``waves``.

        An objective that counts noise takes ``waves`` as I - S S^H, those of antennas at 1 K.
        ``others`` are the search and the antennas at further frequencies, whose figures add up.
        """
        source = self._source(s_antenna, waves)
        source.others = [search._source(*antennas) for search, *antennas in others]
        ports = len(self.terms)
        count = self.terms[0].shape[1]
        if ports == 1 or (count**ports <= _EXHAUSTIVE and count ** (ports - 1) <= 4096):
            held = np.indices((1,) + (count,) * (ports - 1)).reshape(ports, -1).T
            scores = source.scores(held, 0)
            row, first = np.unravel_index(np.argmax(scores), scores.shape)
            return (int(first), *map(int, held[row, 1:]))

        rng = np.random.default_rng(0)
        states, powers = source.climb(source.starts(self._coarse, rng), self._coarse)
        distinct = np.unique(np.round(-np.log(powers + 1e-300), 9), return_index=True)[1]
        finalists = [source.refine(states[k], rng) for k in distinct[:_FINALISTS]]
        return tuple(map(int, max(finalists, key=lambda pair: pair[1])[0]))

    def alternatives(self, s_antenna: Array, waves: Array) -> list[tuple[Array, Array]]:
        """Return groups of (n, M) states that are not far under the best, with their figures.

        Each group holds the best state, and differs from it on ports that no other group changes.
        """
        best, source, groups = (
            np.array(self.best(s_antenna, waves)),
            self._source(s_antenna, waves),
            [],
        )
        for port in range(len(best)):
            scores = source.scores(best[None], port)[0]
            scores[best[port]] = scores.max() * (1 + 1e-9) + 1e-300
            near = np.flatnonzero(scores >= scores.max() * (1 - 0.5 / len(best)))
            groups.append(
                (np.where(np.arange(len(best)) == port, near[:, None], best), scores[near])
            )
        return groups

    def _source(self, s: Array, waves: Array) -> "_Source":
        """Return the antennas as the tuner sees them, through the network in front of it."""
        return _Source(*through(self._front, s, waves), self.terms, self._objective)


def search_for(
    tuner: AnyTuner,
    front: Array | None = None,
    z_receiver: Array | None = None,
    objective: Objective = POWER,
    held: State | None = None,
) -> Any:
    """Return the search for any tuner. With ``held``, its bridges stay as in that state."""
    if isinstance(tuner, CoupledTuner):
        return CoupledSearch(tuner, front, z_receiver, objective, held)
    return TunerSearch(tuner, front, z_receiver, objective)


def _thin(g: Array, merit: Array) -> Array:
    """Keep the state of most merit in each cell of a grid whose cells span equal mismatch."""
    kept = np.arange(len(g))
    order = np.argsort(-merit, kind="stable")
    g = g[order]
    # Mismatch depends on hyperbolic distance in the Smith chart. Past 30 dB one ring will do.
    radius = 2 * np.arctanh(np.minimum(np.abs(g), 0.9995))
    angle = np.angle(g) / (2 * np.pi) % 1  # As a fraction of a circle.
    step = 0.1
    while len(kept) > _COARSE:
        ring = np.floor(radius / step)
        # Outer rings get fewer cells than their length asks: a lossy tuner gains little there.
        cells = np.ceil(2 * np.pi * np.sinh(np.minimum((ring + 0.5) * step, 3.0)) / step)
        kept = order[np.unique(ring * 2**20 + np.floor(angle * cells), return_index=True)[1]]
        step *= max(1.1, min(2.0, np.sqrt(len(kept) / _COARSE)))
    return kept


@dataclass
class _Source:
    """What the tuner sees: a scattering matrix, and the covariance of its source waves."""

    s: Array
    waves: Array
    terms: list[Array]
    objective: Objective
    others: Sequence["_Source"] = ()

    def scores(self, states: Array, port: int, choice: Array | slice = slice(None)) -> Array:
        """Score each of (B, M) states with ``port`` set to each of its states in ``choice``."""
        candidates = self.terms[port][:, choice]
        held = np.stack([t[:, k] for t, k in zip(self.terms, states.T, strict=True)], axis=-1)
        above, below = self.objective.forms(self.s, self.waves, held, port)
        scores: Array = above.T @ candidates
        scores /= below.T @ candidates + 1e-15
        for other in self.others:
            scores += other.scores(states, port, choice)
        return scores

    def starts(self, choices: list[Array], rng: np.random.Generator) -> Array:
        """Draw starts from ``choices``, favouring states that suit each port on its own."""
        columns = []
        for port, (terms, choice) in enumerate(zip(self.terms, choices, strict=True)):
            s = self.s[port, port, None, None]
            one = _Source(s, np.maximum(1 - np.abs(s) ** 2, 1e-9), [terms], self.objective)
            alone = one.scores(np.zeros((1, 1), int), 0, choice)[0]
            odds = alone + 1e-3 * alone.mean() + 1e-300
            columns.append(rng.choice(choice, _STARTS, p=odds / odds.sum()))
            columns[-1][0] = choice[np.argmax(alone)]
        return np.stack(columns, axis=1)

    def climb(self, states: Array, choices: list[Array]) -> tuple[Array, Array]:
        """Improve each of (B, M) states, one port at a time. Return the results and the scores."""
        for _ in range(_MAX_SWEEPS):
            states = np.unique(states, axis=0)
            before = states.copy()
            for port, choice in enumerate(choices):
                scores = self.scores(states, port, choice)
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
            state = states[np.argmax(powers)]
            gained = powers.max() - power
            power = powers.max()
            if gained <= 5e-4 * power:
                break
        return state, power

    def _neighbours(self, state: Array, port: int) -> Array:
        scores = self.scores(state[None], port)[0]
        if len(scores) <= _NEIGHBOURS:
            return np.arange(len(scores))
        # The thinned partition only finds a threshold, which is far cheaper than a full one.
        sample = scores[:: max(1, len(scores) // (32 * _NEIGHBOURS))]
        above = np.flatnonzero(scores >= np.partition(sample, -_NEIGHBOURS)[-_NEIGHBOURS])
        return np.append(
            above[np.argpartition(scores[above], -_NEIGHBOURS)[-_NEIGHBOURS:]], state[port]
        )
