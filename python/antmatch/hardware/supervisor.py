# SPDX-License-Identifier: GPL-3.0-or-later
"""Run a tuner's driver on a thread of its own, and say when its state is known."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..circuit.tuner import Controls, State
from .driver import TunerDriver, TunerError

_STOP_WAIT = 5.0


@dataclass(frozen=True)
class Timing:
    """A tuner's times, in seconds.

    Attributes:
        settle: From the end of a command until the new state holds.
        min_interval: The shortest time from one retune to the next.
        poll: Between read-backs while the tuner is idle.
        retry: The first wait after a fault. It doubles up to ``max_retry``.
    """

    settle: float = 0.05
    min_interval: float = 0.0
    poll: float = 1.0
    retry: float = 0.1
    max_retry: float = 10.0


class Supervisor:
    """Keeps a tuner in the state last asked for. Requests replace each other and never queue.

    ``report(state, fault)`` is called on the supervisor's thread: with (None, "") before retuning,
    with (state, "") once that has settled and read back, and with (None, cause) after a fault.
    """

    def __init__(
        self,
        driver: TunerDriver,
        tuner: Controls,
        timing: Timing,
        report: Callable[[State | None, str], None],
    ) -> None:
        self._driver = driver
        self._tuner = tuner
        self._timing = timing
        self._report = report
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._stopping = False
        self._wanted: State = ()
        self._state: State | None = None
        self._next_retune = -math.inf

    @property
    def ready(self) -> bool:
        """Whether the state is known, and a request would be carried out at once."""
        with self._changed:
            return self._state == self._wanted and time.monotonic() >= self._next_retune

    def start(self, state: State) -> None:
        """Connect, and set a first state."""
        with self._changed:
            self._wanted = state
            self._stopping = False
            if self._thread is None:  # Otherwise it still waits for the driver, and carries on.
                self._thread = threading.Thread(target=self._run, name="tuner", daemon=True)
                self._thread.start()

    def request(self, state: State) -> None:
        """Retune to a state as soon as the rate limit allows. Never blocks."""
        with self._changed:
            self._wanted = state
            self._changed.notify_all()

    def stop(self) -> None:
        """Disconnect, and leave the tuner as it is."""
        with self._changed:
            self._stopping = True
            thread = self._thread
            self._changed.notify_all()
        if thread is not None:
            thread.join(_STOP_WAIT)

    def _run(self) -> None:
        delay = self._timing.retry
        while self._keep_running():
            fault = ""
            try:
                self._driver.open()
                while self._await_retune():
                    self._retune()
                    delay = self._timing.retry
            except Exception as error:  # A user's driver may raise anything.
                known = isinstance(error, TunerError) and str(error)
                fault = known or f"{type(error).__name__}: {error}"
            self._state = None
            if fault and not self._stopping:
                self._report(None, fault)
            with suppress(Exception):
                self._driver.close()
            self._sleep(delay)
            delay = min(2 * delay, self._timing.max_retry)

    def _keep_running(self) -> bool:
        with self._changed:
            if self._stopping:
                self._thread = None
            return not self._stopping

    def _await_retune(self) -> bool:
        """Poll until a retune is wanted and allowed, and return True; or until stopped."""
        next_poll = time.monotonic() + self._timing.poll
        while True:
            with self._changed:
                now = time.monotonic()
                retune_at = self._next_retune if self._state != self._wanted else math.inf
                if self._stopping or now >= retune_at:
                    return not self._stopping
                if now < next_poll:
                    self._changed.wait(min(retune_at, next_poll) - now)
                    continue
            if self._state is not None:
                self._driver.verify(self._tuner.codes(self._state))
            next_poll = time.monotonic() + self._timing.poll

    def _retune(self) -> None:
        with self._changed:
            state = self._wanted
            self._state = None
        self._report(None, "")
        codes = self._tuner.codes(state)
        try:
            self._driver.apply(codes)
        finally:
            self._next_retune = time.monotonic() + self._timing.min_interval
        if self._sleep(self._timing.settle):
            self._driver.verify(codes)
            self._state = state
            self._report(state, "")

    def _sleep(self, seconds: float) -> bool:
        """Wait, and return False if that was cut short by ``stop``."""
        with self._changed:
            return not self._changed.wait_for(lambda: self._stopping, seconds)
