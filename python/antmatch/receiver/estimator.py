# SPDX-License-Identifier: GPL-3.0-or-later
"""The Impedance Estimator without GNU Radio: frames in, estimates out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..checks import check_range, check_whole
from ..circuit.networks import Load
from ..errors import InputError
from ..estimation.result import Estimate
from ..link.cycle import AmbientFrame
from ..link.frame import Frame, Framing
from ..link.link import Link
from ..link.wiring import Wiring
from ..measure.statistics import Measurement
from .ambient import AmbientFrontEnd
from .front_end import FrontEnd, Options, Timing
from .loads import LoadsInForce
from .training import TrainingFrontEnd

MOST_FRAMES = 10**12
FRONT_ENDS: dict[type[Framing], type[FrontEnd]] = {
    Frame: TrainingFrontEnd,
    AmbientFrame: AmbientFrontEnd,
}
"""The front end for each kind of link. Nothing else in the receiver tells them apart."""


def front_end_of(link: Link) -> type[FrontEnd]:
    return FRONT_ENDS[type(link.frame)]


class FrameEstimator:
    """Estimates the antennas' impedance from probed frames whose timing is known.

    Args:
        link: The frame, and the loads until ``set_loads`` names others.
        window: The most frames in an estimate; 0 for no limit. The window restarts when the loads
            change and when the impedance steps.
        method: "ml", or "paper" for the estimator as it is printed.
        interval: The most frames between estimates, rounded up by as many as 3. The default is a
            tenth of a second of signal and at least 25 frames. A young window reports sooner.
        clip_level: Drop frames in which I or Q reaches this.
        band: Give each estimate a ``band``. Its ``z`` is that at the carrier in any case.
    """

    def __init__(
        self,
        link: Link,
        window: int = 100,
        method: str = "ml",
        interval: int | None = None,
        clip_level: float | None = None,
        band: bool = False,
    ) -> None:
        if clip_level is not None:
            check_range("clip_level", clip_level, 1e-30, math.inf)
        if interval is None:
            interval = max(25, round(0.1 * link.sample_rate / link.frame.period))
        interval = check_whole("the interval", interval, 1, MOST_FRAMES)
        self._link = link
        self._front = front_end_of(link)(link, Options(method, interval, clip_level, band))
        self._sample = 0
        self._wiring = Wiring.as_stated(len(link.frame.load_names))
        self.set_window(window)
        self.set_loads(link.loads(), frequency=link.frequency, tuner_error=0.0)

    @property
    def loads(self) -> tuple[Load, ...]:
        """Those in force, in the setup's order."""
        return self._loads.loads

    @property
    def front_end(self) -> FrontEnd:
        return self._front

    @property
    def frequency(self) -> float:
        return self._front.loads.frequency

    @property
    def cfo(self) -> float | None:
        """The carrier offset in cycles per sample, once the first probed frames have shown it."""
        return self._front.cfo

    def set_window(self, window: int) -> None:
        self._front.set_window(check_whole("the window", window, 0, MOST_FRAMES))

    def set_loads(
        self,
        loads: Sequence[Load],
        epoch: int = 0,
        frequency: float | None = None,
        tuner_error: float | None = None,
        across: Array | None = None,
        signs_known: bool = False,
    ) -> None:
        """Name the coming frames' loads, and restart the window.

        Their frequency and the tuner's error, as ``LoadSet`` takes it, stay unless they are given.
        ``across`` holds a tuner's loads at each of ``BAND_NODES``, as from ``pack_loads``.
        ``signs_known`` is as in ``LoadSet``.
        """
        front = self._front
        if tuner_error is None:
            tuner_error = front.loads.tuner_error
        frequency = frequency or self.frequency
        self._loads = LoadsInForce(self._link, loads, frequency, tuner_error, across, signs_known)
        front.loads = self._loads.wired(self._wiring)
        front.restart()
        self.epoch = epoch

    def follow(self, timing: Timing) -> None:
        """Take what a synchroniser has found for the coming frames, as a ``Run`` or a frame tag."""
        self._front.follow(timing)

    def reset(self) -> None:
        """Forget all frames, and the faults that they showed."""
        self._front.forget()
        self.set_loads(self.loads, self.epoch)

    def count_lost(self, frames: int = 1) -> None:
        """Count frames that the caller has dropped, such as those that span an overflow."""
        self._front.lost += frames

    def push(self, samples: Array, sample: int = 0) -> Estimate | None:
        """Take the (M, frame.length) samples of a frame that starts at the tick ``sample``.

        Returns an estimate when one is due.
        """
        samples, shape = np.asarray(samples), (self._link.rx_antennas, self._link.frame.length)
        if samples.shape != shape:
            raise InputError(f"a training is {shape} samples, not {samples.shape}")
        estimates = self.push_stream(list(samples), [0], sample)
        return estimates[0] if estimates else None

    def push_stream(
        self, channels: Sequence[Array], starts: Sequence[int], sample: int = 0
    ) -> list[Estimate]:
        """Take the frames at ``starts`` in M channels whose first tick is ``sample``."""
        estimates, front = [], self._front
        while starts:
            taken, due = front.push(channels, starts, sample)
            self._sample = sample + starts[taken - 1] + self._link.frame.length
            starts = starts[taken:]
            if due:
                estimate, self._wiring = self._judged(front)
                estimates.append(estimate)
        return estimates

    def estimate(self) -> Estimate:
        """Return the estimate from the window as it is now. Later estimates are not affected."""
        return self._judged(self._front.settled())[0]

    def measure(self) -> tuple[Estimate, list[Measurement]]:
        """Return that estimate, and the measurements behind it, which do not rest on the loads."""
        front = self._front.settled()
        estimate, wiring = self._judged(front)
        rows = np.kron(np.eye(len(wiring.order))[:, wiring.order], np.eye(self._link.rx_antennas))
        return estimate, [measurement.mapped(rows) for measurement in front.measurements()]

    def no_estimate(self, status: str, detail: str = "", sample: int | None = None) -> Estimate:
        """Return a refusal for want of frames, with the counts of those so far."""
        return self._stamped(self._front, self._front.no_frames(status, detail), sample)

    def _judged(self, front: FrontEnd) -> tuple[Estimate, Wiring]:
        """Return the window's estimate, with any mistake of wiring put right, and the wiring."""
        estimate, wiring = front.estimate(), self._wiring
        # A new spectrum needs new frames, which a front end that is settled does not get.
        if (found := estimate.wiring) and (front is self._front or not found.inverted):
            wiring = wiring.then(found)
            front.loads = self._loads.wired(wiring)
            front.rewire(self._link.wired(wiring))
            estimate = front.estimate()
        if mistake := wiring.describe(self._link.frame.load_names):
            names = ("wiring",) * wiring.is_reordered + ("inverted",) * wiring.inverted
            if not set(names) <= set(estimate.corrections):  # The front end may have said so.
                corrections = tuple(dict.fromkeys([*estimate.corrections, *names]))
                estimate = replace(estimate, corrections=corrections).with_note(
                    f"The measurements show that {mistake}. That was put right."
                )
        return self._stamped(front, estimate), wiring

    def _stamped(self, front: FrontEnd, estimate: Estimate, sample: int | None = None) -> Estimate:
        return replace(
            estimate.with_note(self._link.bench.note if estimate.ok else ""),
            frequency_hz=estimate.frequency_hz or self.frequency,
            frames_used=estimate.frames_used or front.frames,
            frames_rejected=front.lost + front.dropped,
            sample=self._sample if sample is None else sample,
            epoch=self.epoch,
        )
