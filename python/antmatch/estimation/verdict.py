# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide whether a fit may be believed, and name the cause if not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.waves import MOST_REFLECTION, s_to_z
from ..measure.faults.fault import severe_among
from ..measure.statistics import Statistics
from .advice import ADVICE, OK, OTHER_REMEDY, REMEDIES
from .band import s_errors
from .loads import LoadSet
from .result import Estimate, z_errors

MAX_S_ERROR = 0.2
"""Beyond this RMS error of S in any direction, the error is no longer Gaussian."""
MAX_Z_ERROR = 0.25
"""The largest RMS error of Z + 50 ohms, relative to itself."""
MAX_TOTAL_Z_ERROR = 2.5
"""The largest total error of Z, relative to itself. It is wide, because Z grows without bound near
an open circuit: a VSWR of 20 behind a shunt probe and an unknown radio has 2.3."""
MAX_TOTAL_S_ERROR = 1.0
"""The largest total error of an entry of S, which is the radius of the Smith chart."""
_STUCK_CHANGE = 0.01  # The switch is blamed if a change by this fraction of the power would show.
_SILENT = 0.003  # A chain with less SNR, 30 dB under the mean, is the cause of any refusal.
_CLEAR_SNR = 3.0  # Above this, a channel that lacks directions is blamed, and not the noise.
_BLAMED = 0.5  # A cause with this fraction of the error's variance is named in a refusal,
_DOMINANT = 0.8  # and with this fraction in an estimate that stands.
# A fault can cause these refusals, and is named in their place from this error of gain.
_OF_FAULTS = ("model-mismatch", "ringing", "low-snr", "total-reflection")
_BLAMED_FAULT = 0.01
_UNSETTLED = 0.01  # Slots of one load that differ by this fraction of the power give no estimate.
_UNEVEN = (
    "Slots of one load differ, which widens the error: the switch may move late or slowly, or a "
    "dft training meets a channel that is not flat."
)
_MOVES = "The impedance changes within the window, and the error covers that. Shorten the window."
_OR_COMPRESSION = "The radio may be overloaded, so first try a lower gain. Otherwise:"
_SAY_INVERTED = " If it is, set 'inverted: true'."
_MOST_MISWIRINGS = 3
_MOST_ECHO_ERROR = 0.05  # In S. From benchmarks/any_signal.py.
_UNEQUAL_CHAINS = (
    "An antenna would fit if the receive channels differed in gain or phase. Unless they are "
    "calibrated, set 'chains: unknown'."
)
_COUNTED = "That is counted in the error."
_STRAY = "Signal gets round the switch at {:.0f} dB, and was subtracted."


def refusal(status: str, detail: str = "", advice: Mapping[str, str] = ADVICE) -> Estimate:
    """Return an Estimate without a result, with the advice for its status."""
    return Estimate(status, f"{detail} {advice[status]}".strip())


def estimate_antenna(
    statistics: Statistics, loads: LoadSet, advice: Mapping[str, str] = ADVICE
) -> Estimate:
    """Return the estimate, or the refusal, that any front end's statistics come to."""
    assessment = loads.reweighted(statistics.moments, loads.assess(statistics.moments))
    return judge(statistics, assessment, loads, advice)


