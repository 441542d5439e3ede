# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure a standard's recording, which does not rest on what the loads are taken to be."""

from dataclasses import replace

from ...blocks.impedance_estimator import impedance_estimator
from ...blocks.playback import play, suspects
from ...calibration.standards import CalibrationError
from ...estimation.advice import ADVICE
from ...estimation.result import Estimate
from ...files.recording import Recording
from ...files.setup import Setup
from ...measure.statistics import Measurement
from ...receiver.session import Point

_NO_FRAMES = ("no-signal", "too-few-frames", "bad-frames", "loads-unknown", "mirrored")
# In radians or nepers. An error of gain that all standards share leaves no residual, and this much
# moves Z by about 1 %.
_MAX_GAIN_ERROR = 0.005


def measure(
    setup: Setup, recording: Recording, start: int | None, band: bool
) -> tuple[list[Measurement], dict[float, Estimate]]:
    """Return the measurements at all of a recording's tunings, or without ``band`` at its last.

    The second result has the refusal at each tuning that gave none.
    """
    link = replace(setup, tuner=None).on(setup.bench.held())
    estimator = impedance_estimator(link, window=0, clip_level=recording.clip_level)
    play(recording, link, estimator, start=start)
    points = list(estimator.session().points.items())
    measurements, gaps = list[Measurement](), {}
    for frequency, point in points if band else points[-1:]:
        if refusal := objection(point):
            gaps[frequency] = refusal
        else:
            measurements += point.measurements
    if not measurements:
        refusal = gaps.popitem()[1]
        cause = refusal.message + suspects(recording, setup) * (refusal.status in _NO_FRAMES)
        raise CalibrationError(refusal.status, f"{recording.name}: {cause}")
    # A sweep's first command may leave a few frames at the setup's own frequency.
    if points[0][0] == setup.frequency:
        gaps.pop(setup.frequency, None)
    return measurements, gaps


def objection(point: Point) -> Estimate | None:
    """Return why a point cannot serve a calibration, or None if it can."""
    if point.estimate.status in _NO_FRAMES or not point.measurements:
        return point.estimate
    for measurement in point.measurements:
        for fault in measurement.faults:
            # Rounding errs otherwise with each standard, so the fit takes it as noise.
            if fault.severe or (fault.size > _MAX_GAIN_ERROR and fault.name != "quantisation"):
                return Estimate(fault.status, f"{fault.message} {ADVICE[fault.status]}".lstrip())
    return None
