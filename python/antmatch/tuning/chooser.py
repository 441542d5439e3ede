# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a tuner's next setting: any lossless network, or one of a real tuner's states."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..circuit.coupled import CoupledTuner
from ..circuit.networks import Load, ideal_network, pack_loads
from ..circuit.tuner import State
from ..circuit.waves import Z0, passive_s, s_to_z
from ..errors import InputError
from ..estimation.result import Estimate
from ..link.link import Link
from ..link.retuning import is_correction
from .band import BandCandidates, ideal_band_candidates, loads_across, node_estimates
from .candidates import StateCandidates, ideal_candidates
from .learner import Learner
from .limits import limit_of
from .policy import Decision, MatchPolicy
from .probe_redesign import ProbeRedesign

_LEAST_CHANGE = 0.05  # Of S. Less costs a matched antenna about 0.01 dB.
_CHANGE_SIGMAS = 3


class Choice(NamedTuple):
    """Why to retune or to stay, and the ``setting`` to go to, if any.

    ``outdated`` says that the present setting's loads are now known better than was announced.
    """

    decision: Decision
    setting: Any = None
    outdated: bool = False


class Command(NamedTuple):
    """The ``loads`` of a setting, and the fields of the message that gives it to a simulator."""

    loads: Sequence[Load]
    network: Array
    switch: Array | None = None
    codes: dict[str, Array] | None = None


class IdealChooser:
    """Chooses lossless networks, which only a simulator can present. A setting is its network.

    Attributes:
        rest: The setting in bypass.
        settle, interval: Samples that a retune takes, and the fewest from one to the next.
        error: The RMS error of the network behind the last ``loads``.
        follows_radio: The loads can be worked out at other frequencies.
        signs_known: The loads' transfers have the phases of the receive channels.
    """

    is_real = signs_known = False
    settle = interval = 0
    error = 0.0

    def __init__(self, policy: MatchPolicy, redesign: ProbeRedesign | None = None) -> None:
        self._policy = policy
        self._redesign = redesign
        self._needs_probe = redesign is not None
        self.follows_radio = redesign is None  # A redesigned probe is for one frequency alone.
        self.rest = ideal_network(Z0 * np.eye(policy.link.rx_antennas))

    def restart(self) -> None:
        """Begin a further run."""

    def adopt(self, link: Any) -> None:
        """Take up the link at another frequency."""

    def loads(self, setting: Array) -> Sequence[Load]:
        """Return the loads that are to be announced for a setting."""
        return self._policy.link.loads(setting)

    def across(self, setting: Array, links: Sequence[Link]) -> tuple[Array, Array]:
        """Return a setting's network, or a stack of them, and its packed loads at each node."""
        return setting, np.array(list(map(pack_loads, loads_across(links, setting))))

    def choose(self, estimate: Estimate, setting: Array, is_moving: bool) -> Choice:
        policy = self._policy
        kind = ideal_band_candidates if policy.links else ideal_candidates
        decision = policy.decide(estimate, partial(kind, policy.link, objective=policy.objective))
        if self._needs_probe and decision.reason == "matched":
            return Choice(decision, self.rest)
        return Choice(decision, decision.network)

    def command(self, setting: Array, estimate: Estimate | None) -> Command:
        self._needs_probe = False
        if estimate is None or self._redesign is None:
            return Command(self.loads(setting), setting)
        link = self._redesign.link(estimate, setting)
        switch = np.array([link.networks[name] for name in link.frame.load_names])
        return Command(link.loads(setting), setting, switch)


