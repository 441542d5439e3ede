# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio and its probe, used as an antenna analyser: the tunings, the gain and each point."""

import gc
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...arrays import Array
from ...blocks.impedance_estimator import impedance_estimator
from ...blocks.playback import play
from ...errors import InputError
from ...estimation.result import Estimate
from ...estimation.verdict import refusal
from ...files.setup import Setup
from ...files.setup.calibration import Calibration
from ...receiver.session import Point
from ...receiver.sweep import MOST_STEPS
from ...receiver.watch import SAME_STATION, change_between
from ...simulation.broadcast import SimulatedRadio
from ..radio import FULL_SCALE, USUAL_GAIN_DB, SoapyRadio

Radio = SoapyRadio | SimulatedRadio
SILENT = ("no-signal", "switch-stuck", "low-snr")
"""The statuses of a tuning at which there is too little on the air."""

_STEP = 0.7  # Between tunings, in sample rates. Further out, a radio's filter spoils the signal.
_OFF_CENTRE = 0.013  # In sample rates. It keeps a carrier in the middle of the range off DC.
_SCAN_SAMPLES = 2**15
_FEWEST_FRAMES = 48
_HEADROOM_DB = 6.0  # Over the largest peak in the range.
_FAINT_DB = 25.0  # With more headroom, an 8-bit radio's peaks span under 8 steps.
_GAIN_STEP_DB = 6.0  # It takes compression to a quarter.
_MOST_STEPS_DOWN = 4
_LEAST_DIFFERENCE = 0.005  # In S, between two gains.
_OVERLOADED = ("overloaded", "bad-frames")
_DIFFERS = "The result at {:g} dB of gain differed by {:.2g} in S, which is counted in the error."


class Shot(NamedTuple):
    """One capture, its gain, and what the estimator made of it with a link."""

    point: Point
    samples: Array
    gain_db: float
    link: Setup


def tunings(setup: Setup, low: float, high: float) -> list[float]:
    """Return the centres that cover a range."""
    step = _STEP * setup.sample_rate
    count = math.floor((high - low) / step) + 1
    if count > MOST_STEPS:
        raise InputError(f"the range takes {count} tunings, and the limit is {MOST_STEPS}")
    centres = low + (high - low) * (np.arange(count) + 0.5) / count
    return list(map(float, np.round(centres - _OFF_CENTRE * setup.sample_rate * (high > low))))


