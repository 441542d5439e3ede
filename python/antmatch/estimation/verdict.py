# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide whether a fit may be believed, and name the cause if not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.networks import Load
from ..circuit.waves import s_to_z
from ..link.link import Link
from ..measure.statistics import Statistics
from .loads import LoadSet
from .result import ADVICE, OK, Estimate, z_errors

MAX_S_ERROR = 0.2
"""Beyond this RMS error of S in any direction, the error is no longer Gaussian."""
MAX_Z_ERROR = 0.25
"""The largest RMS error of Z + 50 ohms, relative to itself."""
_STUCK_CHANGE = 0.01  # The switch is blamed if a change by this share of the power would show.
_SILENT = 0.003  # A chain with less SNR, 30 dB under the mean, is the cause of any refusal.
_CLEAR_SNR = 3.0  # Above this, a channel that lacks directions is blamed, and not the noise.
_BLAMED = 0.5  # A cause with this share of the error's variance is named in a refusal,
_DOMINANT = 0.8  # and with this share in an estimate that stands.
_UNSETTLED = 0.01  # Slots of one load that differ by this share of the power give no estimate.
_UNEVEN = (
    "Slots of one load differ, which widens the error: the switch may move late or slowly, or a "
    "dft training meets a channel that is not flat."
)
_MIRRORED = (
    "An antenna would fit if the spectrum were inverted, as when I and Q are exchanged. If it is, "
    "set 'inverted: true'."
)
_STRAY = "Signal gets round the switch at {:.0f} dB, and was subtracted."


def refusal(status: str, detail: str = "") -> Estimate:
    """Return an Estimate without a result, with the advice for its status."""
    return Estimate(status, f"{detail} {ADVICE[status]}".lstrip())


def estimate_antenna(statistics: Statistics, link: Link, loads: Sequence[Load]) -> Estimate:
    """Return the estimate, or the refusal, that any front end's statistics come to."""
    known = LoadSet(link, loads, statistics.frequency)
    return judge(statistics, known.assess(statistics.moments), known)


def judge(statistics: Statistics, assessment: Any, loads: LoadSet) -> Estimate:
    """Return the estimate, or the refusal, that ``loads.assess`` of some statistics comes to.

    The status rests on the data alone. The loads' tolerances only add to the total error.
    """
    if assessment.rank == 0:
        return refusal("no-signal")
    snrs = statistics.signal / statistics.noise
    measured, stated = assessment.errors, assessment.load_errors
    ports, snr, covariance = len(snrs), float(snrs.mean()), _total(measured)
    variance = covariance.trace()
    shares = {cause: part.trace() / variance for cause, part in measured.items()}
    estimate = _objection(assessment, covariance, shares, loads.names)
    if estimate is None:
        z = s_to_z(assessment.s)
        z = (z + z.T) / 2
        estimate = Estimate(
            OK,
            _UNEVEN if shares.get("switching", 0) > _DOMINANT else "",
            z,
            covariance,
            assessment.signs_known,
            np.array(assessment.response[ports : 2 * ports]),
            statistics.channel_covariance,
            np.exp(assessment.log_gains),
            s_load_covariance=_total(stated) if stated else None,
            budget=_budget(z, measured | stated),
        )
    if statistics.rings or statistics.unsettled > (_UNSETTLED if estimate.ok else _UNSETTLED / 10):
        if estimate.ok or estimate.status != "model-mismatch" or statistics.bins:
            estimate = refusal("ringing")
    elif not estimate.ok and snrs.min() < _SILENT < snr / 1000:
        estimate = refusal("silent-chain", f"Receiver {snrs.argmin() + 1} gets no signal.")
    corrections, blame = dict(statistics.corrections), ""
    if (stray_db := loads.stray_db(statistics.moments)) is not None:
        corrections["stray"] = _STRAY.format(stray_db)
    if assessment.strained and estimate.status in (OK, "model-mismatch"):
        blame = _blame(loads.suspects(statistics.moments))
        if not estimate.ok and loads.fit_if_inverted(statistics.moments):
            blame = f"{_MIRRORED} {blame}".rstrip()
    sentences = (blame, estimate.message, *corrections.values(), *statistics.notes)
    return replace(
        estimate,
        message=" ".join(filter(None, sentences)),
        corrections=tuple(corrections),
        noise=statistics.noise,
        snr_db=10 * np.log10(max(snr, 1e-6)),
        cfo_hz=statistics.cfo_hz,
        frequency_hz=statistics.frequency,
        moments=np.array([statistics.moments.covariance, statistics.moments.noise]),
        snapshots=statistics.moments.snapshots,
    )


