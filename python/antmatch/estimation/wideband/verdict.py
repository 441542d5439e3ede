# SPDX-License-Identifier: GPL-3.0-or-later
"""From bins to the estimate at the carrier, and to the curve around it.

The bins are rotated to the carrier and pooled. The assessment and the verdict are then those of a
single frequency.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, hermitian, psd_power, transpose
from ...circuit.waves import s_to_z
from ...measure.statistics import Statistics
from ..band import Band, s_errors
from ..loads import LoadSet
from ..result import Estimate, to_parameters, z_errors
from ..verdict import is_informative, is_usable
from .fit import BandFit, rotations_to

CLEAR_ODDS = 6.0
"""The antenna is not flat if a curve has these log odds against a constant, about 400 to 1."""
_SAME_LOADS = 0.002  # Loads that change by less within the band are flat. By judgement.
# The next two decide the status "ringing". Both are in S, and by judgement.
_FAINT = 0.05  # A weaker echo may come after the guard, and only adds to the error.
_MOST_BLUR = 0.05  # Beyond this, the curve is too blurred to show its own error.
_ANCHORS = 5  # The errors other than noise are assessed at this many points,
_ANCHORS_PER_SAMPLE = 6  # and at this many more for each sample that the response lasts.


def is_flat(fit: BandFit, loads: LoadSet) -> bool:
    """Whether one antenna under one set of loads explains all bins."""
    return fit.odds < CLEAR_ODDS and np.abs(loads.passing - loads.passing[0]).max() < _SAME_LOADS


def rings(fit: BandFit) -> bool:
    """Whether the antennas' response outlasts the guard, or is blurred by a short window."""
    return bool(_late(fit) > _FAINT or np.abs(_blurring(fit, fit.bins.offsets)).max() > _MOST_BLUR)


def at_carrier(
    statistics: Statistics, fit: BandFit, loads: LoadSet, centre: LoadSet, jitter: float
) -> tuple[Statistics, Any, Array]:
    """Return the statistics at the carrier, their assessment, and each bin's rotation to there.

    ``jitter`` is the variance of the loads' phases, if no slot repeats that could show it.
    """
    bins = fit.bins
    (s, covariance) = fit.carrier
    count = int(bins.usable.sum())
    rotations = rotations_to(fit, loads, s, centre, bins.noise[bins.usable].mean(axis=0))
    signal, noise = (rotations @ [bins.covariance, bins.noise] @ hermitian(rotations)).sum(axis=1)
    moments = statistics.moments.with_signal(
        signal / count, count * bins.snapshots, noise / count, jitter
    )
    assessment = centre.assess(moments)
    if assessment.rank:
        signs = _signs(assessment, s)
        errors = {cause: signs * part * signs[:, None] for cause, part in assessment.errors.items()}
        errors["noise"] = max(errors["noise"].trace() / covariance.trace(), 1) * covariance
        if (ringing := _ringing_errors(fit, np.zeros(1))[0]).any():
            errors["ringing"] = errors.get("ringing", 0) + ringing
        # The loads may happen to look alike at the carrier, but the band shows the switch working.
        assessment.s = s
        assessment.errors = errors
        assessment.unmoved = []
    return replace(statistics, moments=moments), assessment, rotations