class Analyser:
    """Measures with a nominal setup, and at each tuning the first calibration that holds there.

    Attributes:
        gain_db: The gain at which a tuning is first tried, unless its calibration has one.
        seconds_used: The length of all captures so far.
    """

    def __init__(
        self,
        radio: Radio,
        setup: Setup,
        calibrations: Mapping[Path, Calibration],
        gain_db: float | None,
        seconds: float,
    ) -> None:
        self.radio = radio
        self.setup = setup
        self._calibrations = calibrations
        self._is_fixed = gain_db is not None
        self.gain_db = self._possible(USUAL_GAIN_DB if gain_db is None else gain_db)
        self._count = max(round(seconds * setup.sample_rate), _FEWEST_FRAMES * setup.frame.period)
        self.seconds_used = 0.0
        # Pairs of gains that gave the same result, and the least difference that would have shown.
        self._alike: dict[tuple[float | None, float], float] = {}

    def link(self, frequency: float, gain_db: float | None = None) -> Setup:
        """Return the setup at a frequency, calibrated if it can be."""
        bench = self.setup.bench
        if gain_db is not None:
            bench = replace(bench, receiver=replace(bench.receiver, gain_db=gain_db))
        for calibration in self._calibrations.values():
            with suppress(InputError):
                return self.setup.on(bench.held().at(frequency)).calibrated(calibration)
        return self.setup.on(bench).at(frequency)

    def calibration_file(self, frequency: float) -> Path | None:
        """Return the file of the calibration that is used at a frequency, if any is."""
        used = self.link(frequency).calibration
        return next((path for path, each in self._calibrations.items() if each is used), None)

    def set_gain(self, frequencies: Sequence[float]) -> None:
        """Find one gain for all tunings, since the radio's input may change with its gain."""
        open_ones = [f for f in frequencies if self._given_gain(f) is None]
        loudest = 1e-6
        for frequency in progress(open_ones, "Setting the gain"):
            while (peak := _peak(self.capture(frequency, self.gain_db))) >= FULL_SCALE:
                if self.gain_db == self.radio.gains[0]:
                    break
                self.gain_db = self._possible(self.gain_db - 2 * _GAIN_STEP_DB)
                loudest = 1e-6
            loudest = max(loudest, peak)
        if open_ones:
            self.gain_db = self._possible(self.gain_db + _headroom_db(loudest) - _HEADROOM_DB)

    def capture(self, frequency: float, gain_db: float, count: int = _SCAN_SAMPLES) -> Array:
        count = max(count, self.setup.frame.period)
        samples = self.radio.capture(frequency, gain_db, count)
        self.seconds_used += count / self.setup.sample_rate
        return samples

    def shoot(self, link: Setup, gain_db: float, dwells: int = 1) -> Shot:
        """Capture once at a link's frequency, and run the samples through the blocks."""
        samples = self.capture(link.frequency, gain_db, dwells * self._count)
        gc.collect()  # Earlier shots' blocks hold megabytes, which Python does not count.
        estimator = impedance_estimator(link, 0, clip_level=FULL_SCALE, band=True)
        play(samples, link, estimator)
        *_, point = estimator.session().points.values()
        return Shot(point, samples, gain_db, link)

    def measure(self, frequency: float) -> Shot:
        """Measure one tuning at a gain that suits it, and check that at a lower one."""
        given = self._given_gain(frequency)
        shot = self.at_gain(frequency, self.gain_db if given is None else given)
        spare_db = _headroom_db(_peak(shot.samples))
        may_raise = given is None and shot.gain_db < self.radio.gains[1]
        if may_raise and not shot.point.estimate.ok and spare_db > _FAINT_DB:
            shot = self.at_gain(frequency, shot.gain_db + spare_db - 2 * _HEADROOM_DB)
        elif not shot.point.estimate.ok and shot.point.estimate.status not in SILENT:
            shot = self.at_gain(frequency, shot.gain_db)  # It may have been a burst or an overflow.
        for _ in range(_MOST_STEPS_DOWN):
            is_clipped = not shot.point.estimate.ok and _peak(shot.samples) >= FULL_SCALE
            is_overloaded = is_clipped or shot.point.estimate.status in _OVERLOADED
            if not is_overloaded or shot.gain_db == self.radio.gains[0]:
                break
            shot = self.at_gain(frequency, shot.gain_db - _GAIN_STEP_DB)
        return self._checked(shot) if shot.point.estimate.ok else shot

    def difference(self, first: Estimate, second: Estimate) -> float:
        """Return by how much two gains' results at one tuning clearly differ in S, or else 0."""
        within = SAME_STATION * self.setup.sample_rate
        change = change_between(first.curve, second, within, _LEAST_DIFFERENCE)
        return change.size if change else 0.0

    def _checked(self, first: Shot) -> Shot:
        """Lower the gain until that changes the result no more.

        A difference comes from compression, or from a radio whose input depends on its gain. The
        lower gain is right in the one case and the first in the other, so the error covers both.
        """
        link, shot, size = first.link, first, 0.0
        for _ in range(_MOST_STEPS_DOWN):
            if (gain_db := self._possible(shot.gain_db - _GAIN_STEP_DB)) == shot.gain_db:
                break
            lower = self.shoot(link, gain_db)
            before, after = shot.point.estimate, lower.point.estimate
            if not after.ok:
                break
            if not (difference := self.difference(before, after)):
                gains, least = (shot.gain_db, gain_db), least_change(before, after)
                self._alike[gains] = min(self._alike.get(gains, least), least)
                break
            shot = lower
            size += difference
        else:
            return shot._replace(
                point=Point(refusal("overloaded", "Each gain gives another result."))
            )
        if shot is first:
            return first
        estimate = shot.point.estimate.widened("gain", size)
        return shot._replace(point=Point(estimate.with_note(_DIFFERS.format(first.gain_db, size))))

    def at_gain(self, frequency: float, gain_db: float) -> Shot:
        """Capture once. A gain that is not the calibration's adds to the error."""
        gain_db = self._possible(gain_db)
        calibration = self.link(frequency).calibration
        if (
            calibration is None
            or (error := self._alike.get((calibration.gain_db, gain_db))) is None
        ):
            return self.shoot(self.link(frequency, gain_db), gain_db)
        shot = self.shoot(self.link(frequency, calibration.gain_db), gain_db)
        if not (estimate := shot.point.estimate).ok:
            return shot
        return shot._replace(point=Point(estimate.widened("gain", error)))

    def _given_gain(self, frequency: float) -> float | None:
        if self._is_fixed:
            return self.gain_db
        calibration = self.link(frequency).calibration
        return None if calibration is None else calibration.gain_db

    def _possible(self, gain_db: float) -> float:
        return float(np.clip(round(gain_db, 1), *self.radio.gains))


def progress(frequencies: Sequence[float], title: str) -> Iterator[float]:
    """Yield the frequencies, with a progress bar on a terminal."""
    with tqdm(frequencies, title, unit=" tunings", leave=False, disable=None) as bar:
        for frequency in bar:
            bar.set_postfix_str(f"{frequency / 1e6:.5g} MHz")
            yield frequency


def _peak(samples: Array) -> float:
    return float(np.abs(np.nan_to_num(samples).view(np.float32)).max(initial=1e-10))


def _headroom_db(peak: float) -> float:
    return -20 * math.log10(peak)


def least_change(first: Estimate, second: Estimate) -> float:
    """Return the RMS error of the difference between two results, at their most certain points."""
    return math.hypot(*(_least_noise(each) for each in (first, second)))


def _least_noise(estimate: Estimate) -> float:
    return float(estimate.curve.noise.max(axis=(1, 2)).min())


def most_certain(estimates: Mapping[float, Estimate]) -> float:
    """Return the tuning that has the point with the least noise."""
    return min(estimates, key=lambda frequency: _least_noise(estimates[frequency]))


def commonest(refusals: Iterable[Estimate]) -> Estimate:
    """Return the refusal that says most: one of the commonest cause other than silence."""
    refusals = list(refusals)
    counts = Counter(each.status for each in refusals)
    return max(refusals, key=lambda each: (each.status not in SILENT, counts[each.status]))