def is_usable(s: Array, covariance: Array) -> Array:
    """Whether the error of S, or of each of a stack, is small enough to be stated."""
    # Most pass on bounds, which spare the decompositions.
    room = 1 - np.abs(s).sum(axis=-1).max(axis=-1)
    sure = np.sqrt(2 * np.einsum("...ii", covariance)) <= np.minimum(
        MAX_S_ERROR, MAX_Z_ERROR * room
    )
    if sure.all():
        return np.asarray(sure)
    error = np.sqrt(2 * np.linalg.eigvalsh(covariance)[..., -1])
    room = np.linalg.svd(np.eye(s.shape[-1]) - s, compute_uv=False)[..., -1]
    return np.asarray(error <= np.minimum(MAX_S_ERROR, MAX_Z_ERROR * room))


def _total(errors: dict[str, Array]) -> Array:
    return sum(errors.values(), np.zeros(()))


def _budget(z: Array, errors: dict[str, Array]) -> dict[str, Array]:
    parts = z_errors(z, np.array(list(errors.values())))
    sizes, causes = (parts**2).sum(axis=(1, 2)), list(errors)
    return {causes[index]: parts[index] for index in np.argsort(-sizes) if sizes[index] > 0}


def _blame(suspects: Sequence[str]) -> str:
    names = ", ".join(f"'{name}'" for name in suspects)
    if len(suspects) > 1:
        return (
            f"One of the loads {names} disagrees with the others; a further load would say which."
        )
    return names and f"The load {names} disagrees with the others: it is not what the setup says."


def _objection(
    assessment: Any, covariance: Any, shares: dict[str, float], names: Sequence[str]
) -> Estimate | None:
    ports, uneven = len(assessment.s), shares.get("switching", 0) > _BLAMED
    unmoved = min(assessment.unmoved, key=lambda part: (part.port, part.limit), default=None)
    if unmoved and unmoved.limit < _STUCK_CHANGE:
        return refusal("switch-stuck", _describe(unmoved, names))
    if not np.isfinite(covariance).all():
        return refusal("model-mismatch")
    error = np.sqrt(2 * covariance.trace())  # A bound, which mostly spares the decomposition.
    if not error <= MAX_S_ERROR:
        error = np.sqrt(2 * np.linalg.eigvalsh(covariance)[-1])
    clear = assessment.strongest > _CLEAR_SNR
    # A fit that the data leave open says little about the model, so this comes first.
    if clear and not uneven and assessment.rank < ports and error > MAX_S_ERROR:
        return refusal("low-rank", f"The channel has rank {assessment.rank} of {ports}.")
    if not assessment.fits:
        return refusal("model-mismatch", _UNEVEN if uneven else "")
    if not unmoved and is_usable(assessment.s, covariance):
        return refusal("ambiguous") if assessment.ambiguous else None
    if uneven:
        return refusal("model-mismatch", _UNEVEN)
    if clear and shares.get("carrier", 0) > _BLAMED:
        return refusal("carrier-unknown")
    if unmoved:
        return refusal("low-snr", _describe(unmoved, names))
    open_like = "The impedance cannot be told from an open circuit."
    return refusal("low-snr", open_like if error <= MAX_S_ERROR else "")


def _describe(unmoved: Any, names: Sequence[str]) -> str:
    if unmoved.port >= 0:
        return f"The probe has no visible effect at port {unmoved.port + 1}."
    return f"The loads '{names[unmoved.other_load]}' and '{names[unmoved.load]}' look alike."
