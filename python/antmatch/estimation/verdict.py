# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide whether a fit may be believed, and name the cause if not."""

from typing import Any

import numpy as np

from ..arrays import Array, psd_power
from ..circuit.waves import s_to_z
from ..link.link import Link
from .result import ADVICE, OK

MAX_S_ERROR = 0.2
"""Beyond this RMS error of S in any direction, the error is no longer Gaussian."""
MAX_Z_ERROR = 0.25
"""The largest RMS error of Z + 50 ohms, relative to itself."""
_STUCK_CHANGE = 0.03  # A port is stuck when a change of this share of its power would have shown.
_CLEAR_SNR = 3.0  # Above this, a channel that lacks directions is blamed, and not the noise.


def refusal(status: str, detail: str = "") -> dict[str, Any]:
    """Return the fields of an Estimate without a result."""
    return {"status": status, "message": f"{detail} {ADVICE[status]}".lstrip()}


def judge(assessment: Any, link: Link) -> dict[str, Any]:
    """Return the fields of an Estimate that the kernel's assessment of a window gives."""
    if assessment.rank == 0:
        return refusal("no-signal")
    ports, frame, window = link.rx_antennas, link.frame, assessment.statistics
    noise = window.noise[:ports] * frame.slot_loads.count(0)
    snr = float(np.mean(window.first_load.diagonal().real / noise)) / frame.block
    fields = {
        "noise": noise,
        "snr_db": 10 * np.log10(max(snr, 1e-6)),
        "cfo_hz": window.carrier * link.sample_rate / (2 * np.pi),
    }
    if objection := _objection(assessment, ports):
        return fields | objection
    training_energy = np.linalg.norm(frame.pilots[0]) ** 2
    return fields | {
        "status": OK,
        "z": _symmetric(s_to_z(assessment.s)),
        "s_covariance": np.array(assessment.s_covariance),
        "signs_known": assessment.signs_known,
        "f": np.array(assessment.response[ports : 2 * ports]),
        "channel_covariance": psd_power(window.first_load, 1) / training_energy,
        "chain_gains": np.exp(assessment.log_gains),
    }


def _objection(assessment: Any, ports: int) -> dict[str, Any] | None:
    unmoved, covariance = assessment.unmoved, assessment.s_covariance
    stuck = np.flatnonzero((unmoved > 0) & (unmoved < _STUCK_CHANGE))
    if stuck.size:
        return refusal("switch-stuck", "" if stuck.size == ports else _ports("No change", stuck))
    if not (assessment.fits and np.isfinite(covariance).all()):
        return refusal("model-mismatch")
    if unmoved.any():
        return refusal("low-snr", _ports("The probe is lost in noise", np.flatnonzero(unmoved)))
    error = np.sqrt(2 * np.linalg.eigvalsh(covariance)[-1])
    if error > MAX_S_ERROR or assessment.ambiguous:
        if assessment.rank < ports and assessment.strongest > _CLEAR_SNR:
            return refusal("low-rank", f"The channel has rank {assessment.rank} of {ports}.")
        return refusal("low-snr")
    room = np.linalg.svd(np.eye(ports) - assessment.s, compute_uv=False)[-1]
    if error > MAX_Z_ERROR * room:
        return refusal("low-snr", "The impedance cannot be told from an open circuit.")
    return None


def _ports(what: str, indices: Array) -> str:
    return f"{what} at port {', '.join(str(index + 1) for index in indices)}."


def _symmetric(z: Array) -> Array:
    return (z + z.T) / 2
