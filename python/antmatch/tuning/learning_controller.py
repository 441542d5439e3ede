# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller of a tuner that is not quite what its setup says."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.networks import pack_loads
from ..circuit.tuner import State
from ..errors import InputError
from ..estimation.result import Estimate
from ..link.retuning import is_correction
from .controller import TunerController
from .learner import Learner
from .policy import Decision, MatchPolicy

_LEAST_CHANGE, _CHANGE_SIGMAS = 0.05, 3  # Of S. Less costs a matched antenna about 0.01 dB.


def _same_antennas(estimate: Estimate, before: Estimate) -> bool:
    if not estimate.ok:
        return False
    error = np.sqrt(estimate.s_total_covariance.trace() + before.s_total_covariance.trace())
    change = np.linalg.norm(before.s * before.nearest_signs(np.asarray(estimate.z)) - estimate.s)
    return bool(change < _LEAST_CHANGE + _CHANGE_SIGMAS * error)


class LearningController(TunerController):
    """Tunes by a ``Learner``, and announces the loads as that has them, with their error.

    For a band, it first learns by matching the centre, and again whenever the antennas change.
    """

    def __init__(
        self, policy: MatchPolicy, send: Any, delay: int | None, tuner: Any, supervisor: Any = None
    ) -> None:
        super().__init__(policy, send, delay, tuner, supervisor)
        self.learner = Learner(policy, policy.link, *tuner.beliefs())
        self._learnt_on: Estimate | None = None

    def start(self, simulated: bool, heard: bool) -> None:
        self.learner.restart()
        self._learnt_on = None
        super().start(simulated, heard)

    def _adopt(self, link: Any) -> Any:
        if not is_correction(link.frequency, self.learner.fit.link.frequency):
            self.learner = Learner(self.policy, link, *link.tuner.beliefs())
            self._learnt_on = None
        return super()._adopt(link)

    def _believed(self, state: State) -> Array:
        self._tuner_error = self.learner.error(state)
        return self.learner.network(state)

    def _choose(self, estimate: Estimate) -> tuple[Decision, State | None]:
        policy, moments = self.policy, estimate.moments
        if policy.hold or policy.bypass or (estimate.ok and moments is None):
            return super()._choose(estimate)
        if self.state != self._state:
            return Decision("moving"), None
        if self._learnt_on is not None:
            if estimate.epoch != policy.epoch or _same_antennas(estimate, self._learnt_on):
                return super()._choose(estimate)
            self._learnt_on = None
        size = len(self._link.frame.load_names) * self._link.rx_antennas
        if moments is not None and len(moments[0]) != size:
            raise InputError("the estimate's moments do not fit the setup")
        decision, state = self.learner.decide(estimate, self.state)
        if self.learner.mixed or (state is None and self.learner.fresh and self._is_outdated()):
            self._announce(self._link.loads(self._believed(self.state)), self._move_tick(estimate))
        elif decision.reason == "matched" and estimate.ok and self._matches_band(estimate):
            self._learnt_on, self._band_candidates = estimate, None
        return decision, state

    def _best_known(self) -> Any:
        return replace(self._link.tuner, known=dict(enumerate(self.learner.fit.beliefs())))

    def _is_outdated(self) -> bool:
        """Whether better loads are worth starting the estimator's window again."""
        error = self.learner.error(self.state)
        better = pack_loads(self._link.loads(self.learner.network(self.state)))
        change = np.abs(better - pack_loads(self.policy.loads or ())).max()
        return bool(change > error / 2 or not error / 1.5 < self._tuner_error < 1.5 * error)