def curve_of(
    estimate: Estimate,
    pooled: Statistics | None,
    fit: BandFit,
    offsets: Array,
    loads: LoadSet,
    centre: LoadSet,
    sample_rate: float,
) -> Band:
    """Return the band at ``offsets``, under their ``loads``, around an estimate that is ok.

    ``pooled`` is from ``at_carrier``, or None for antennas that are taken as flat.
    """
    s, covariance = fit.at(offsets)
    if pooled is None:
        # The change that the curve shows unclearly, or could hide, counts as an error.
        change = to_parameters(s - s.mean(axis=0))
        sizes = np.einsum("kii->k", covariance)
        covariance *= (1 - sizes.min() / sizes)[:, None, None]
        flat = np.asarray(estimate.s_covariance)
        covariance += flat + change[:, :, None] * change[:, None, :]
        s = np.broadcast_to(estimate.s, s.shape)
        stated = estimate.s_total_covariance - flat
    else:
        measured, stated = _other_errors(pooled, fit, s, offsets, loads, centre)
        covariance = covariance + measured + _ringing_errors(fit, offsets)
    z = s_to_z(s)
    frequencies = (estimate.frequency_hz or 0) + offsets * sample_rate
    z = (z + transpose(z)) / 2
    z_std, z_total_std = z_errors(z, np.array([covariance, covariance + stated]))
    s_total_std = s_errors(covariance + stated, s.shape[-1])
    kept = is_usable(s, covariance) & is_informative(s, z, z_total_std, s_total_std)
    columns = frequencies, z, z_std, covariance, z_total_std, s_total_std
    return Band(*(column[kept] for column in columns)) if kept.any() else estimate.as_band()


def _other_errors(
    statistics: Statistics, fit: BandFit, s: Array, offsets: Array, loads: LoadSet, centre: LoadSet
) -> Array:
    """Return the covariances of the errors other than noise: the measured, and the stated ones.

    They are assessed at a few points, as if the carrier's source waves came in there, and
    interpolated between those.
    """
    moments = statistics.moments
    to_source = np.linalg.pinv(centre.response(fit.carrier[0], fit.log_gains))
    waves = psd_power(to_source @ (moments.covariance - moments.noise) @ hermitian(to_source), 1)
    span = max(abs(part.delay) + 3 * part.decay for part in fit.shape) * np.ptp(offsets)
    count = min(_ANCHORS + int(_ANCHORS_PER_SAMPLE * span), len(offsets))
    anchors = np.linspace(0, len(offsets) - 1, count).round().astype(int)
    found = np.zeros((count, 2, *fit.carrier[1].shape))
    responses = loads.point(anchors).response(s[anchors], fit.log_gains)
    signals = responses @ waves @ hermitian(responses) + moments.noise
    for k, signal, parts in zip(anchors.tolist(), signals, found, strict=True):
        moments_there = moments.with_signal(signal, moments.snapshots, moments.noise, 0)
        there = loads.point(k).assess(moments_there)
        parts[0] = sum(part for cause, part in there.errors.items() if cause != "noise")
        parts[1] = sum(loads.stated_errors(there).values())
        if not there.signs_known:
            parts *= np.outer(signs := _signs(there, s[k]), signs)
    weights = [np.interp(offsets, offsets[anchors], unit) for unit in np.eye(count)]
    return np.tensordot(weights, found, (0, 0)).swapaxes(0, 1)


def _blurring(fit: BandFit, offsets: Array) -> Array:
    """Return the error of S that tapered bins leave: twice what they would do to the curve."""
    if not fit.bins.blur:
        return np.zeros((len(offsets), *fit.s.shape[1:]))
    below, centre, above = (fit.at(offsets + side * fit.bins.blur)[0] for side in (-1, 0, 1))
    return below + above - 2 * centre


def _late(fit: BandFit) -> float:
    """Return the joint size of the echoes that come after the guard."""
    return float(np.linalg.norm([part.size for part in fit.late]))


def _ringing_errors(fit: BandFit, offsets: Array) -> Array:
    """Return the covariance from blurring, and from late echoes, which may be real."""
    if not (fit.bins.blur or fit.late):
        return np.zeros((len(offsets), *fit.carrier[1].shape))
    parts = to_parameters(np.multiply.outer([1, 1j], _blurring(fit, offsets)))
    late = (_late(fit) / 2) ** 2 * np.eye(parts.shape[-1])
    return (np.einsum("pki,pkj->kij", parts, parts) + late) / 2


def _signs(assessment: Any, s: Array) -> Array:
    """Return the signs that take an assessment's real parameters to those of ``s``."""
    agree = (assessment.s * s.conj()).real >= 0
    agree |= assessment.signs_known | np.eye(len(s), dtype=bool)
    return to_parameters(np.where(agree, 1 + 1j, -1 - 1j))
