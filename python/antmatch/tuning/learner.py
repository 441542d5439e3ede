# SPDX-License-Identifier: GPL-3.0-or-later
"""Learn a tuner, the switch and the radio's input while tuning.

The first measurement of an antenna is its *anchor*. From there the tuner goes to the best state,
and then to trial states while it is uncertain which is best. All measurements join one fit.

If the measurement changes while the tuner is idle, the antenna has been detuned. If it differs from
the prediction after a retune, either the antenna or the model may be the cause. A return to the
anchor's state decides: if that measures as before, the antenna has not changed.
"""

from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..calibration.joint import JointFit, Observation
from ..calibration.subspace import Subspace, chi_square_limit
from ..calibration.tuner_errors import TunerErrors
from ..circuit.coupled import CoupledTuner
from ..circuit.networks import Load
from ..circuit.port_errors import Distribution
from ..circuit.tuner import State
from ..estimation.advice import OK
from ..estimation.result import Estimate
from ..link.link import Link
from ..measure.statistics import Measurement
from .limits import limit_of
from .outlook import Outlook
from .policy import Decision, MatchPolicy

# Retunes for one antenna: trials end after the first number, and uncertain ones after the second.
_BUDGET, _COUPLED_BUDGET = (7, 11), (13, 17)
_REGRET_DB = 0.03  # Trials go on while the best state is expected to be further off than this.
_MOST_LOSS_DB, _SURE = 0.15, 2.33  # No last retune risks losing more, at 1 % in standard errors.
# False-alarm rates of the chi-square tests, for each estimate and for each retune.
_CHANGE, _SURPRISE = 1e-6, 1e-3
# A measurement has converged at this RMS error and so many frames, or with a full default window.
_CONVERGED_ERROR, _FEWEST_FRAMES, _MOST_FRAMES = 0.005, 8, 96
_FORESEEN = 0.01  # A measurement this near its prediction, as a fraction, hides no detuning.
_CALM = 500  # An antenna that changes twice in so many frames is no ground for trials.
_MOST_DEVIATION = 0.3
_POWER_FLOOR = (
    0.01  # What a transmitter's power and a receiver's gain are trusted to, as a fraction.
)
_MOST_REFUSALS, _MOST_FAILURES, _MOST_OBSERVATIONS = 5, 3, 24
# Under these the signal is sound, and only the loads that were announced may be wrong.
_MEASURED = (OK, "model-mismatch", "error-too-large", "total-reflection", "ambiguous")
_WAITING = ("too-few-frames", "loads-unknown", "bad-frames")


