# SPDX-License-Identifier: GPL-3.0-or-later
"""The tuner settings that the policy compares for an estimate."""

import numpy as np

from ..arrays import Array, psd_power
from ..circuit.matching import emitted_waves
from ..circuit.tuner import State
from ..circuit.tuner_models import AnyTuner
from ..circuit.waves import passive_s
from ..estimation.result import Estimate
from ..link.link import Link
from .objective import POWER, Objective
from .search import search_for

_SAME = 0.003  # A change of the antenna this small alters no state's power by more than 0.03 dB.
_DOUBTFUL = 0.1  # From this error on, a broader match is proposed too. By judgement.


def ideal_candidates(link: Link, estimate: Estimate, objective: Objective = POWER) -> list[Array]:
    """Return the best lossless tuner, and broader ones that tolerate the estimate's error.

    Unknown channel gains hide the signs of the mutual terms, so each port is then matched alone.
    """
    around = link.receive_network, link.z_receiver, link.unknown_chains
    return [objective.ideal_tuner(_padded(estimate, errors), *around) for errors in (0, 1, 3)]


class StateCandidates:
    """Proposes networks to ``MatchPolicy.decide``. ``states`` holds those of the last proposal."""

    def __init__(
        self, link: Link, tuner: AnyTuner, objective: Objective = POWER, held: State | None = None
    ) -> None:
        self._tuner = tuner
        self._search = search_for(tuner, link.receive_network, link.z_receiver, objective, held)
        self._searched: tuple[Array, State] | None = None
        self.states: list[State] = []

    def __call__(self, estimate: Estimate) -> list[Array]:
        """Return the best state and, for a poor estimate, one that tolerates its error."""
        s, broader = (passive_s(_padded(estimate, errors)) for errors in (0, 2))
        if self._searched is None or _distance(self._searched[0], s) > _SAME:
            self._searched = s, self._best(s)
        self.states = [self._searched[1]]
        if _distance(s, broader) > _DOUBTFUL:
            self.states.append(self._best(broader))
        return [self._tuner.network(state) for state in self.states]

    def _best(self, s: Array) -> State:
        # Waves that arrive equally from all directions, as in ``mismatch_loss_db``.
        return self._search.best(s, emitted_waves(s))


def _padded(estimate: Estimate, errors: float) -> Array:
    """Return the antennas with some standard errors of resistance added.

    Their match is broader. It lets the loop approach a sharply resonant antenna in steps, each of
    which improves the next estimate.
    """
    assert estimate.z_std is not None
    return estimate.z + errors * np.diag(np.linalg.norm(estimate.z_std, axis=1))


def _distance(s: Array, other: Array) -> float:
    """Return the reflection of ``other`` at a match to the symmetric ``s``, to first order."""
    scale = psd_power(emitted_waves(s), -0.5)
    return float(np.linalg.norm(scale @ (other - s) @ scale.T, 2))
