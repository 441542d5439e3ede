# SPDX-License-Identifier: GPL-3.0-or-later
"""What a joint fit says of the tuner's states: the best, how sure that is, and which to try.

Errors are carried to first order, by draws of a small fraction of their size that are scaled up
again. Draws of the full size would leave the narrow, curved valley that the measurements allow.
"""

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Array
from ..calibration.joint import JointFit
from ..circuit.coupled import ended, source_rows
from ..circuit.matching import emitted_waves, output_reflection
from ..circuit.networks import Load
from ..circuit.tuner import State
from ..circuit.waves import MOST_REFLECTION, impedance, largest_gain, make_passive, s_to_z
from .objective import Objective, through
from .search import search_for

_DRAWS = 96
_SMALL = 1e-3
_POOL = 128  # The states that are weighed against the best, over all groups of ports.
_MEASUREMENT_ERROR = 0.005  # RMS, of a ratio of two loads' signals, a state's deviation included.


class Outlook:
    """The states as the fit's latest solution has them. ``held`` is as in ``search_for``.

    Attributes:
        z: The antennas' impedance.
        best: The best state that is not to be avoided.
        regret_db: What that state is expected to miss of the truly best one.
        trial: The state, not far under the best, whose measurement would reduce that most.
    """

    def __init__(
        self,
        fit: JointFit,
        objective: Objective,
        avoid: Collection[State] = (),
        held: State | None = None,
    ) -> None:
        self._fit = fit
        self._objective = objective
        self._x = fit.draws(_DRAWS, _SMALL)
        s = _broadened(fit.antenna(self._x))
        self.z = s_to_z(s[0])
        switch, self._ends = fit.switch(self._x)
        self._rows = source_rows(output_reflection(s[:, None], switch))
        self._passed = Load.of(switch).response(s[:, None])
        seen, self._waves = through(switch[:, 0], s, emitted_waves(s))
        z_receiver = impedance(self._ends[0])
        search = search_for(fit.model(), None, z_receiver, objective, held)
        groups = search.alternatives(seen[0], self._waves[0])
        start = groups[0][0][groups[0][1].argmax()]
        regrets, bests, trials = zip(
            *(self._weigh(_pool(group, _POOL // len(groups), avoid)) for group in groups),
            strict=True,
        )
        self.regret_db = float(sum(regrets))
        self.best, self.trial = (
            tuple((start + np.sum(each - start, axis=0)).tolist()) for each in (bests, trials)
        )

    def gains_db(self, states: Sequence[State], over: State) -> tuple[Array, Array]:
        """Return what each of some states gains over another, and the RMS errors of that."""
        levels = self._levels_db(self._fit.chains(np.array([over, *states]), self._x))
        gains = _full_size(levels[:, 1:] - levels[:, :1])
        return gains[0], np.sqrt(np.mean((gains[1:] - gains[0]) ** 2, axis=0))

    def _levels_db(self, chains: Array) -> Array:
        """Return the objective for (draws, states) chain matrices."""
        rows = self._rows[:, :1] @ chains
        above, below = self._objective.ratio(rows, self._waves[:, None], self._ends[:, None])
        return np.asarray(10 * np.log10(np.maximum(above / below, 1e-30)))

    def _weigh(self, pool: Array) -> tuple[float, Array, Array]:
        """Return the regret, the best state and the trial among some states."""
        chains = self._fit.chains(pool, self._x)
        levels = self._levels_db(chains)
        best = levels[0].argmax()
        gains = _full_size(levels - levels[:, best, None])[1:]
        # What a measurement would explain of the errors in the gains of those that may be the best.
        errors = (gains - gains.mean(axis=0))[:, gains.argmax(axis=1)]
        shown = self._shown(chains)
        cross = shown @ errors / _DRAWS
        own = shown @ shown.swapaxes(1, 2) / _DRAWS + _MEASUREMENT_ERROR**2 * np.eye(shown.shape[1])
        explained = np.sum(cross * np.linalg.solve(own, cross), axis=(1, 2))
        return float(gains.max(axis=1).mean()), pool[best], pool[explained.argmax()]

    def _shown(self, chains: Array) -> Array:
        """Return the (states, values, draws) errors of the loads' signals over the first's."""
        loops = self._rows[:, None] @ ended(chains, self._ends[:, None])[:, :, None]
        first = np.linalg.pinv(self._passed[:, None, :1]) @ loops[:, :, :1]
        ratios = np.linalg.solve(loops[:, :, 1:], self._passed[:, None, 1:] @ first)
        gains = self._fit.gains(self._x)[:, None, None]
        ratios = (gains[..., None] * ratios / gains[..., None, :]).reshape(*chains.shape[:2], -1)
        errors = ((ratios[1:] - ratios[:1]) / _SMALL).transpose(1, 2, 0)
        return np.concatenate([errors.real, errors.imag], axis=1)


def _pool(group: tuple[Array, Array], size: int, avoid: Collection[State]) -> Array:
    """Return the best states, and ever fewer of the worse ones."""
    states, figures = group
    ranks = np.unique(np.geomspace(1, len(states), size).round().astype(int)) - 1
    pool = states[np.argsort(-figures, kind="stable")[ranks]]
    allowed = [tuple(state) not in avoid for state in pool.tolist()]
    return pool[allowed] if any(allowed) else pool


def _full_size(values: Array) -> Array:
    return values[0] + (values - values[0]) / _SMALL


def _broadened(s: Array) -> Array:
    """Keep drawn antennas one standard error inside total reflection, where all states are bad."""
    error = float(np.std(_full_size(largest_gain(s))))
    return s - s[0] + make_passive(s[0], min(1 - min(error, 0.1), MOST_REFLECTION))
