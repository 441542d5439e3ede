# SPDX-License-Identifier: GPL-3.0-or-later
"""What the display remembers. Its size is fixed, however fast estimates come."""

from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from operator import attrgetter
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, psd_power
from ...circuit.matching import mismatch_loss_db
from ...circuit.networks import Load
from ...circuit.waves import MOST_PASSIVE_GAIN, MOST_REFLECTION, largest_gain
from ...errors import InputError
from ...estimation.band import Band
from ...estimation.result import Estimate
from ...receiver.front_end import FrontEnd
from ...receiver.training import TrainingFrontEnd

BINS = 300
FLOOR_DB = 40.0
"""Losses and isolation beyond this are shown as this."""

_EPOCHS = 32  # The earlier loads that are remembered.
# An estimate is overdue after this long, and after four times the longest of the recent intervals.
_OVERDUE_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    """The match between the estimated antennas and their load at one time.

    Attributes:
        time: Seconds of signal since the stream began.
        reflections: The diagonal of the antennas' 50 ohm scattering matrix.
        return_loss_db: Each port's return loss against the load.
        coupling_db: The strongest coupling between two loaded ports; None for one antenna.
        mismatch_loss_db: The power lost against the conjugate match.
    """

    time: float
    reflections: Array
    return_loss_db: Array
    coupling_db: float | None
    mismatch_loss_db: float


class ErrorRate(NamedTuple):
    time: float
    rate: float


@dataclass(frozen=True, eq=False)
class View:
    """All that is drawn. It is never changed, so the GUI thread needs no lock.

    Attributes:
        locked: Whether the tagger has the frames; None until it has said.
        estimate: The newest estimate, good or not.
        good: The newest estimate with status "ok".
        load: The payload's load; None while it is not known.
        is_tuned: A controller has announced loads of its own.
        truth: A simulator's true impedance matrix.
        decision: What the controller last did, in words.
        time: The time of the newest estimate, in seconds of signal.
        silence: Seconds since it came, if the next is overdue; otherwise 0.
        latest: The match of the newest estimate, if its load is known.
        readings: The worst match in each time bin, oldest first.
        error_rates: The payload's bit error rate, likewise.
        front_end: Says what the tagger looks for, and what to do while it finds nothing.
    """

    locked: bool | None = None
    estimate: Estimate | None = None
    good: Estimate | None = None
    load: Load | None = None
    is_tuned: bool = False
    truth: Array | None = None
    decision: str = ""
    time: float = 0.0
    silence: float = 0.0
    latest: Reading | None = None
    readings: tuple[Reading, ...] = ()
    error_rates: tuple[ErrorRate, ...] = ()
    front_end: type[FrontEnd] = TrainingFrontEnd

    @property
    def curve(self) -> Band | None:
        """The band of ``good``, if it has several points."""
        band = self.good.band if self.good else None
        return band if band is not None and len(band.z) > 1 else None

    @property
    def current(self) -> bool:
        """Whether ``good`` still holds, as far as the receiver knows."""
        return self.good is not None and self.good is self.estimate and self.locked is not False


