# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Controller block."""

import threading
from collections.abc import Sequence
from functools import partial

import numpy as np
import pmt

from ..arrays import Array
from ..circuit.networks import ideal_network
from ..circuit.waves import Z0
from ..errors import InputError
from ..estimation.ideal_tuner import ideal_candidates
from ..estimation.policy import DEADBAND_DB, REASONS, Decision, MatchPolicy
from ..estimation.probe_redesign import ProbeRedesign
from ..estimation.result import Estimate
from ..link.link import Link
from . import fast
from .base import listen, outlet
from .protocol.codec import Pmt, encode
from .protocol.matching import MatchStatus, TunerMessage
from .protocol.messages import LoadsMessage, decode_estimate
from .protocol.tags import pack_loads

_ESTIMATE = pmt.intern("estimate")
_BACKLOG = 4
_BACKLOG_IN_LOCKSTEP = 1024  # The simulator waits, so this is reached only if it is miswired.


class match_controller(fast.basic_block):
    """Decides whether to retune, sets the tuner, and announces the new loads.

    Messages in: ``estimate``, from the Impedance Estimator. Messages out: ``loads`` (LoadsMessage)
    to the Load-Switch Tagger, ``tuner`` (TunerMessage) to the Antenna Simulator, and ``status``
    (MatchStatus). The block has no streams. When it falls behind, it passes over old estimates.

    Args:
        setup: The link. The tuner is an ideal, lossless one.
        deadband_db: Retune only to gain more than this, and more than the estimate's uncertainty.
        hold: Leave the tuner where it is.
        bypass: Take the tuner out of the path.
        delay: Seconds from an estimate's last sample to its retune, for a simulator in lockstep.
            With None, retune at once.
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
        redesign_probe: bool = False,
        max_probe_loss_db: float | None = None,
        probe_states: Sequence[complex | Array] | None = None,
    ) -> None:
        if delay is not None and not 0 <= delay <= 60:
            raise InputError(f"the controller's delay must be from 0 to 60 s, not {delay}")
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
        listen(self, "estimate", self._on_estimate)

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
                self._move(self._through)
                self._report(Decision("bypass"))

    def _on_estimate(self, message: Pmt) -> None:
        if self.nmsgs(_ESTIMATE) > (_BACKLOG if self._delay is None else _BACKLOG_IN_LOCKSTEP):
            self._estimates += 1
            return
        estimate = decode_estimate(message, self._setup.rx_antennas)
        with self._lock:
            self._estimates += 1
            self._sample = estimate.sample
            try:
                decision = self._policy.decide(estimate, partial(ideal_candidates, self._setup))
                if decision.network is not None:
                    self._move(decision.network, estimate)
                elif self._redesign and not self._retunes and decision.reason == "matched":
                    self._move(self._through, estimate)
                self._report(decision)
            finally:  # A simulator in lockstep waits for this, so it follows all else.
                if self._delay is not None:
                    self._send_tuner(encode(TunerMessage(self._estimates)))

    def _move(self, network: Array, estimate: Estimate | None = None) -> None:
        link, start, switch = self._setup, None, None
        if estimate is not None and self._delay is not None:
            start = estimate.sample + self._delay
        if estimate is not None and self._redesign is not None:
            link = self._redesign.link(estimate, network)
            switch = np.array([link.networks[name] for name in link.frame.load_names])
        loads = link.loads(network)
        epoch = self._policy.announce(loads)
        self._retunes += 1
        # The tagger's wait counts from its message, so the tuner must have its own by then.
        self._send_tuner(encode(TunerMessage(network=network, start=start, switch=switch)))
        self._send_loads(encode(LoadsMessage(epoch, pack_loads(loads), start)))

    def _report(self, decision: Decision) -> None:
        loads = self._policy.loads
        status = MatchStatus(
            decision.reason,
            REASONS[decision.reason],
            self._sample,
            self._policy.epoch,
            self._retunes,
            None if loads is None else loads[0].z,
            decision.loss_db,
            decision.gain_db,
            decision.uncertainty_db,
        )
        self._send_status(encode(status))