class Learner:
    """Call ``decide`` with each estimate. The policy gives the epoch, objective and deadband.

    Attributes:
        fit: All that it has learnt.
        mixed: The estimator's window may hold two antennas, and should start again.
        fresh: The last advice was worked out anew.
    """

    _suspect: bool
    _checked: bool

    def __init__(
        self, policy: MatchPolicy, link: Link, errors: TunerErrors, priors: Sequence[Distribution]
    ) -> None:
        switches = [link.bench.linear_errors(port) for port in range(link.rx_antennas)]
        priors = [*priors, *(switch.prior() for switch in switches)]
        self._policy, self.fit = policy, JointFit(link, errors, priors, switches)
        self.couples_ports = isinstance(errors.tuner, CoupledTuner)
        self._trials, self._retunes = _COUPLED_BUDGET if self.couples_ports else _BUDGET
        self._held: State | None = None
        self._antenna, self._unstable, self.mixed, self.fresh = 0, False, False, False
        self._now, self._changed = 0.0, -np.inf  # In frames.
        self._power, self._trusted = _PowerWatch(), self.fit
        self._forget_antenna()
        self._arrive(None)

    def restart(self) -> None:
        """Begin a new run, in which the antenna and the receive channels' gains may be others."""
        if self.fit.observations:
            self.fit.fold(new_gains=True)
        self._unstable, self._changed = False, -np.inf
        self._forget_antenna()
        self._power = _PowerWatch()
        self._arrive(None)

    def _arrive(self, state: State | None) -> None:
        self._state = state
        self._here: Observation | None = None
        self._advice: tuple[float, Decision, State | None] | None = None
        self._frames = self._refusals = 0

    def network(self, state: State) -> Array:
        """Return a state's network. That is the setup's, until measurements refute it."""
        return self.fit.network(state, prior=self._is_as_described())

    def loads(self, state: State) -> tuple[Load, ...]:
        """Return a state's loads in the same way, with the switch and the radio as learnt."""
        return self.fit.loads(state, prior=self._is_as_described())

    def hold_bridges(self, state: State | None) -> None:
        """Keep the bridges as they are in a state, or with None let them move."""
        self._held = state
        self._forget_antenna()
        self._arrive(None)

    def _is_as_described(self) -> bool:
        square, terms = self.fit.departure()
        return square < chi_square_limit(max(terms, 1), _SURPRISE)

    def error(self, state: State) -> float:
        """Return that network's ``JointFit.error``, from the measurements that are certain."""
        sure = self._trusted if self._unsure else self.fit
        apart = (self.network(state) - sure.network(state)).diagonal()[: len(state)]
        return min(float(np.hypot(sure.error(state), np.abs(apart).max())), 1.0)

    def decide(self, estimate: Estimate, state: State) -> tuple[Decision, State | None]:
        """Learn from an estimate in the present state. Return why to retune or stay, and where."""
        policy, subspace, self.mixed, self.fresh = self._policy, None, False, False
        if state != self._state:
            self._arrive(state)
        current = estimate.epoch == policy.epoch
        if estimate.status in _MEASURED or (estimate.status == "low-snr" and self._observations):
            if not current:
                return Decision("stale"), None
            if estimate.moments is not None and estimate.snapshots:
                covariance, noise = estimate.moments
                measurement = Measurement(covariance, estimate.snapshots, noise)
                subspace = Subspace.of(measurement, len(state), estimate.frames_used)
        if subspace is None:
            return self._without_signal(estimate, state, current)
        self._refusals = 0
        if refusal := self._take(subspace, estimate, state):
            return Decision(refusal), None
        if self._advice is None or self._advice[0] != policy.deadband_db:
            self._advice, self.fresh = (policy.deadband_db, *self._advise(state)), True
        return self._advice[1:]

    @property
    def _observations(self) -> list[Observation]:
        """Those of the present antenna, the anchor first."""
        return [observed for observed in self.fit.observations if observed.antenna == self._antenna]

    def _without_signal(
        self, estimate: Estimate, state: State, current: bool
    ) -> tuple[Decision, State | None]:
        """Go back from a state in which the signal is lost."""
        lost = estimate.status == "no-signal" and not estimate.frames_used
        if self._here is None and estimate.status not in _WAITING and (current or lost):
            self._refusals += _MOST_REFUSALS if lost else 1
            if self._observations and self._refusals >= _MOST_REFUSALS:
                if self._observations[-1].state != state:
                    self._avoid.add(state)
                    return Decision("going-back"), self._observations[-1].state
                self._avoid.clear()  # It is lost here too, so the retune was not the cause.
        return Decision("no-estimate"), None

    def _take(self, subspace: Subspace, estimate: Estimate, state: State) -> str | None:
        """Add a measurement to the fit, or return the reason why there is nothing to act on."""
        before, self._frames = self._frames, subspace.frames
        self._power.look(estimate)
        self._now = estimate.sample / self._policy.link.frame.period
        here = self._here
        if here is not None and self._differs(subspace, here):
            self.mixed = subspace.frames >= before
            self._new_antenna()
            if self.mixed:
                return "stale"
        elif here is not None:
            if self._unstable and self._now - self._changed > _CALM:
                self._unstable, self._advice = False, None
            if subspace.error < 0.7 * here.subspace.error:
                here.subspace, self._advice = subspace, None
                self.fit.solve()
            return None
        sharp = subspace.error <= _CONVERGED_ERROR and subspace.frames >= _FEWEST_FRAMES
        if not (
            sharp or subspace.frames >= _MOST_FRAMES or 0.7 * before <= subspace.frames <= before
        ):
            return "uncertain" if estimate.ok else "no-estimate"
        return self._add(Observation(state, subspace, self._antenna, self._power.error(estimate)))

    def _add(self, observed: Observation) -> str | None:
        fit, observations = self.fit, self._observations
        if not self._unsure:
            self._trusted = copy(fit)
        earlier = next((old for old in observations if old.state == observed.state), None)
        if earlier is not None and self._differs(observed.subspace, earlier):
            # The antenna has changed, and there is no telling in which of the retunes since.
            doubtful = [
                old
                for old in observations[observations.index(earlier) + 1 :]
                if old in self._unsure
            ]
            fit.observations[:] = [old for old in fit.observations if old not in doubtful]
            self._new_antenna()
        elif len(fit.observations) >= 2 * _MOST_OBSERVATIONS:
            self._new_antenna()
        elif earlier is not None:
            since = [*observations[observations.index(earlier) + 1 :], observed]
            drift = np.log(_power(observed.subspace) / _power(earlier.subspace))
            for later in since:
                later.power_error = float(np.hypot(later.power_error, drift))
            self._unsure -= set(since)
            self._suspect &= bool(self._unsure)
            self._checked |= earlier is observations[0]
        elif observations:
            misfit = observed.subspace.misfit(fit.response(observed.state), slack=_FORESEEN)
            if misfit > chi_square_limit(observed.subspace.equations, _SURPRISE) or self._unsure:
                self._unsure.add(observed)
        if not self._observations:
            observed.antenna, observed.power_error = self._antenna, np.inf

        limit = fit.misfit + chi_square_limit(observed.subspace.equations + 1, _SURPRISE)
        fit.observations.append(observed)
        fit.solve()
        if fit.misfit > limit:
            fit.solve(restarts=3)
        if fit.misfit > limit and len(self._observations) > 1 and earlier is None:
            if self._unstable:
                fit.observations.pop()
                self._new_antenna()
                return self._add(observed)
            self._unsure.add(observed)
            self._suspect = True
        if len(self._observations) == 1 and fit.misfit > limit:  # No tuner explains this.
            fit.observations.pop()
            fit.solve()
            return "no-estimate"
        if not self._suspect:
            self._widen()
        self._here, self._advice = observed, None
        return None

    def _widen(self) -> None:
        """Let the states deviate from the model until it fits."""
        fit = self.fit
        limit = chi_square_limit(
            sum(observed.subspace.equations + 1 for observed in fit.observations), _SURPRISE
        )
        while (
            fit.misfit > limit and fit.deviation < _MOST_DEVIATION and len(self._observations) > 1
        ):
            fit.deviation *= 2
            fit.solve()

    def _differs(self, subspace: Subspace, observed: Observation) -> bool:
        """Whether a measurement in an earlier one's state shows another antenna."""
        response = self.fit.response(observed.state)
        apart = observed.subspace.misfit(response) + subspace.misfit(response)
        return observed.subspace.misfit(response, subspace) - apart > chi_square_limit(
            subspace.equations, _CHANGE
        )

    def _new_antenna(self) -> None:
        fit = self.fit
        self._unstable, self._changed = self._now - self._changed < _CALM, self._now
        if len(self._observations) == 1:  # It has told nothing about the tuner.
            fit.observations.pop()
        fit.solve()
        if len(fit.observations) >= _MOST_OBSERVATIONS:
            fit.fold()
        self._forget_antenna()

    def _forget_antenna(self) -> None:
        self._antenna += 1
        self._here = None
        # Since these, the antenna may have been detuned unnoticed.
        self._unsure: set[Observation] = set()
        self._avoid: set[State] = set()
        self._suspect = self._checked = self._settled = False

    def _advise(self, state: State) -> tuple[Decision, State | None]:
        policy, observations = self._policy, self._observations
        outlook, anchor = (
            Outlook(self.fit, policy.objective, self._avoid, self._held),
            observations[0].state,
        )
        retunes, seen = (
            len(observations) - 1 + 2 * len(self._avoid),
            [observed.state for observed in observations],
        )
        states = list(dict.fromkeys([outlook.best, state, *seen]))
        gains, errors = outlook.gains_db(states, state)
        match = outlook.z, self.fit.loads(state)[0]
        loss_db = float(policy.objective.loss_db(*match))
        stay = Decision(
            policy.objective.content(*match), None, None, loss_db, gains[0], _SURE * errors[0]
        )
        learning = replace(stay, reason="learning")
        if self._suspect and state != anchor:
            return learning, anchor

        may_explore = not self._unstable and len(self._avoid) < _MOST_FAILURES
        worthwhile = gains[0] > max(policy.deadband_db, 0 if may_explore else _SURE * errors[0])
        if not retunes and worthwhile and outlook.best not in self._avoid:
            return replace(stay, reason="retune"), outlook.best
        is_uncertain = (
            outlook.regret_db > max(_REGRET_DB, policy.deadband_db / 4) and stay.reason == "matched"
        )
        untried = outlook.trial not in (*seen, *self._avoid)
        if (
            may_explore
            and is_uncertain
            and untried
            and retunes < self._trials
            and not self._checked
        ):
            return learning, outlook.trial
        if self._unsure and not self._checked and not self._unstable and state != anchor:
            return learning, anchor

        over_anchor, risks = outlook.gains_db(states, anchor)
        allowed = over_anchor - _SURE * risks > -_MOST_LOSS_DB
        if outlook.best not in seen:
            sure = gains[0] > _SURE * np.hypot(errors[0], 8.7 * self.fit.deviation)
            allowed[0] = (may_explore and retunes < self._retunes) or (
                sure and len(self._avoid) < _MOST_FAILURES
            )
        choice = int(np.argmax(np.where(allowed, gains, -np.inf)))
        # Once the tuner has left the anchor, a further move costs little more.
        deadband = policy.deadband_db / 2 if retunes and not self._settled else policy.deadband_db
        lost = over_anchor[states.index(state)] < -_REGRET_DB or not allowed[states.index(state)]
        if states[choice] != state and (gains[choice] > deadband or lost):
            reason = "going-back" if states[choice] in seen and not self._checked else "retune"
            return replace(stay, reason=reason, gain_db=gains[choice]), states[choice]
        self._settled = True
        reason = "uncertain" if gains[0] > policy.deadband_db else stay.reason
        limit = (
            limit_of(*match, self.couples_ports and not self._held) if reason == "matched" else None
        )
        return replace(stay, reason=reason, limit=limit), None


