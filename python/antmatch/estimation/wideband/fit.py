# SPDX-License-Identifier: GPL-3.0-or-later
"""Fit the antenna's model at every bin at once, through a smooth, passive curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, hermitian, psd_power, upper_triangle
from ...bindings._estimation import BandModel, least_rotations
from ...circuit.waves import MOST_REFLECTION, make_passive
from ...measure.bins import Bins
from ..loads import LoadSet
from .smooth import Curve, Shape, Smoother

_DECAYS = 6.0  # The guard must hold the delay and so many decays, which leave 0.25 % of the power.
_MOST_STEPS = 25
_LONGEST_STEP, _LAST_STEP = 0.5, 0.01  # In S. After the last, the error is of its square's size.
_GROWTH = 1.3  # A shape is kept until the window has grown by this factor.


@dataclass(frozen=True, eq=False)
class BandFit:
    """A curve through some bins.

    Attributes:
        s: (K, M, M), where the bins lie.
        shape, chosen_at: The likeliest, and the snapshots that it was chosen on.
        odds: The log of the curve's odds against an antenna that does not change.
        whitener: (K, L M, L M), of the bins once they are cleaned of stray signal.
    """

    bins: Bins
    curve: Curve
    s: Array
    log_gains: Array
    shape: Shape
    chosen_at: float
    odds: float
    whitener: Array

    @property
    def late(self) -> Shape:
        """The parts that end after the guard, or come so early that they are aliases."""
        guard = max(self.bins.frame.guard, 1)
        return tuple(
            p for p in self.shape if not -guard / 2 <= p.delay <= guard - _DECAYS * p.decay
        )

    @cached_property
    def carrier(self) -> tuple[Array, Array]:
        """What ``at`` gives at the centre."""
        (s,), (covariance,) = self.at(np.zeros(1))
        return s, covariance

    def at(self, offsets: Array) -> tuple[Array, Array]:
        """Return S and the covariance of its real parameters, at offsets from the centre.

        Late echoes are left out: a block that is not quite cyclic makes false ones.
        """
        entries, part = self.curve.at(
            offsets - self.bins.shift, tuple(set(self.late) - {self.shape[0]})
        )
        covariance = np.block([[part.real, -part.imag], [part.imag, part.real]]) / 2
        return _antennas(entries, len(self.log_gains)), covariance


def fit_band(
    bins: Bins, loads: LoadSet, s: Array, log_gains: Array, start: BandFit | None = None
) -> BandFit:
    """Fit from the flat antenna ``s``, or from an earlier fit. ``loads`` are those of each bin."""
    ports, usable = len(log_gains), bins.usable
    rows, columns = upper_triangle(ports)
    shape: Shape = ()
    s, model = np.broadcast_to(s, (len(usable), ports, ports)), None
    if start is not None:
        s, log_gains, shape, chosen_at = start.s, start.log_gains, start.shape, start.chosen_at
    kept = start is not None and bins.snapshots < _GROWTH * chosen_at
    entries = len(rows)
    for _ in range(_MOST_STEPS):
        if model is None or loads.leaks:
            own = bins.mapped(loads.cleaner(s, log_gains)) if loads.has_off else bins
            signal = own.covariance, own.snapshots, own.noise, own.floors + np.zeros(len(usable))
            model = BandModel(*signal, loads.passing, loads.unknown_chains)
        information, score, misfits, whitener = model.linearise(s, log_gains)
        misfit, freedom = misfits[usable].sum(axis=0)
        scale = max(misfit / (freedom + 1), 1)  # The curve's errors grow with an excess misfit.
        information *= usable[:, None, None] / scale
        pull = score * usable[:, None] / scale
        pull += (information[..., :entries] @ s[:, rows, columns, None])[..., 0]
        smoother = Smoother(bins.offsets, information, pull, entries)
        if not (kept := kept and smoother.suits(shape)):
            shape, chosen_at = smoother.choose(shape), bins.snapshots
        curve = smoother.fit(shape)
        step = _antennas(curve.values(), ports) - s
        largest = max(np.abs(step).max(), np.abs(curve.gain_step).max(initial=0) / 3)
        share = min(_LONGEST_STEP / (largest + 1e-12), 1)
        s = s + share * step
        log_gains = log_gains + share * np.append(np.zeros(ports), curve.gain_step)[-ports:]
        if largest < _LAST_STEP:
            break
    return BandFit(bins, curve, s, log_gains, shape, chosen_at, smoother.odds(shape), whitener)


def turns_to(fit: BandFit, loads: LoadSet, s: Array, centre: LoadSet, noise: Array) -> Array:
    """Return the (K, L M, L M) maps that take each bin's signal to that of the antenna ``s``.

    Each is the least rotation that does so in white noise, which keeps the noise and the misfit as
    they are. ``centre`` and ``noise`` are the loads and the noise that go with ``s``.
    """
    cleaners = loads.cleaner(fit.s, fit.log_gains), centre.cleaner(s, fit.log_gains)
    colourer = psd_power(cleaners[1] @ noise @ hermitian(cleaners[1]), 0.5)
    source: Array = fit.whitener @ (cleaners[0] @ loads.response(fit.s, fit.log_gains))
    target: Array = np.linalg.solve(colourer, cleaners[1] @ centre.response(s, fit.log_gains))
    turns: Array = colourer @ least_rotations(source, target) @ fit.whitener
    if centre.has_off:  # What an off load receives stays as it is.
        off = np.broadcast_to(centre.off_rows, (len(turns), *centre.off_rows.shape))
        whole = np.vstack([cleaners[1], centre.off_rows])
        turns = np.linalg.inv(whole) @ np.concatenate([turns @ cleaners[0], off], axis=1)
    return np.asarray(turns * fit.bins.usable[:, None, None])


def _antennas(entries: Array, ports: int) -> Array:
    rows, columns = upper_triangle(ports)
    s = np.empty((len(entries), ports, ports), complex)
    s[:, rows, columns] = s[:, columns, rows] = entries
    # No singular value exceeds the largest sum of a row.
    if (doubtful := np.abs(s).sum(axis=1).max(axis=1) > MOST_REFLECTION).any():
        s[doubtful] = make_passive(s[doubtful], MOST_REFLECTION)
    return s
