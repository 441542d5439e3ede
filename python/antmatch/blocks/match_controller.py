# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Controller block."""

import threading
from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..checks import check_range
from ..circuit.tuner import State
from ..errors import InputError
from ..files.setup.learnt import check_learnt_target, save_learnt
from ..files.text import PathLike
from ..hardware.driver import TunerDriver, TunerError
from ..hardware.supervisor import Supervisor
from ..link.link import Link
from ..tuning.band import BandPolicy
from ..tuning.controller import Controller
from ..tuning.policy import DEADBAND_DB, MatchPolicy
from ..tuning.probe_redesign import ProbeRedesign
from .protocol.codec import Pmt, encode
from .protocol.matching import MatchStatus, TunerMessage
from .protocol.messages import LoadsMessage, decode_estimate
from .protocol.uhd import gpio_command
from .runtime import fast
from .runtime.base import backlog, begin_run, check_setup, has_listeners, listen, outlet, warn

_MESSAGES = {"loads": LoadsMessage, "tuner": TunerMessage, "status": MatchStatus}
_MAX_BACKLOG = 4  # While more estimates than this are queued, the oldest are skipped.
_MAX_LOCKSTEP_BACKLOG = 1024  # The simulator waits, so this is reached only if it is miswired.


class match_controller(fast.basic_block):
    """Decides whether to retune, sets the tuner, and announces the new loads.

    Messages in: ``estimate``, from the Impedance Estimator. Messages out: ``loads`` (LoadsMessage)
    to the Load-Switch Tagger, ``tuner`` (TunerMessage) to the Antenna Simulator, ``status``
    (MatchStatus), and ``command`` (a pSemi tuner's GPIO writes) to the USRP Switch's ``untimed``
    port or to a USRP. The block has no streams. When it falls behind, it skips old estimates.

    Args:
        setup: The link. Without a ``tuner`` section, the tuner is an ideal, lossless one,
            which retunes only if the ``tuner`` and ``loads`` ports are connected.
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
        save_to: A calibration file, to which what was learnt of the tuner goes at each stop.
        match_band: Match for the mean over the signal's band. The estimator needs its ``band`` on.
        use_bridges: Without it, the tuner's bridges stay as they are at rest.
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
        save_to: PathLike | None = None,
        match_band: bool = False,
        use_bridges: bool = True,
    ) -> None:
        tuner = check_setup(setup).tuner
        if delay is not None:
            check_range("the controller's delay in seconds", delay, 0, 60)
        if driver is not None and (tuner is None or not isinstance(driver, TunerDriver)):
            raise InputError("'driver' takes a TunerDriver, and needs a setup's 'tuner' section")
        if redesign_probe and tuner is not None:
            raise InputError("the probe cannot be redesigned in a setup with a 'tuner' section")
        if match_band and (redesign_probe or not setup.frame.fills_band):
            raise InputError("matching a band needs a training, and a probe that is not redesigned")
        self._setup = setup
        self._save_to = save_to
        if save_to:
            check_learnt_target(save_to, setup)
        self._policy = policy = (BandPolicy if match_band else MatchPolicy)(
            setup, deadband_db, hold, bypass
        )
        redesign = ProbeRedesign(setup, max_probe_loss_db, probe_states) if redesign_probe else None
        super().__init__("match_controller", None, None)
        self._lockstep = delay is not None
        self._estimates = 0
        self._wants_band = match_band
        self._lock = threading.Lock()  # The setters and the supervisor run in other threads.
        self._outlets = {port: outlet(self, port) for port in (*_MESSAGES, "command")}
        listen(self, "estimate", self._on_estimate)

        ticks = None if delay is None else round(delay * setup.sample_rate)
        self._supervisor = None
        if driver is None and tuner is not None and tuner.make_driver is not None:
            driver = tuner.make_driver(self._write_gpio)
        if tuner is not None and driver is not None:
            self._supervisor = Supervisor(driver, tuner.model, tuner.timing, self._on_tuner)
        self._controller = Controller(policy, self._send, ticks, redesign, self._supervisor)
        self.set_use_bridges(use_bridges)

    def start(self) -> bool:
        begin_run(self, "estimate")
        with self._lock:
            self._estimates = 0
            self._controller.start(has_listeners(self, "tuner"), has_listeners(self, "loads"))
        return True

    def stop(self) -> bool:
        if self._supervisor is not None:
            self._supervisor.stop()
        try:
            if self._save_to:
                self.save_calibration(self._save_to)
        except InputError as error:
            warn(self, f"what was learnt is not saved: {error}")
        return True

    def save_calibration(self, path: PathLike) -> None:
        """Save what has been learnt of the tuner, together with the setup's own calibration."""
        check_learnt_target(path, self._setup)
        with self._lock:
            fit = self._controller.chooser.learner.fit
            frequency = fit.link.frequency
            learnt = fit.tuner_posteriors()
        save_learnt(path, self._setup, frequency, learnt)

    def set_deadband_db(self, deadband_db: float) -> None:
        self._policy.deadband_db = deadband_db

    def set_hold(self, hold: bool) -> None:
        self._policy.hold = bool(hold)

    def set_bypass(self, bypass: bool) -> None:
        """Take the tuner out of the path at once, or let it tune again."""
        with self._lock:
            self._controller.set_bypass(bool(bypass))

    def set_use_bridges(self, use_bridges: bool) -> None:
        with self._lock:
            self._controller.set_use_bridges(bool(use_bridges))

    def _on_estimate(self, message: Pmt) -> None:
        if backlog(self, "estimate") > (_MAX_LOCKSTEP_BACKLOG if self._lockstep else _MAX_BACKLOG):
            self._estimates += 1
            return
        estimate = decode_estimate(message, self._policy.link.rx_antennas)
        if self._wants_band and estimate.ok and estimate.band is None:
            self._wants_band = False
            warn(self, "matching at the centre: switch the estimator's 'band' on")
        with self._lock:
            self._estimates += 1
            try:
                self._controller.take(estimate)
            finally:  # A simulator in lockstep waits for this, so it follows all else.
                if self._lockstep:
                    self._send("tuner", self._estimates)

    def _on_tuner(self, state: State | None, fault: str) -> None:
        with self._lock:
            self._controller.on_tuner(state, fault)

    def _send(self, kind: str, *fields: Any) -> None:
        if kind == "warning":
            warn(self, *fields)
        else:
            self._outlets[kind](encode(_MESSAGES[kind](*fields)))

    def _write_gpio(self, bank: str, attribute: str, value: int, mask: int, mboard: int) -> None:
        if not has_listeners(self, "command"):
            raise TunerError("the Match Controller's 'command' port is not connected")
        self._outlets["command"](gpio_command(bank, attribute, value, mask, mboard))