class StateChooser:
    """Chooses the states of a setup's tuner. Its members are those of ``IdealChooser``.

    If the tuner has a tolerance, a ``learner`` chooses, and the loads are announced as that has
    them. For a band, it first learns by matching the centre, and again if the antennas change.
    """

    is_real = follows_radio = True
    signs_known = False
    held: State | None = None
    error = 0.0

    def __init__(self, policy: MatchPolicy, link: Any) -> None:
        self._policy = policy
        self.rest: State = link.tuner.rest
        self.settle = math.ceil(link.tuner.timing.settle * link.sample_rate)
        self.interval = math.ceil(link.tuner.timing.min_interval * link.sample_rate)
        self.learner: Learner | None = None
        self._learnt_on: Estimate | None = None
        self.adopt(link)

    def restart(self) -> None:
        if self.learner:
            self.learner.restart()
        self._learnt_on = None

    def adopt(self, link: Any) -> None:
        learner = self.learner
        self._couples_ports = isinstance(link.tuner.errors.tuner, CoupledTuner)
        must_learn = link.tuner.tolerance or (self._couples_ports and link.unknown_chains)
        if must_learn and not (
            learner and is_correction(link.frequency, learner.fit.link.frequency)
        ):
            self.learner = Learner(
                self._policy, link, *link.tuner.priors(link.bench.receiver.tolerance)
            )
            self.learner.hold_bridges(self.held)
            self._learnt_on = None
        self._link = link
        self._candidates = StateCandidates(
            link, link.tuner.model, self._policy.objective, self.held
        )
        self._band_candidates: BandCandidates | None = None

    def use_bridges(self, use: bool, setting: State) -> State:
        """Let the bridges move, or keep them at rest. Return the setting that follows from that."""
        if not self._couples_ports or use == (self.held is None):
            return setting
        self.held = None if use else self.rest
        self._learnt_on = None
        self.adopt(self._link)
        if self.learner:
            self.learner.hold_bridges(self.held)
        return setting if use else tuple(self._link.tuner.model.with_bridges_of(setting, self.rest))

    def loads(self, setting: State) -> Sequence[Load]:
        if self.learner is None:
            return tuple(self._link.loads(self._link.tuner.model.network(setting)))
        self.error = self.learner.error(setting)
        self.signs_known = self._resolves_signs()
        loads = self.learner.loads(setting)
        turned = self._turned(pack_loads(loads))
        return [replace(load, transfer=own[1]) for load, own in zip(loads, turned, strict=True)]

    def across(self, setting: State, links: Sequence[Link]) -> tuple[Array, Array]:
        own = self.learner and self.learner.network(setting)
        networks = self._link.tuner.network_across(setting, self._link.sample_rate, own)
        across = np.array(list(map(pack_loads, loads_across(links, networks))))
        if self.learner:
            across += pack_loads(self.learner.loads(setting)) - across[len(across) // 2]
        return networks, self._turned(across)

    def _resolves_signs(self) -> bool:
        return bool(self.learner and self.learner.fit.signs_known and self._link.unknown_chains)

    def _turned(self, packed: Array) -> Array:
        """Give packed loads the receive channels' phases, which tell the estimator the signs."""
        if not (self.learner and self._resolves_signs()):
            return packed
        gains = self.learner.fit.gains()
        phases = np.exp(1j * np.angle(gains / gains[0]))
        return np.asarray(packed * np.array([0 * phases + 1, phases])[..., None])

    def choose(self, estimate: Estimate, setting: State, is_moving: bool) -> Choice:
        policy, learner, moments = self._policy, self.learner, estimate.moments
        if policy.loads is None:
            return Choice(Decision("moving"))
        if learner is None or policy.hold or policy.bypass or (estimate.ok and moments is None):
            return self._best_state(estimate)
        if is_moving:
            return Choice(Decision("moving"))
        if self._learnt_on is not None:
            if estimate.epoch != policy.epoch or _same_antennas(estimate, self._learnt_on):
                return self._best_state(estimate)
            self._learnt_on = None
        size = len(self._link.frame.load_names) * self._link.rx_antennas
        if moments is not None and len(moments[0]) != size:
            raise InputError("the estimate's moments do not fit the setup")
        decision, state = learner.decide(estimate, setting)
        if learner.mixed or (
            state is None and learner.fresh and self._is_outdated(learner, setting)
        ):
            return Choice(decision, state, outdated=True)
        if decision.reason == "matched" and estimate.ok and self._matches_band(estimate):
            self._learnt_on = estimate
            self._band_candidates = None
        return Choice(decision, state)

    def command(self, setting: State, estimate: Estimate | None) -> Command:
        model = self._link.tuner.model
        return Command(
            self.loads(setting), model.network(setting), codes=model.digits(np.array(setting))
        )

    def _matches_band(self, estimate: Estimate) -> bool:
        return bool(self._policy.links and node_estimates(estimate, self._link))

    def _best_state(self, estimate: Estimate) -> Choice:
        """Choose by the tuner as it is known so far, without trying states to learn more."""
        policy, tuner = self._policy, self._link.tuner
        candidates: StateCandidates | BandCandidates = self._candidates
        if self._matches_band(estimate):
            if self._band_candidates is None:
                if self.learner:
                    tuner = replace(
                        tuner, learnt=dict(enumerate(self.learner.fit.tuner_posteriors()))
                    )
                tuners = tuner.across(self._link.sample_rate)
                self._band_candidates = BandCandidates(
                    policy.links, tuners, policy.objective, self.held
                )
            candidates = self._band_candidates
        decision = policy.decide(estimate, candidates)
        state = None if decision.choice is None else candidates.states[decision.choice]
        if decision.reason == "matched" and policy.loads:
            z, couples_ports = (
                s_to_z(passive_s(np.asarray(estimate.z))),
                self._couples_ports and not self.held,
            )
            decision = replace(decision, limit=limit_of(z, policy.loads[0], couples_ports))
        return Choice(decision, state)

    def _is_outdated(self, learner: Learner, setting: State) -> bool:
        """Whether better loads are worth starting the estimator's window again."""
        error = learner.error(setting)
        better = self._turned(pack_loads(learner.loads(setting)))
        change = np.abs(better - pack_loads(self._policy.loads or ())).max()
        is_resolved = self._resolves_signs() != self.signs_known
        return bool(is_resolved or change > error / 2 or not error / 1.5 < self.error < 1.5 * error)


def _same_antennas(estimate: Estimate, before: Estimate) -> bool:
    if not estimate.ok:
        return False
    error = np.sqrt(estimate.s_total_covariance.trace() + before.s_total_covariance.trace())
    change = np.linalg.norm(before.s * before.nearest_signs(np.asarray(estimate.z)) - estimate.s)
    return bool(change < _LEAST_CHANGE + _CHANGE_SIGMAS * error)
