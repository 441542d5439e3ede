# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose the state of a tuner that couples its ports.

A part of immittance x changes the chain matrix by x times a matrix of rank one. So the numerator
and the denominator of the objective are each linear in 1, Re x, Im x and |x|^2, for every part at
once. Four values of each part thus give all of its codes, and a million states take a few matrix
products. A larger tuner is searched in blocks of some controls each, from several starts.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, squared
from ..circuit.coupled import CoupledTuner, Stage, source_rows
from ..circuit.tuner import State
from ..circuit.waves import Z0, reflection
from .objective import POWER, Objective, through

_PROBES = np.array([0, 1, -1, 1j])
_MOST_STATES = 2**20  # In one grid.
_MOST_CONTROLS = 7  # In one grid. Each multiplies the circuits that are solved by four.
_BLOCK_CONTROLS = 5
_NEAR, _FAR = 5, 3  # The codes of each control in a block: the nearest, and random ones.
_STARTS, _FINALISTS = 8, 3
_PATIENCE = 3, 12  # Blocks without a gain, after which a start and a finalist end.
_GAIN = 1 + 2e-4  # 0.001 dB.

Source = tuple["CoupledSearch", Array, Array]
"""A search at one frequency, with the antennas' scattering matrix and their waves' covariance."""


class CoupledSearch:
    """As ``TunerSearch``. With ``held``, the bridges keep their codes in that state."""

    def __init__(
        self,
        tuner: CoupledTuner,
        front: Array | None = None,
        z_receiver: Array | None = None,
        objective: Objective = POWER,
        held: State | None = None,
    ) -> None:
        self._tuner = tuner
        self._front = front
        self._objective = objective
        self._ends = reflection(np.full(tuner.ports, Z0) if z_receiver is None else z_receiver)
        self._parts = [_Immittances(stage) for stage in tuner.stages]
        self._codes = [
            stage.code(np.array([held]))
            if held and stage.is_bridge
            else np.arange(len(stage.chains))
            for stage in tuner.stages
        ]
        self._free = [k for k, codes in enumerate(self._codes) if len(codes) > 1]

    def best(self, s_antenna: Array, waves: Array, others: Sequence[Source] = ()) -> State:
        sources = [(self, s_antenna, waves), *others]
        if self._is_small:
            return self._state(self._best_of(sources, self._codes)[0])
        rng = np.random.default_rng(0)
        starts = [self._coarse_start(sources, rng) for _ in range(2)]
        starts += [[rng.choice(codes) for codes in self._codes] for _ in range(_STARTS)]
        climbed = [self._climb(sources, start, rng, _PATIENCE[0]) for start in starts]
        climbed.sort(key=lambda result: -result[1])
        finalists = [
            self._climb(sources, codes, rng, _PATIENCE[1]) for codes, _ in climbed[:_FINALISTS]
        ]
        return self._state(max(finalists, key=lambda result: result[1])[0])

    def alternatives(self, s_antenna: Array, waves: Array) -> list[tuple[Array, Array]]:
        """As ``TunerSearch.alternatives``, with one group for all ports."""
        choices = self._codes
        if not self._is_small:
            best = np.array(self.best(s_antenna, waves))
            free = self._free[-2 * _MOST_CONTROLS :]
            count = 2 if len(free) > _MOST_CONTROLS else int((_MOST_STATES / 4) ** (1 / len(free)))
            choices = [
                self._parts[k].nearest(int(stage.code(best)), count if k in free else 1)
                for k, stage in enumerate(self._tuner.stages)
            ]
        figures = self._grid(s_antenna, waves, choices)
        kept = np.flatnonzero(figures >= figures.max() / 2)
        indices = np.unravel_index(kept, tuple(map(len, choices)))
        states = self._states([own[index] for own, index in zip(choices, indices, strict=True)])
        return [(states, figures[kept])]

    @property
    def _is_small(self) -> bool:
        count = math.prod(map(len, self._codes))
        return (
            count <= _MOST_STATES
            and math.prod(min(len(c), 4) for c in self._codes) <= 4**_MOST_CONTROLS
        )

    def _coarse_start(self, sources: Sequence[Source], rng: np.random.Generator) -> list[int]:
        """Return the best of a grid that spreads over as many controls as it can."""
        free = rng.permutation(self._free)[:_MOST_CONTROLS]
        count = int(_MOST_STATES ** (1 / len(free)))
        choices = [
            rng.choice(codes, min(count, len(codes)) if k in free else 1, replace=False)
            for k, codes in enumerate(self._codes)
        ]
        return self._best_of(sources, choices)[0]

    def _climb(
        self, sources: Sequence[Source], codes: list[int], rng: np.random.Generator, patience: int
    ) -> tuple[list[int], float]:
        best, idle = 0.0, 0
        while idle < patience:
            choices = [np.array([code]) for code in codes]
            for k in rng.permutation(self._free)[:_BLOCK_CONTROLS]:
                near = self._parts[k].nearest(codes[k], _NEAR)
                choices[k] = np.union1d(near, rng.choice(self._codes[k], _FAR))
            codes, figure = self._best_of(sources, choices)
            idle = 0 if figure > _GAIN * best else idle + 1
            best = max(best, figure)
        return codes, best

    def _best_of(
        self, sources: Sequence[Source], choices: Sequence[Array]
    ) -> tuple[list[int], float]:
        figures, *others = (search._grid(s, waves, choices) for search, s, waves in sources)
        figures = sum(others, figures)
        best = figures.argmax()
        indices = np.unravel_index(best, tuple(map(len, choices)))
        return [int(own[k]) for own, k in zip(choices, indices, strict=True)], float(figures[best])

    def _grid(self, s: Array, waves: Array, choices: Sequence[Array]) -> Array:
        """Return the figure for every combination of the stages' choices, the last the fastest."""
        s, waves = through(self._front, s, waves)
        rows, weights = source_rows(s)[None], []
        for part, choice in zip(self._parts, choices, strict=True):
            chains, own = part.sampled(choice)
            joined = rows.reshape(-1, rows.shape[-1]) @ np.hstack(list(chains))
            rows = joined.reshape(len(rows), len(s), len(chains), -1).swapaxes(1, 2)
            rows = rows.reshape(-1, len(s), 2 * len(s))
            weights += [(len(chains), own)] * (len(chains) > 1)
        sides = []
        for values in self._objective.ratio(rows, waves, self._ends):
            for count, own in weights:  # Each turn takes the first axis, and makes it the last.
                values = values.reshape(count, -1).T
                values = values if own is None else values @ own
            sides.append(values.ravel())
        above, below = sides
        below[below <= 0] = np.inf  # Only rounding gives that, in a state that passes nothing.
        return np.asarray(np.divide(above, below, out=above))

    def _states(self, codes: Sequence[Array] | Sequence[int]) -> Array:
        states = np.zeros((self._tuner.ports, *np.shape(codes[0])), int)
        for stage, code in zip(self._tuner.stages, codes, strict=True):
            states[stage.port] += stage.stride * np.asarray(code)
        return states.T

    def _state(self, codes: Sequence[int]) -> State:
        return tuple(self._states(codes).tolist())


