# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping watch: a measurement at each interval, a log, and a line for each change."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np

from ...checks import check_range
from ...errors import InputError
from ...estimation.band import band_of
from ...estimation.result import Estimate
from ...files.estimate_log import EstimateLog
from ...files.quantities import parse_number
from ...receiver.watch import LEAST_CHANGE, SAME_STATION, change_between
from ...simulation.broadcast import SimulatedRadio
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, format_matrix, note, print_json
from .analyser import Analyser, commonest, most_certain
from .sweep import step_through

_OUTAGE = 3  # Refusals in a row that are reported. A single one may be a burst of interference.
_SIMULATED_HOURS = 8.0


def run_watch(args: argparse.Namespace, analyser: Analyser, frequencies: list[float]) -> int:
    interval = check_range("--watch", parse_number(args.watch, "s"), 0.1, 1e7)
    hours = None if args.hours is None else check_range("--hours", args.hours, 1e-6, 1e6)
    log = EstimateLog(Path(f"{args.out}.csv"))
    session, cut_short = step_through(analyser, frequencies)
    news, status = [], EXIT_NO_ESTIMATE
    if estimates := session.estimates:
        frequency = most_certain(estimates)
        watch = Watch(analyser, frequency, estimates[frequency])
        if isinstance(radio := analyser.radio, SimulatedRadio):
            hours = hours or _SIMULATED_HOURS
            radio.hand_from = radio.now() + timedelta(hours=hours / 2)
        print(f"Watching near {frequency / 1e6:.5g} MHz, and logging to {log.path}", flush=True)
        status = EXIT_OK
        try:
            with suppress(KeyboardInterrupt):
                for line in () if cut_short else watch.run(log, interval, hours):
                    print(line, flush=True)
                    news += [line] * args.json
            last = watch.latest
        except InputError as error:
            last, status = Estimate("no-signal", f"The watch has ended: {error}."), EXIT_NO_ESTIMATE
    else:
        last = commonest(session.gaps.values())
    if status:
        note(f"no estimate ({last.status}): {last.message}")
    if args.json:
        print_json(last.to_json() | {"log": str(log.path), "news": news})
    return status


class Watch:
    """Stays at one tuning, and holds each measurement against that of the last change.

    So a slow drift is reported once it has added up. The log follows the most certain signal.

    Attributes:
        latest: The last estimate or refusal.
    """

    def __init__(self, analyser: Analyser, frequency: float, first: Estimate) -> None:
        self._analyser = analyser
        self._frequency = frequency
        self._within = SAME_STATION * analyser.setup.sample_rate
        self._reference = band = first.curve
        is_training = analyser.setup.frame.fills_band
        certain = band.frequency_hz[band.noise.sum(axis=(1, 2)).argmin()]
        self._station = frequency if is_training else certain
        self._refusals = 0
        self._gain_db: float | None = None
        self.latest = first

    def run(self, log: EstimateLog, interval: float, hours: float | None) -> Iterator[str]:
        """Measure every ``interval`` seconds, and yield each piece of news with its time."""
        radio = self._analyser.radio
        due = radio.now()
        end = None if hours is None else due + timedelta(hours=hours)
        while end is None or due < end:
            radio.wait(max((due - radio.now()).total_seconds(), 0))
            now = radio.now()
            news = self._look()
            log.write(self._logged(self.latest), now)
            if news:
                yield f"{now:%Y-%m-%d %H:%M:%S} UTC: {news}"
            due = max(due + timedelta(seconds=interval), radio.now())

    def _look(self) -> str:
        analyser, suspect = self._analyser, True
        if self._gain_db is not None:
            self.latest = analyser.at_gain(self._frequency, self._gain_db).point.estimate
            suspect = not self.latest.ok or bool(self._change(self.latest))
        if suspect:  # Measure again, with the check of the gain, before anything is reported.
            shot = analyser.measure(self._frequency)
            self.latest = shot.point.estimate
            self._gain_db = shot.gain_db if self.latest.ok else None
        estimate, refusals = self.latest, self._refusals
        self._refusals = 0 if estimate.ok else refusals + 1
        if not estimate.ok:
            return f"no estimate ({estimate.status}): {estimate.message}" * (
                refusals + 1 == _OUTAGE
            )
        if change := self._change(estimate):
            self._reference = estimate.curve
            return change
        self._improve_reference(estimate)
        return "there are estimates again, and the antenna is as before" * (refusals >= _OUTAGE)

    def _change(self, estimate: Estimate) -> str:
        before = self._reference
        if not self._is_comparable(estimate):
            return (
                "the signals that were watched give no estimate any more, so the antenna may have "
                f"changed. With others, the VSWR is {estimate.describe_vswr()}"
            )
        if not (change := change_between(before, estimate, self._within, LEAST_CHANGE)):
            return ""
        after = estimate.curve
        port = int(np.abs(np.diag(after.s[change.after] - before.s[change.before])).argmax())
        was, now = (
            f"{''.join(format_matrix(band.z[k, port, port, None, None]).split())} "
            f"+/- {band.z_error[k, port, port]:.2f} ohms (VSWR {band.vswr[k, port]:.2f})"
            for band, k in ((before, change.before), (after, change.after))
        )
        at = f"{after.frequency_hz[change.after] / 1e6:.5g} MHz"
        where = f"Port {port + 1} at {at} was {was}, and is {now}"
        return f"the antenna has changed by {change.size:.2f} in S. {where}"

    def _is_comparable(self, estimate: Estimate) -> bool:
        apart = np.subtract.outer(estimate.curve.frequency_hz, self._reference.frequency_hz)
        return bool(np.abs(apart).min() <= self._within)

    def _improve_reference(self, estimate: Estimate) -> None:
        """Take in a station that has come on the air, and a point with half the noise."""
        band, known = estimate.curve, self._reference
        distances = np.abs(np.subtract.outer(band.frequency_hz, known.frequency_hz))
        before = known.noise[distances.argmin(axis=1)].max(axis=(1, 2))
        is_better = (distances.min(axis=1) > self._within) | (
            2 * band.noise.max(axis=(1, 2)) < before
        )
        if is_better.any() and not self._analyser.setup.frame.fills_band:
            parts = (Estimate("ok", band=part) for part in (known, band.subset(is_better)))
            self._reference = band_of(parts).distinct(self._within)

    def _logged(self, estimate: Estimate) -> Estimate:
        if not (estimate.ok and estimate.band):
            return estimate
        return estimate.point(estimate.band.nearest(self._station))
