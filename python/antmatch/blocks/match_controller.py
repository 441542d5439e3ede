# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Controller block."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..checks import check_range
from ..circuit.networks import Load, ideal_network, pack_loads
from ..circuit.tuner import State
from ..circuit.waves import Z0
from ..errors import InputError
from ..estimation.result import Estimate
from ..files.setup.tuner import TunerSetup
from ..hardware.driver import TunerDriver, TunerError
from ..hardware.supervisor import Supervisor
from ..link.link import Link
from ..tuning.ideal_tuner import ideal_candidates
from ..tuning.policy import DEADBAND_DB, REASONS, Decision, MatchPolicy
from ..tuning.probe_redesign import ProbeRedesign
from ..tuning.real_tuner import StateCandidates
from .protocol.codec import Pmt, encode
from .protocol.matching import MatchStatus, TunerMessage
from .protocol.messages import LoadsMessage, decode_estimate
from .protocol.uhd import gpio_command
from .runtime import fast
from .runtime.base import backlog, check_setup, has_listeners, listen, outlet, warn

_BACKLOG = 4
_BACKLOG_IN_LOCKSTEP = 1024  # The simulator waits, so this is reached only if it is miswired.


class match_controller(fast.basic_block):
    """Decides whether to retune, sets the tuner, and announces the new loads.

    Messages in: ``estimate``, from the Impedance Estimator. Messages out: ``loads`` (LoadsMessage)
    to the Load-Switch Tagger, ``tuner`` (TunerMessage) to the Antenna Simulator, ``status``
    (MatchStatus), and ``command`` (a pSemi tuner's GPIO writes) to the USRP Switch's ``untimed``
    port or to a USRP. The block has no streams. When it falls behind, it passes over old estimates.

    Args:
        setup: The link. Without a ``tuner`` section, the tuner is an ideal, lossless one,
            which moves only if the ``tuner`` and ``loads`` ports are connected.
        deadband_db: Retune only to gain more than this, and more than the estimate's uncertainty.
        hold: Leave the tuner where it is.
        bypass: Take the tuner out of the path. A real one goes to its ``rest`` state.
        delay: Seconds from an estimate's last sample to its retune, for a simulator in lockstep.
            With None, retune at once.
        driver: Your own driver for the setup's tuner, in place of the one that the setup names.
        redesign_probe: Give the simulator the best probe for the estimated antenna, at the first
            good estimate and with each retune. Only an ideal tuner can do this.
        max_probe_loss_db: The most signal that a redesigned probe may lose.
        probe_states: Choose it among these impedances or (2M, 2M) networks, and not freely.
    """

    def __init__(
        self,
        setup: Link,
        deadband_db: float = DEADBAND_DB,
        hold: bool = False,
        bypass: bool = False,
        delay: float | None = None,
        *,
        driver: TunerDriver | None = None,
        redesign_probe: bool = False,
        max_probe_loss_db: float | None = None,
        probe_states: Sequence[complex | Array] | None = None,
    ) -> None:
        check_setup(setup)
        if delay is not None:
            check_range("the controller's delay in seconds", delay, 0, 60)
        tuner: TunerSetup | None = getattr(setup, "tuner", None)
        if driver is not None and (tuner is None or not isinstance(driver, TunerDriver)):
            raise InputError(
                "'driver' takes a TunerDriver, and needs a setup with a 'tuner' section"
            )
        if redesign_probe and tuner is not None:
            raise InputError(
                "the probe can be redesigned only in a setup without a 'tuner' section"
            )
        self._policy = MatchPolicy(setup, deadband_db, hold, bypass)
        self._redesign = None
        if redesign_probe:
            self._redesign = ProbeRedesign(setup, max_probe_loss_db, probe_states)
        self._through = ideal_network(Z0 * np.eye(setup.rx_antennas))
        super().__init__("match_controller", None, None)
        self._setup = setup
        self._delay = None if delay is None else round(delay * setup.sample_rate)
        self._lock = threading.Lock()  # The setters run in the caller's thread.
        self._estimates = self._retunes = self._sample = 0
        self._send_loads = outlet(self, "loads")
        self._send_tuner = outlet(self, "tuner")
        self._send_status = outlet(self, "status")
        self._send_command = outlet(self, "command")
        listen(self, "estimate", self._on_estimate)

        self._tuner, self._fault, self._next_move = tuner, "", 0
        self._absent = False
        self._last_epoch = self._own_epoch = 0  # Of all estimates, and of those under our loads.
        self._supervisor: Supervisor | None = None
        if tuner is not None:
            self._states, self._state = StateCandidates(setup, tuner.model), tuner.rest
            if driver is None and tuner.make_driver is not None:
                driver = tuner.make_driver(self._write_gpio)
            if driver is not None:
                self._supervisor = Supervisor(driver, tuner.model, tuner.timing, self._on_tuner)

    def start(self) -> bool:
        self._fault = ""
        # Loads that are announced but never presented would spoil every later estimate.
        self._absent = self._tuner is None and not has_listeners(self, "tuner")
        if self._tuner is None and not self._absent and not has_listeners(self, "loads"):
            self._absent = True  # So would loads that are presented but never announced.
            warn(self, "the tuner will not move: connect the 'loads' port to the tagger")
        if self._tuner and not self._supervisor and not has_listeners(self, "tuner"):
            self._on_tuner(None, "the setup names no 'driver', and no simulator is connected")
            return True
        with self._lock:
            self._next_move = 0
            if self._supervisor is not None:
                self._announce(None)
                self._supervisor.start(self._state)
            elif self._tuner is not None:
                self._simulate(self._tuner.model.network(self._state))
        return True

    def stop(self) -> bool:
        if self._supervisor is not None:
            self._supervisor.stop()
        return True

    def set_deadband_db(self, deadband_db: float) -> None:
        self._policy.deadband_db = deadband_db

    def set_hold(self, hold: bool) -> None:
        self._policy.hold = bool(hold)

    def set_bypass(self, bypass: bool) -> None:
        """Take the tuner out of the path at once, or let it tune again."""
        with self._lock:
            entering = bypass and not self._policy.bypass
            self._policy.bypass = bool(bypass)
            if entering:
                if self._tuner is None:
                    self._move(self._through)
                elif self._state != self._tuner.rest:
                    self._move_to_state(self._tuner, self._tuner.rest)
                self._report(Decision("bypass"))

    def _on_estimate(self, message: Pmt) -> None:
        if backlog(self, "estimate") > (_BACKLOG if self._delay is None else _BACKLOG_IN_LOCKSTEP):
            self._estimates += 1
            return
        estimate = decode_estimate(message, self._setup.rx_antennas)
        with self._lock:
            self._estimates += 1
            self._sample = estimate.sample
            try:
                self._overrule_stray_loads(estimate)
                if self._tuner is None:
                    self._report(self._tune_ideal(estimate))
                else:
                    self._report(self._tune_real(self._tuner, estimate))
            finally:  # A simulator in lockstep waits for this, so it follows all else.
                if self._delay is not None:
                    self._send_tuner(encode(TunerMessage(self._estimates)))

    def _overrule_stray_loads(self, estimate: Estimate) -> None:
        """Announce the loads again if the tagger has had others from elsewhere.

        Our own epochs come back in rising order. Any other would leave every estimate stale.
        """
        if self._absent or estimate.epoch == self._last_epoch:
            return
        self._last_epoch = estimate.epoch
        if self._own_epoch < estimate.epoch <= self._policy.epoch:
            self._own_epoch = estimate.epoch
            return
        warn(self, f"the loads of epoch {estimate.epoch} are not this controller's; resending ours")
        if estimate.epoch == self._policy.epoch + 1:
            self._policy.announce(self._policy.loads)  # Pass over the number that is taken.
        self._announce_move(self._policy.loads, estimate)

    def _tune_ideal(self, estimate: Estimate) -> Decision:
        decision = self._policy.decide(estimate, partial(ideal_candidates, self._setup))
        if self._absent:
            return replace(decision, reason="no-tuner")
        if decision.network is not None:
            self._move(decision.network, estimate)
        elif self._redesign and not self._retunes and decision.reason == "matched":
            self._move(self._through, estimate)
        return decision

    def _tune_real(self, tuner: TunerSetup, estimate: Estimate) -> Decision:
        if self._policy.loads is None:
            return Decision("moving")
        decision = self._policy.decide(estimate, self._states)
        if decision.choice is None:
            return decision
        if not (self._supervisor.ready if self._supervisor else estimate.sample >= self._next_move):
            return replace(decision, reason="rate-limit")
        self._move_to_state(tuner, self._states.states[decision.choice], estimate)
        return decision

    def _move_to_state(
        self, tuner: TunerSetup, state: State, estimate: Estimate | None = None
    ) -> None:
        self._state = state
        if self._supervisor is None:
            self._next_move = self._sample + self._samples(tuner.timing.min_interval)
            self._move(tuner.model.network(state), estimate)
        else:
            self._retunes += 1
            self._supervisor.request(state)

    def _on_tuner(self, state: State | None, fault: str) -> None:
        """Take a report of the tuner's state; the supervisor makes these on its own thread."""
        with self._lock:
            if fault and fault != self._fault:
                warn(self, f"the tuner's state is unknown: {fault}")
            if state is None or self._tuner is None:
                self._fault = fault or self._fault
                self._announce(None)
                self._report(Decision("moving"))
            else:
                self._fault = ""
                self._announce(self._setup.loads(self._tuner.model.network(state)))
                self._report(Decision("bypass" if self._policy.bypass else "no-estimate"))

    def _write_gpio(self, bank: str, attribute: str, value: int, mask: int, mboard: int) -> None:
        if not has_listeners(self, "command"):
            raise TunerError("the Match Controller's 'command' port is not connected")
        self._send_command(gpio_command(bank, attribute, value, mask, mboard))

    def _move(self, network: Array, estimate: Estimate | None = None) -> None:
        self._retunes += 1
        self._simulate(network, estimate)

    def _simulate(self, network: Array, estimate: Estimate | None = None) -> None:
        link, start, switch = self._setup, self._move_tick(estimate), None
        if estimate is not None and self._redesign is not None:
            link = self._redesign.link(estimate, network)
            switch = np.array([link.networks[name] for name in link.frame.load_names])
        loads = link.loads(network)
        # The tagger's wait counts from its message, so the tuner must have its own by then.
        self._send_tuner(encode(TunerMessage(network=network, start=start, switch=switch)))
        self._announce_move(loads, estimate)

    def _move_tick(self, estimate: Estimate | None) -> int | None:
        return None if estimate is None or self._delay is None else estimate.sample + self._delay

    def _announce_move(self, loads: Sequence[Load] | None, estimate: Estimate | None) -> None:
        settle = 0 if self._tuner is None else self._samples(self._tuner.timing.settle)
        self._announce(loads, self._move_tick(estimate), settle)

    def _announce(
        self, loads: Sequence[Load] | None, start: int | None = None, settle: int = 0
    ) -> None:
        packed = None if loads is None else pack_loads(loads)
        self._send_loads(encode(LoadsMessage(self._policy.announce(loads), packed, start, settle)))

    def _samples(self, seconds: float) -> int:
        return math.ceil(seconds * self._setup.sample_rate)

    def _report(self, decision: Decision) -> None:
        loads = self._policy.loads
        reason = "tuner-fault" if self._fault else decision.reason
        status = MatchStatus(
            reason,
            f"{REASONS[reason]} {self._fault}".strip(),
            self._sample,
            self._policy.epoch,
            self._retunes,
            None if loads is None else loads[0].z,
            decision.loss_db,
            decision.gain_db,
            decision.uncertainty_db,
        )
        self._send_status(encode(status))
