# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller's state machine: estimates in; moves, loads and a status out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.networks import BAND_NODES, Load, ideal_network, pack_loads
from ..circuit.tuner import State, Tuner
from ..circuit.waves import Z0
from ..errors import InputError
from ..estimation.result import Estimate
from ..link.cycle import cycle_of
from ..link.link import Link
from ..link.retuning import is_correction, retuned
from .band import BandCandidates, BandPolicy, ideal_band_candidates, loads_across, node_estimates
from .candidates import StateCandidates, ideal_candidates
from .policy import REASONS, Decision, MatchPolicy
from .probe_redesign import ProbeRedesign
from .snr import objective_of


class Controller:
    """Runs an ideal tuner. One thread at a time may call it.

    ``send(kind, *fields)`` takes a "warning", or the fields of a "tuner", "loads" or "status"
    message. ``delay`` counts the samples from an estimate to its move, and None moves at once.
    Once estimates have a band, the loads are announced across it too.
    """

    def __init__(
        self, policy: MatchPolicy, send: Any, delay: int | None, redesign: ProbeRedesign | None
    ) -> None:
        self.policy, self._send = policy, send
        self._link: Any = policy.link
        self._delay, self._redesign = delay, redesign
        self._through = ideal_network(Z0 * np.eye(self._link.rx_antennas))
        self._setup, self._network = policy.link, self._through
        self._frequency = policy.link.frequency  # Of the last estimate.
        self._retunes = self._sample = self._settle = 0
        self._last_epoch = self._own_epoch = 0  # Of all estimates, and of those under our loads.
        self._fault, self._absent, self._tuner_error = "", False, 0.0
        self._links: Sequence[Link] = ()  # At each of ``BAND_NODES``, where that is wanted.
        self._banded = False

    def start(self, simulated: bool, heard: bool) -> None:
        """Begin a run, in which a simulator takes the moves and a tagger the loads, or not."""
        # Loads that are announced but not presented, or the reverse, would spoil every estimate.
        self._absent = not (simulated and heard)
        if simulated and not heard:
            self._send("warning", "the tuner will not move: connect the 'loads' port to the tagger")

    def set_bypass(self, bypass: bool) -> None:
        """Take the tuner out of the path at once, or let it tune again."""
        entering, self.policy.bypass = bypass and not self.policy.bypass, bypass
        if entering:
            self._rest()
            self._report(Decision("bypass"))

    def take(self, estimate: Estimate) -> None:
        """Act on an estimate, and report."""
        self._sample = estimate.sample
        if not self._absent and estimate.epoch != self._last_epoch:
            self._check_epoch(estimate)
        if (tuned := estimate.tuned_hz or estimate.frequency_hz) and tuned != self._frequency:
            self._frequency = tuned
            self._follow_radio(estimate)
        known = is_correction(self._frequency, self._link.frequency)
        if known and estimate.band and not (self._banded or cycle_of(self._link.frame)):
            self._banded = True
            self._read_band()
            if self._links and self.policy.epoch and self.policy.loads is not None:
                self._announce(self.policy.loads, self._move_tick(estimate))
        self._report(self._tune(estimate) if known else Decision("no-estimate"))

    def _follow_radio(self, estimate: Estimate) -> None:
        """Announce the loads at the estimate's frequency, if the setup has them there."""
        if self._redesign is not None:  # Its probe is for the setup's frequency alone.
            return
        try:
            link = retuned(self._setup, self._frequency)
            if link.noise is not None:
                self.policy.objective = objective_of(link)
            network = self._adopt(link)
        except InputError as error:
            self._send("warning", f"cannot follow the radio's frequency: {error}")
            return
        self._link = self.policy.link = link
        self._read_band()
        if not self.policy.epoch:  # The tagger has these from the setup itself.
            self.policy.loads = link.loads()
        elif self.policy.loads is not None:
            self._announce(link.loads(network), self._move_tick(estimate), self._settle)

    def _read_band(self) -> None:
        self._links = ()
        if self._banded and self._redesign is None:
            links, known = self._link.across(BAND_NODES)
            self._links = links if known.all() else ()
            if not self._links and isinstance(self.policy, BandPolicy):
                self._send("warning", "matching at the centre: the loads do not cover the band")
        if isinstance(self.policy, BandPolicy):
            self.policy.links = self._links

    def _network_across(self) -> Array:
        """Return the tuner's present network, as a stack if it changes within the band."""
        return self._network

    def _adopt(self, link: Any) -> Any:
        """Take up a link's frequency, and return the network that the tuner has there."""
        return self._network

    def _check_epoch(self, estimate: Estimate) -> None:
        """Our epochs come back in rising order. Any other would leave every estimate stale."""
        self._last_epoch = epoch = estimate.epoch
        if self._own_epoch < epoch <= self.policy.epoch:
            self._own_epoch = epoch
            return
        self._send("warning", f"epoch {epoch}'s loads are not this controller's; resending ours")
        if epoch == self.policy.epoch + 1:
            self.policy.announce(self.policy.loads)  # Pass over the number that is taken.
        self._announce(self.policy.loads, self._move_tick(estimate), self._settle)

    def _tune(self, estimate: Estimate) -> Decision:
        kind = ideal_band_candidates if getattr(self.policy, "links", ()) else ideal_candidates
        propose = partial(kind, self._link, objective=self.policy.objective)
        decision = self.policy.decide(estimate, propose)
        if self._absent:
            return replace(decision, reason="no-tuner")
        first = self._redesign and not self._retunes and decision.reason == "matched"
        if decision.network is not None or first:
            self._retunes += 1
            self._simulate(self._through if first else decision.network, estimate)
        return decision

    def _rest(self) -> None:
        self._retunes += 1
        self._simulate(self._through)

    def _simulate(self, network: Any, estimate: Estimate | None = None) -> None:
        link, start, switch = self._link, self._move_tick(estimate), None
        if estimate is not None and self._redesign is not None:
            link = self._redesign.link(estimate, network)
            switch = np.array([link.networks[name] for name in link.frame.load_names])
        # The tagger's wait counts from its message, so the tuner must have its own by then.
        self._send("tuner", 0, network, start, switch)
        self._network = network
        self._announce(link.loads(network), start, self._settle)

    def _move_tick(self, estimate: Estimate | None) -> int | None:
        return None if estimate is None or self._delay is None else estimate.sample + self._delay

    def _announce(
        self, loads: Sequence[Load] | None, start: int | None = None, settle: int = 0
    ) -> None:
        epoch, packed = self.policy.announce(loads), loads and pack_loads(loads)
        across = None
        if loads and self._links:
            network = self._network_across()
            across = np.array(list(map(pack_loads, loads_across(self._links, network))))
            if isinstance(self.policy, BandPolicy):
                self.policy.network = network
        known = self._link.frequency, self._tuner_error, across
        self._send("loads", epoch, packed, start, settle, *known)

    def _report(self, decision: Decision) -> None:
        reason, loads = "tuner-fault" if self._fault else decision.reason, self.policy.loads
        message = f"{REASONS[reason]} {self._fault}".strip()
        place = self._sample, self.policy.epoch, self._retunes, loads and loads[0].z
        figures = decision.loss_db, decision.gain_db, decision.uncertainty_db
        self._send("status", reason, message, *place, *figures)