def judge(
    statistics: Statistics, assessment: Any, loads: LoadSet, advice: Mapping[str, str] = ADVICE
) -> Estimate:
    """Return the estimate, or the refusal, that ``loads.assess`` of some statistics comes to."""
    if assessment.rank == 0:
        return refusal("no-signal", "", advice)
    if fault := severe_among(statistics.faults):
        return refusal(fault.status, fault.message, advice)
    snrs = statistics.signal / statistics.noise
    snr = float(snrs.mean())
    estimate = _objection(assessment, loads) or _accept(statistics, assessment, loads)
    if statistics.rings or statistics.unsettled > (_UNSETTLED if estimate.ok else _UNSETTLED / 10):
        if estimate.ok or estimate.status != "model-mismatch" or statistics.bins:
            estimate = Estimate("ringing", "" if statistics.unsettled else _OR_COMPRESSION)
    elif not estimate.ok and snrs.min() < _SILENT < snr / 1000:
        estimate = Estimate("silent-chain", f"Receiver {snrs.argmin() + 1} gets no signal.")
    if estimate.ok:
        estimate = _uninformative(estimate) or estimate
    if estimate.status in _OF_FAULTS and statistics.faults:
        fault = max(statistics.faults, key=lambda fault: fault.size)
        if fault.size > _BLAMED_FAULT or _fractions(assessment.errors)[fault.name] > _BLAMED:
            estimate = Estimate(fault.status, fault.message)
    if estimate.status in (OK, "model-mismatch", "total-reflection"):
        estimate = _with_suspects(estimate, assessment, statistics.moments, loads)
    corrections = dict(statistics.corrections)
    if (stray_db := loads.stray_db(statistics.moments)) is not None:
        corrections["stray"] = _STRAY.format(stray_db)
    moves = [_MOVES] * (estimate.ok and "motion" in assessment.errors)
    faults = [
        f"{fault.message} {_COUNTED} {advice[fault.status]}".rstrip()
        for fault in statistics.faults
        if fault.message not in estimate.message
    ]
    sentences = [estimate.message, advice[estimate.status], *moves, *faults]
    sentences += [*corrections.values(), *statistics.notes]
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


