# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller of a tuner that is not quite what its setup says."""

from typing import Any

from ..arrays import Array
from ..calibration.tuner_errors import TunerErrors
from ..circuit.tuner import State
from ..estimation.result import Estimate
from .controller import TunerController
from .learner import Learner
from .policy import Decision, MatchPolicy


class LearningController(TunerController):
    def __init__(
        self, policy: MatchPolicy, send: Any, delay: int | None, tuner: Any, supervisor: Any = None
    ) -> None:
        super().__init__(policy, send, delay, tuner, supervisor)
        errors = TunerErrors(tuner.model)
        self.learner = Learner(policy, errors, [errors.belief(0.2)] * self._model.ports)

    def _believed(self, state: State) -> Array:
        return self.learner.fit.network(state)

    def _move(self, state: State, estimate: Estimate | None = None) -> None:
        self.learner.moved()
        super()._move(state, estimate)

    def _choose(self, estimate: Estimate) -> tuple[Decision, State | None]:
        advice = self.learner.decide(estimate, self.state)
        if self.learner.mixed:
            self._announce(self._link.loads(self._believed(self.state)), self._move_tick(estimate))
        return advice