class _Immittances:
    """A stage's codes as values of x, if its chain matrices are I + x P."""

    def __init__(self, stage: Stage) -> None:
        self._chains = stage.chains
        changes = (stage.chains - np.eye(stage.chains.shape[-1])).reshape(len(stage.chains), -1)
        code, entry = np.unravel_index(np.abs(changes).argmax(), changes.shape)
        self._x = changes[:, entry]
        pattern = changes[code] / (self._x[code] or 1)
        self._probes = None
        square = pattern.reshape(stage.chains.shape[1:])
        is_one_part = np.allclose(np.outer(self._x, pattern), changes, atol=1e-6)
        if is_one_part and np.linalg.matrix_rank(square, 1e-6) == 1:
            self._probes = np.eye(len(square)) + _PROBES[:, None, None] * square
            self._weights = np.linalg.solve(_terms(_PROBES), _terms(self._x))

    def sampled(self, codes: Array) -> tuple[Array, Array | None]:
        """Return chain matrices, and the weights that give the codes from them if they are few."""
        if self._probes is None or len(codes) <= len(_PROBES):
            return self._chains[codes], None
        return self._probes, self._weights[:, codes]

    def nearest(self, code: int, count: int) -> Array:
        distances = np.abs(self._x - self._x[code]) - (np.arange(len(self._x)) == code)
        return np.argsort(distances, kind="stable")[:count]


def _terms(x: Array) -> Array:
    return np.array([np.ones(len(x)), x.real, x.imag, squared(x)])