class TunerController(Controller):
    """Runs a tuner that has states. ``tuner`` is a setup's ``tuner`` section.

    The ``supervisor`` reports to ``on_tuner``. Without one, the moves go to a simulator.
    """

    def __init__(
        self, policy: MatchPolicy, send: Any, delay: int | None, tuner: Any, supervisor: Any = None
    ) -> None:
        super().__init__(policy, send, delay, None)
        self._supervisor = supervisor
        self._model: Tuner = tuner.model
        self._state = self._at_rest = tuner.rest
        self._candidates = StateCandidates(self._link, self._model, policy.objective)
        self._settle = math.ceil(tuner.timing.settle * self._link.sample_rate)
        self._interval = math.ceil(tuner.timing.min_interval * self._link.sample_rate)
        self._next_move = 0
        self._band_candidates: BandCandidates | None = None
        self._reported: State | None = None  # A driver may not yet have reached ``_state``.

    @property
    def state(self) -> State:
        """Where the tuner stands, or else where it is going."""
        return self._state if self._reported is None else self._reported

    def start(self, simulated: bool, heard: bool) -> None:
        self._fault, self._next_move = "", 0
        if self._supervisor is not None:
            self._announce(None)
            self._supervisor.start(self._state)
        elif simulated:
            self._set_simulator(None)
        else:
            self.on_tuner(None, "the setup names no 'driver', and no simulator is connected")

    def on_tuner(self, state: State | None, fault: str) -> None:
        """Take a report of the tuner's state, which is None while it moves or after a fault."""
        if fault and fault != self._fault:
            self._send("warning", f"the tuner's state is unknown: {fault}")
        self._fault = (fault or self._fault) if state is None else ""
        self._reported = state
        self._announce(None if state is None else self._link.loads(self._believed(state)))
        idle = "bypass" if self.policy.bypass else "no-estimate"
        self._report(Decision("moving" if state is None else idle))

    def _adopt(self, link: Any) -> Any:
        self._model = link.tuner.model
        self._candidates = StateCandidates(link, self._model, self.policy.objective)
        self._band_candidates = None
        return self._believed(self.state)

    def _network_across(self) -> Array:
        link, state = self._link, self.state
        return link.tuner.network_across(state, link.sample_rate, self._believed(state))

    def _matches_band(self, estimate: Estimate) -> bool:
        return bool(getattr(self.policy, "links", ()) and node_estimates(estimate, self._link))

    def _best_known(self) -> Any:
        """Return the setup's ``tuner`` section, with all that is known of it."""
        return self._link.tuner

    def _believed(self, state: State) -> Array:
        """Return the network that is to be announced for a state, and note its error."""
        return self._model.network(state)

    def _tune(self, estimate: Estimate) -> Decision:
        if self.policy.loads is None:
            return Decision("moving")
        decision, state = self._choose(estimate)
        if state is None:
            return decision
        if not (self._supervisor.ready if self._supervisor else estimate.sample >= self._next_move):
            return replace(decision, reason="rate-limit")
        self._move(state, estimate)
        return decision

    def _choose(self, estimate: Estimate) -> tuple[Decision, State | None]:
        """Return why to move or to stay, and where to move."""
        candidates: StateCandidates | BandCandidates = self._candidates
        if self._matches_band(estimate):
            if self._band_candidates is None:
                tuners = self._best_known().across(self._link.sample_rate)
                self._band_candidates = BandCandidates(self._links, tuners, self.policy.objective)
            candidates = self._band_candidates
        decision = self.policy.decide(estimate, candidates)
        return decision, None if decision.choice is None else candidates.states[decision.choice]

    def _rest(self) -> None:
        if self._state != self._at_rest:
            self._move(self._at_rest)

    def _move(self, state: State, estimate: Estimate | None = None) -> None:
        self._state, self._next_move = state, self._sample + self._interval
        self._retunes += 1
        if self._supervisor is None:
            self._set_simulator(estimate)
        else:
            self._supervisor.request(state)

    def _set_simulator(self, estimate: Estimate | None) -> None:
        state, start = self._state, self._move_tick(estimate)
        ports = self._model.codes(state)
        codes = {name: np.array([port[name] for port in ports]) for name in self._model.controls}
        loads = self._link.loads(self._believed(state))  # First, so that the two go out together.
        self._send("tuner", 0, self._model.network(state), start, None, codes)
        self._announce(loads, start, self._settle)
