# SPDX-License-Identifier: GPL-3.0-or-later
"""The results at each frequency that a radio has been tuned to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..estimation.band import Band, band_of
from ..estimation.result import Estimate
from ..measure.statistics import Measurement

_MOST_POINTS = 4096


class Point(NamedTuple):
    """An estimate or a refusal, and the measurements behind it."""

    estimate: Estimate
    measurements: Sequence[Measurement] = ()

    @property
    def worth(self) -> tuple[bool, bool]:
        return self.estimate.ok, bool(self.measurements)


class Session:
    """Keeps the latest of the best results at each frequency, and joins them into a curve.

    Attributes:
        points: By the radio's frequency in hertz, the oldest first.
    """

    def __init__(self, points: dict[float, Point] | None = None) -> None:
        self.points = dict(points or {})

    def add(self, frequency: float, point: Point) -> None:
        """Keep a point, unless the one before it at that frequency says more."""
        if point.worth >= self.points.get(frequency, point).worth:
            self.points.pop(frequency, None)
            self.points[frequency] = point
        if len(self.points) > _MOST_POINTS:
            del self.points[next(iter(self.points))]

    @property
    def estimates(self) -> dict[float, Estimate]:
        return {at: point.estimate for at, point in self.points.items() if point.estimate.ok}

    @property
    def gaps(self) -> dict[float, Estimate]:
        """The refusal at each frequency that has no estimate."""
        return {at: point.estimate for at, point in self.points.items() if not point.estimate.ok}

    def curve(self) -> Band | None:
        estimates = self.estimates
        return band_of([estimates[at] for at in sorted(estimates)]) if estimates else None

    def result(self, frequency: float) -> Estimate:
        """Return the estimate that is nearest to a frequency, with the whole curve as its band."""
        nearest = min(
            self.estimates.values(), key=lambda each: abs((each.frequency_hz or 0) - frequency)
        )
        return replace(nearest, band=self.curve())