class History:
    """Collects the block's messages for the GUI thread.

    Only the block's thread writes, and it replaces values whole, so the reader needs no lock.
    """

    def __init__(
        self,
        sample_rate: float,
        span: float,
        load: Load,
        front_end: type[FrontEnd] = TrainingFrontEnd,
    ) -> None:
        self._sample_rate = sample_rate
        self._view = View(front_end=front_end)
        self._arrivals: list[float] = []  # The host's time at each of the last estimates.
        self._loads: dict[int, Load] = {}  # By epoch.
        self.set_load(load, 0)
        self.set_span(span)

    def set_span(self, span: float) -> None:
        """Set how many seconds are remembered."""
        if not (isinstance(span, Real) and 0 < span < np.inf):
            raise InputError(f"the display's time span must be a positive number, not {span!r}")
        self.span: float = float(span)

    def view(self) -> View:
        arrivals = self._arrivals
        silence = monotonic() - arrivals[-1] if arrivals else 0.0
        overdue = silence > max(_OVERDUE_SECONDS, 4 * np.diff(arrivals).max(initial=0))
        return replace(self._view, silence=silence if overdue else 0.0)

    def update(self, **fields: Any) -> None:
        """Change some fields of the View."""
        self._view = replace(self._view, **fields)

    def set_load(self, load: Load | None, epoch: int) -> None:
        """Note the payload's load. Estimates from a few epochs before may still be on their way."""
        load = None if load is None else _comparable(load)
        if load is not None:
            self._loads = dict([*self._loads.items()][-_EPOCHS:]) | {epoch: load}
        self.update(load=load, is_tuned=epoch > 0)

    def add(self, estimate: Estimate) -> None:
        """Take in an estimate, or raise InputError if no antenna can have it."""
        time = estimate.sample / self._sample_rate
        good = self._view.good
        if estimate.ok:
            with np.errstate(all="ignore"):
                _check_passive(estimate)
                if estimate.epoch in self._loads:
                    reading = measure(estimate, self._loads[estimate.epoch], time)
                    readings = self._extended(self._view.readings, reading, "mismatch_loss_db")
                    self.update(latest=reading, readings=readings)
                else:
                    self.update(load=None, latest=None)
            good = estimate
        self._arrivals = [*self._arrivals[-7:], monotonic()]
        self.update(estimate=estimate, good=good, time=time)

    def add_error_rate(self, sample: int, rate: float) -> None:
        if not 0 <= rate <= 1:
            raise InputError(f"a bit error rate cannot be {rate}")
        point = ErrorRate(sample / self._sample_rate, rate)
        self.update(error_rates=self._extended(self._view.error_rates, point, "rate"))

    def _extended(self, points: tuple[Any, ...], point: Any, figure: str) -> tuple[Any, ...]:
        """Return a trace with a new point. Each time bin keeps its largest ``figure``."""
        step = self.span / BINS
        oldest = point.time - self.span
        if not points or point.time < points[-1].time:  # The stream has started, or started again.
            return (point,)
        if point.time // step == points[-1].time // step:
            # A detuning that the loop corrects at once stays visible.
            point = max(points[-1], point, key=attrgetter(figure))
            points = points[:-1]
        return (*(kept for kept in points[-BINS:] if kept.time >= oldest), point)


def measure(estimate: Estimate, load: Load, time: float) -> Reading:
    """Return the figures of merit of an estimate against a load.

    Return loss and coupling come from the power-wave scattering matrix referred to the load,
    I - 2 R^(1/2) (Z_A + Z_L)^-1 R^(1/2) with R = Re(Z_L), which is zero at the conjugate match.
    """
    assert estimate.z is not None
    z_load = load.z
    root = psd_power(z_load.real, 0.5)
    eye = np.eye(len(z_load))
    s = eye - 2 * root @ np.linalg.solve(estimate.z + z_load, root)
    s_db = 20 * np.log10(np.maximum(np.abs(s), 10 ** (-FLOOR_DB / 20)))
    coupling_db = float(s_db[eye == 0].max()) if len(eye) > 1 else None
    loss_db = float(np.fmin(mismatch_loss_db(estimate.z, load), FLOOR_DB))
    return Reading(time, np.diag(estimate.s), -np.diag(s_db), coupling_db, max(loss_db, 0.0))


def _comparable(load: Load) -> Load | None:
    """Return the load without an amplifier's gain, or None if it takes no power at some port."""
    reflection = largest_gain(load.gamma)
    if not reflection <= MOST_PASSIVE_GAIN:
        raise InputError("the payload's load is not passive")
    if reflection > MOST_REFLECTION:
        return None
    if largest_gain(np.vstack([load.gamma, load.transfer])) <= MOST_PASSIVE_GAIN:
        return load
    return Load.ideal((load.z + load.z.T) / 2)


def _check_passive(estimate: Estimate) -> None:
    with suppress(np.linalg.LinAlgError):
        each = estimate.s if estimate.band is None else np.array([estimate.s, *estimate.band.s])
        if largest_gain(each).max() <= MOST_PASSIVE_GAIN:
            return
    raise InputError("the estimate is not that of a passive antenna")
