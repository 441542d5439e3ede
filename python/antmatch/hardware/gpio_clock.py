# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a radio's clock can have run, judged from when its samples arrive."""

DRIFT = 100e-6
"""The most by which the radio's and the host's clocks differ in rate."""

STEADY_TIME = 0.5
"""Seconds for which a stream must keep pace before it counts as having no backlog."""


class RadioClock:
    """An upper bound on the radio's time. Both clocks are in seconds, from any origin.

    Each report of the stream's progress gives an *offset*, stream time less host time, which
    latency and backlog only ever lower. The highest offset is thus the promptest report, and the
    radio is taken to be at most ``latency`` ahead of that one. A stream that gains on the host is
    working off a backlog of unknown size, so there is no bound until it has stopped gaining.
    """

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._best = self._reference = -float("inf")
        self._best_time = self._reference_time = 0.0
        self._worst_lag = 0.0
        self.steady = False
        """Whether ``latest`` holds."""

    def report(self, stream_time: float, now: float) -> None:
        """Note that the samples up to ``stream_time`` have arrived."""
        offset = stream_time - now
        lag = self._best - offset
        # A lag that drift explains is forgiven, unless it is a backlog that has never drained.
        drifted = lag <= DRIFT * (now - self._best_time)
        if drifted and lag <= max(self._latency, self._worst_lag / 2):
            self._best, self._best_time, self._worst_lag = offset, now, 0.0
            lag = 0.0
        self._worst_lag = max(self._worst_lag, lag)

        waited = now - self._reference_time
        gained = offset > self._reference + self._latency / 2
        if gained or (waited >= STEADY_TIME and lag <= self._latency):
            self._reference, self._reference_time = self._best, now
            self.steady = not gained

    def latest(self, now: float) -> float:
        """Return a stream time that the radio has not passed."""
        return now + self._best + self._latency + DRIFT * (now - self._best_time)
