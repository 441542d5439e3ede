# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller's state machine: estimates in; retunes, loads and a status out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..circuit.networks import BAND_NODES, Load, pack_loads
from ..circuit.tuner import State
from ..errors import InputError
from ..estimation.result import Estimate
from ..link.link import Link
from ..link.retuning import is_correction, retuned
from .band import BandPolicy
from .chooser import IdealChooser, StateChooser
from .limits import LIMITS
from .policy import REASONS, Decision, MatchPolicy
from .probe_redesign import ProbeRedesign
from .snr import objective_of


class Controller:
    """Retunes to what its ``chooser`` picks, and announces the loads. It is not thread-safe.

    Args:
        policy: Holds the link. If that has no ``tuner``, the tuner is an ideal one.
        send: ``send(kind, *fields)`` takes a "warning", or the fields of a "tuner", "loads" or
            "status" message.
        delay: Samples from an estimate to its retune; None retunes at once.
        redesign: Gives an ideal tuner's link a new probe with each retune.
        actuator: A ``Supervisor`` that drives a real tuner, and reports to ``on_tuner``. Without
            one, the retunes go to a simulator.
    """

    def __init__(
        self,
        policy: MatchPolicy,
        send: Any,
        delay: int | None = None,
        redesign: ProbeRedesign | None = None,
        actuator: Any = None,
    ) -> None:
        self.policy = policy
        self.chooser: Any = (
            StateChooser(policy, policy.link)
            if getattr(policy.link, "tuner", None)
            else IdealChooser(policy, redesign)
        )
        self._send = send
        self._delay = delay
        self._actuator = actuator
        self._setup = policy.link
        self._frequency = policy.link.frequency  # Of the last estimate.
        self._target = self.chooser.rest
        self._reported: State | None = None  # A driver may not yet have reached the target.
        self._retunes = self._sample = self._next_retune = 0
        self._last_epoch = 0  # Of the last estimate.
        self._own_epoch = 0  # Of the last estimate under this controller's loads.
        self._fault = ""
        self._is_unconnected = self._has_band = False
        self._links: Sequence[Link] = ()  # At each of ``BAND_NODES``, once estimates have a band.

    @property
    def state(self) -> Any:
        """The tuner's present setting, or else the one to which it is going."""
        return self._target if self._reported is None else self._reported

    def start(self, simulated: bool, heard: bool) -> None:
        """Begin a run.

        ``simulated`` says that a simulator takes the retunes, and ``heard`` that a tagger takes the
        loads.
        """
        self.chooser.restart()
        self._fault = ""
        self._next_retune = 0
        if not self.chooser.is_real:
            # Loads that are announced but not presented, or the reverse, would spoil all estimates.
            self._is_unconnected = not (simulated and heard)
            if simulated and not heard:
                self._send(
                    "warning", "the tuner will not move: connect the 'loads' port to the tagger"
                )
        elif self._actuator is not None:
            self._announce(None)
            self._actuator.start(self._target)
        elif simulated:
            self._set_simulator(None)
        else:
            self.on_tuner(None, "the setup names no 'driver', and no simulator is connected")

    def set_bypass(self, bypass: bool) -> None:
        """Take the tuner out of the path at once, or let it tune again."""
        is_entering = bypass and not self.policy.bypass
        self.policy.bypass = bypass
        if is_entering:
            if not (self.chooser.is_real and self._target == self.chooser.rest):
                self._retune(self.chooser.rest, None)
            self._report(Decision("bypass"))

    def set_use_bridges(self, use: bool) -> None:
        """Let a real tuner's bridges move, or put them at rest at once."""
        if (
            self.chooser.is_real
            and (state := self.chooser.use_bridges(use, self._target)) != self._target
        ):
            self._retune(state, None)

    def take(self, estimate: Estimate) -> None:
        """Act on an estimate, and report."""
        policy = self.policy
        self._sample = estimate.sample
        if not self._is_unconnected and estimate.epoch != self._last_epoch:
            self._check_epoch(estimate)
        if (tuned := estimate.tuned_hz or estimate.frequency_hz) and tuned != self._frequency:
            self._frequency = tuned
            if self.chooser.follows_radio:
                self._follow_radio(estimate)
        known = is_correction(self._frequency, policy.link.frequency)
        if known and estimate.band and policy.link.frame.fills_band and not self._has_band:
            self._has_band = True
            self._read_band()
            if self._links and policy.epoch and policy.loads is not None:
                self._announce(policy.loads, self._retune_tick(estimate))
        self._report(self._tune(estimate) if known else Decision("no-estimate"))

    def on_tuner(self, state: State | None, fault: str) -> None:
        """Take a report of the tuner's state, which is None during a retune or after a fault."""
        if fault and fault != self._fault:
            self._send("warning", f"the tuner's state is unknown: {fault}")
        self._fault = (fault or self._fault) if state is None else ""
        self._reported = state
        self._announce(None if state is None else self._present_loads())
        idle = "bypass" if self.policy.bypass else "no-estimate"
        self._report(Decision("moving" if state is None else idle))

    def _present_loads(self) -> Sequence[Load]:
        return tuple(self.chooser.loads(self.state))

    def _follow_radio(self, estimate: Estimate) -> None:
        """Announce the loads at the estimate's frequency, if the setup has them there."""
        policy = self.policy
        try:
            link = retuned(self._setup, self._frequency)
            if link.noise is not None:
                policy.objective = objective_of(link)
            self.chooser.adopt(link)
        except InputError as error:
            self._send("warning", f"cannot follow the radio's frequency: {error}")
            return
        policy.link = link
        self._read_band()
        if not policy.epoch:  # The tagger has these from the setup itself.
            policy.loads = link.loads()
        elif policy.loads is not None:
            self._announce(self._present_loads(), self._retune_tick(estimate), self.chooser.settle)

    def _read_band(self) -> None:
        matches_band = isinstance(self.policy, BandPolicy)
        self._links = ()
        if self._has_band and self.chooser.follows_radio:
            links, known = self.policy.link.across(BAND_NODES)
            self._links = links if known.all() else ()
            if matches_band and not self._links:
                self._send("warning", "matching at the centre: the loads do not cover the band")
        if matches_band:
            self.policy.links = self._links

    def _check_epoch(self, estimate: Estimate) -> None:
        """Check that our epochs come back in rising order. Any other makes every estimate stale."""
        self._last_epoch = epoch = estimate.epoch
        if self._own_epoch < epoch <= self.policy.epoch:
            self._own_epoch = epoch
            return
        self._send("warning", f"epoch {epoch}'s loads are not this controller's; resending ours")
        if epoch == self.policy.epoch + 1:
            self.policy.announce(self.policy.loads)  # Skip the number that is taken.
        self._announce(self.policy.loads, self._retune_tick(estimate), self.chooser.settle)

    def _tune(self, estimate: Estimate) -> Decision:
        is_moving = self._reported is not None and self._reported != self._target
        decision, setting, outdated = self.chooser.choose(estimate, self.state, is_moving)
        if self._is_unconnected:
            return replace(decision, reason="no-tuner")
        if outdated:
            self._announce(self._present_loads(), self._retune_tick(estimate))
        if setting is not None:
            is_early = self.chooser.is_real and estimate.sample < self._next_retune
            if not self._actuator.ready if self._actuator else is_early:
                return replace(decision, reason="rate-limit")
            self._retune(setting, estimate)
        return decision

    def _retune(self, setting: Any, estimate: Estimate | None) -> None:
        self._target = setting
        self._next_retune = self._sample + self.chooser.interval
        self._retunes += 1
        if self._actuator is None:
            self._set_simulator(estimate)
        else:
            self._actuator.request(setting)

    def _set_simulator(self, estimate: Estimate | None) -> None:
        command = self.chooser.command(self._target, estimate)
        start = self._retune_tick(estimate)
        # The tagger's wait counts from its message, so the tuner must have its own by then.
        self._send("tuner", 0, command.network, start, command.switch, command.codes)
        self._announce(command.loads, start, self.chooser.settle)

    def _retune_tick(self, estimate: Estimate | None) -> int | None:
        return None if estimate is None or self._delay is None else estimate.sample + self._delay

    def _announce(
        self, loads: Sequence[Load] | None, start: int | None = None, settle: int = 0
    ) -> None:
        epoch = self.policy.announce(loads)
        packed = loads and pack_loads(loads)
        across = None
        if loads and self._links:
            self.policy.network, across = self.chooser.across(self.state, self._links)
        known = self.policy.link.frequency, self.chooser.error, across, self.chooser.signs_known
        self._send("loads", epoch, packed, start, settle, *known)

    def _report(self, decision: Decision) -> None:
        reason = "tuner-fault" if self._fault else decision.reason
        loads = self.policy.loads
        limit = decision.limit if reason == "matched" else None
        message = f"{LIMITS[limit] if limit else REASONS[reason]} {self._fault}".strip()
        progress = self._sample, self.policy.epoch, self._retunes, loads and loads[0].z
        figures = decision.loss_db, decision.gain_db, decision.uncertainty_db
        self._send("status", reason, message, *progress, *figures, limit)