def is_informative(s: Array, z: Array, z_total_std: Array, s_total_std: Array) -> Array:
    """Whether a matrix, or each of a stack, says anything once its total error is allowed for."""
    z_error, z_size = (np.linalg.norm(each, axis=(-2, -1)) for each in (z_total_std, z))
    return np.asarray(
        (z_error < MAX_TOTAL_Z_ERROR * z_size)
        & (s_total_std.max(axis=(-2, -1)) < MAX_TOTAL_S_ERROR)
        & ~_reflects_everything(s).any(axis=-1)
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


def _accept(statistics: Statistics, assessment: Any, loads: LoadSet) -> Estimate:
    measured, stated = assessment.errors, loads.stated_errors(assessment)
    z = s_to_z(assessment.s)
    z = (z + z.T) / 2
    is_named = any(fault.name == "switching" for fault in statistics.faults)
    is_uneven = not is_named and _fractions(measured).get("switching", 0) > _DOMINANT
    return Estimate(
        OK,
        _UNEVEN if is_uneven else "",
        z,
        _total(measured),
        assessment.signs_known and not loads.hides_signs,
        np.array(assessment.response[len(z) : 2 * len(z)]),
        statistics.channel_covariance,
        np.exp(assessment.log_gains),
        s_load_covariance=_total(stated) if stated else None,
        budget=_budget(z, _merged(measured, stated)),
    )


def _merged(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
    return first | {cause: part + first.get(cause, 0.0) for cause, part in second.items()}


def _fractions(errors: dict[str, Array]) -> dict[str, float]:
    variances = {cause: part.trace() for cause, part in errors.items()}
    return {cause: variance / sum(variances.values()) for cause, variance in variances.items()}


def _reflects_everything(s: Array) -> Array:
    return np.asarray(np.abs(np.einsum("...ii->...i", s)) > MOST_REFLECTION)


def _uninformative(estimate: Estimate) -> Estimate | None:
    """Refuse a fit that lies at the passive limit, or whose total error leaves nothing known."""
    s, z_error = estimate.s, np.asarray(estimate.z_total_std)
    s_error = s_errors(estimate.s_total_covariance, len(s))
    if is_informative(s, np.asarray(estimate.z), z_error, s_error):
        return None
    largest = f"The largest part is {REMEDIES.get(estimate.largest_part or '', OTHER_REMEDY)}"
    if (pinned := _reflects_everything(s)).any():
        port = int(pinned.argmax())
        where = f" at port {port + 1}" if len(s) > 1 else ""
        return Estimate(
            "total-reflection",
            f"The fit{where} lies at the limit of passivity, so the resistance cannot be told from "
            f"0 with an error of {z_error[port, port]:.2g} ohms. Check that the antenna is "
            f"connected. {largest}",
        )
    total = f"The total error is {estimate.describe_budget()}, which leaves the impedance unknown."
    return Estimate("error-too-large", f"{total} {largest}")


def _with_suspects(estimate: Estimate, assessment: Any, moments: Any, loads: LoadSet) -> Estimate:
    """Name what is not as the setup says, if the data contradict it or no passive antenna fits."""
    if estimate.ok and not assessment.strained:
        return estimate
    wirings = (
        loads.miswirings(moments, assessment) if len(loads.names) > 2 or not estimate.ok else []
    )
    sentences = [
        f"An antenna fits if {wiring.describe(loads.all_names)}.{_SAY_INVERTED * wiring.inverted}"
        for wiring in wirings[:_MOST_MISWIRINGS]
    ]
    if len(wirings) == 1 and len(loads.names) > 2:  # The spare ratios have confirmed it.
        return Estimate("model-mismatch", sentences[0], wiring=wirings[0])
    if not estimate.ok and loads.needs_unknown_chains(moments, assessment):
        sentences.append(_UNEQUAL_CHAINS)
    if sentences and estimate.status == "total-reflection":  # That may be the cause, or may not.
        return replace(estimate, message=" ".join([estimate.message, *sentences]))
    if estimate.ok and (wirings or loads.is_calibrated):
        estimate = Estimate("model-mismatch")
    if loads.is_calibrated and assessment.strained and not sentences:
        estimate = Estimate("bench-changed")
    suspects = loads.suspects(moments) if assessment.strained else []
    names = ", ".join(f"'{name}'" for name in suspects)
    if len(suspects) > 1:
        sentences.append(
            f"One of the loads {names} disagrees with the others; a further load would say which."
        )
    elif suspects:
        sentences.append(
            f"The load {names} disagrees with the others: it is not what the setup says."
        )
    return replace(estimate, message=" ".join([*sentences, estimate.message]).strip())


def _objection(assessment: Any, loads: LoadSet) -> Estimate | None:
    """Return the refusal that the data alone call for, if any."""
    ports, covariance = len(assessment.s), _total(assessment.errors)
    fractions = _fractions(assessment.errors)
    uneven = fractions.get("switching", 0) > _BLAMED
    unmoved = min(assessment.unmoved, key=lambda part: (part.port, part.limit), default=None)
    if unmoved and unmoved.limit < _STUCK_CHANGE:
        return Estimate("switch-stuck", _describe(unmoved, loads.names))
    if not np.isfinite(covariance).all():
        return Estimate("model-mismatch")
    error = np.sqrt(2 * covariance.trace())  # A bound, which mostly spares the decomposition.
    if not error <= MAX_S_ERROR:
        error = np.sqrt(2 * np.linalg.eigvalsh(covariance)[-1])
    clear = assessment.strongest > _CLEAR_SNR
    # A fit that the data leave open says little about the model, so this comes first.
    if assessment.rank < ports and (
        (clear and not uneven and error > MAX_S_ERROR) or _rests_on_echoes(assessment, loads)
    ):
        return Estimate("low-rank", f"The channel has rank {assessment.rank} of {ports}.")
    if assessment.fits and not unmoved and is_usable(assessment.s, covariance):
        return Estimate("ambiguous") if assessment.ambiguous else None
    motion = fractions.get("motion", 0)
    carrier_unknown = clear and fractions.get("carrier", 0) > _BLAMED * (1 - motion)
    if motion > _BLAMED and not carrier_unknown:
        return Estimate("antenna-moves")
    if uneven or assessment.strained or not assessment.fits:
        return Estimate("model-mismatch", _UNEVEN if uneven else "")
    if carrier_unknown:
        return Estimate("carrier-unknown")
    if unmoved:
        return Estimate("low-snr", _describe(unmoved, loads.names))
    open_like = "The impedance cannot be told from an open circuit."
    return Estimate("low-snr", open_like if error <= MAX_S_ERROR else "")


def _rests_on_echoes(assessment: Any, loads: LoadSet) -> bool:
    """Whether directions that the channel lacks show only in second reflections, and too faintly.

    That is so if all ports switch together. The loads' errors then act far beyond the first order.
    """
    errors = assessment.load_errors.get("loads", assessment.load_errors.get("calibration"))
    return errors is not None and errors.trace() > _MOST_ECHO_ERROR**2 and loads.switch_together


def _describe(unmoved: Any, names: Sequence[str]) -> str:
    if unmoved.port >= 0:
        return f"The probe has no visible effect at port {unmoved.port + 1}."
    return f"The loads '{names[unmoved.other_load]}' and '{names[unmoved.load]}' look alike."