class _PowerWatch:
    """Judges from the estimates within each state how steady the incident power is."""

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._observed: Estimate | None = None
        self._rates: deque[float] = deque(maxlen=16)

    def look(self, estimate: Estimate) -> None:
        last, self._last = self._last, estimate
        if last is not None and last.epoch == estimate.epoch and estimate.sample > last.sample:
            change = np.log(_level(estimate) / _level(last))
            # The middle of a growing window retunes half as fast as its end.
            self._rates.append(2 * change / (estimate.sample - last.sample))

    def error(self, estimate: Estimate) -> float:
        """Return the RMS fraction by which it may have changed since the measurement before."""
        left, self._observed = self._observed, estimate
        if left is None or len(self._rates) < 2 or left.noise is None or estimate.noise is None:
            return np.inf
        drift = np.sqrt(np.mean(np.square(list(self._rates)))) * (estimate.sample - left.sample)
        # A change of the noise, beyond its own error, may be one of the receiver's gain.
        gain = max(abs(np.log(estimate.noise.sum() / left.noise.sum())) - 0.1, 0)
        return float(np.linalg.norm([_POWER_FLOOR, drift, 3 * gain]))


def _level(estimate: Estimate) -> float:
    assert estimate.moments is not None and estimate.snapshots is not None
    power = np.trace(estimate.moments[0] - estimate.moments[1]).real
    return float(max(power, 1e-300) * estimate.snapshots / max(estimate.frames_used, 1))


def _power(subspace: Subspace) -> float:
    return float(np.linalg.norm(np.linalg.solve(subspace.whiten, subspace.signal)) ** 2)
