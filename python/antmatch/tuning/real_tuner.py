# SPDX-License-Identifier: GPL-3.0-or-later
"""The states of a real tuner that are worth weighing for an estimate."""

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..circuit.tuner import State, Tuner
from ..circuit.waves import passive_s
from ..estimation.result import Estimate
from ..link.link import Link
from .search import TunerSearch

_SAME = 0.003  # A change this small moves no state's power by more than 0.03 dB.
_DOUBTFUL = 0.1
_CAUTION = 2.0


class StateCandidates:
    """Proposes networks to ``MatchPolicy.decide``. ``states`` holds those of the last proposal."""

    def __init__(self, link: Link, tuner: Tuner) -> None:
        self._tuner = tuner
        self._search = TunerSearch(tuner, link.networks[link.frame.schedule[0]], link.z_receiver)
        self._searched: tuple[Array, State] | None = None
        self.states: list[State] = []

    def __call__(self, estimate: Estimate) -> list[Array]:
        """Return the best state and, for a doubtful estimate, one that forgives its error."""
        if estimate.z is None or estimate.z_std is None:
            return []
        s = passive_s(estimate.z)
        if self._searched is None or _distance(self._searched[0], s) > _SAME:
            self._searched = s, self._best(s)
        self.states = [self._searched[1]]
        padding = np.diag(np.linalg.norm(estimate.z_std, axis=1))
        broader = passive_s(estimate.z + _CAUTION * padding)
        if _distance(s, broader) > _DOUBTFUL:
            self.states.append(self._best(broader))
        return [self._tuner.network(state) for state in self.states]

    def _best(self, s: Array) -> State:
        # Waves that arrive equally from all directions, as in ``mismatch_loss_db``.
        return self._search.best(s, np.eye(len(s)) - s @ hermitian(s))


def _distance(s: Array, other: Array) -> float:
    """Return the reflection of ``other`` at a match to the symmetric ``s``, to first order."""
    scale = psd_power(np.eye(len(s)) - s @ hermitian(s), -0.5)
    return float(np.linalg.norm(scale @ (other - s) @ scale.T, 2))
