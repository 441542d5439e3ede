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
_STUCK_CHANGE = 0.01  # The switch is blamed if a change by this share of the power would show.
_SILENT = 0.003  # A chain with less SNR, 30 dB under the mean, is the cause of any refusal.
_CLEAR_SNR = 3.0  # Above this, a channel that lacks directions is blamed, and not the noise.
_UNEVEN = (
    "Slots of one load differ, which widens the error: the switch may move late or slowly, or a "
    "dft training meets a channel that is not flat."
)


def refusal(status: str, detail: str = "") -> dict[str, Any]:
    """Return the fields of an Estimate without a result."""
    return {"status": status, "message": f"{detail} {ADVICE[status]}".lstrip()}


def judge(assessment: Any, link: Link) -> dict[str, Any]:
    """Return the fields of an Estimate that the kernel's assessment of a window gives."""
    if assessment.rank == 0:
        return refusal("no-signal")
    ports, frame, window = link.rx_antennas, link.frame, assessment.statistics
    noise = window.noise[:ports] * frame.slot_loads.count(0)
    snrs = window.first_load.diagonal().real / noise / frame.block
    snr = float(snrs.mean())
    fields = {
        "noise": noise,
        "snr_db": 10 * np.log10(max(snr, 1e-6)),
        "cfo_hz": window.carrier * link.sample_rate / (2 * np.pi),
    }
    if objection := _objection(assessment, link):
        if snrs.min() < _SILENT < snr / 1000:
            objection = refusal("silent-chain", f"Receiver {snrs.argmin() + 1} gets no signal.")
        return fields | objection
    training_energy = np.linalg.norm(frame.pilots[0]) ** 2
    return fields | {
        "status": OK,
        "message": _UNEVEN if assessment.tilt_share > 0.8 else "",
        "z": _symmetric(s_to_z(assessment.s)),
        "s_covariance": np.array(assessment.s_covariance),
        "signs_known": assessment.signs_known,
        "f": np.array(assessment.response[ports : 2 * ports]),
        "channel_covariance": psd_power(window.first_load, 1) / training_energy,
        "chain_gains": np.exp(assessment.log_gains),
    }


def _objection(assessment: Any, link: Link) -> dict[str, Any] | None:
    ports, covariance = link.rx_antennas, assessment.s_covariance
    unmoved = min(assessment.unmoved, key=lambda part: (part.port, part.limit), default=None)
    uneven = assessment.tilt_share > 0.5
    if unmoved and unmoved.limit < _STUCK_CHANGE:
        return refusal("switch-stuck", _describe(unmoved, link))
    if not np.isfinite(covariance).all():
        return refusal("model-mismatch")
    error = np.sqrt(2 * np.linalg.eigvalsh(covariance)[-1])
    clear = assessment.strongest > _CLEAR_SNR
    # A fit that the data leave open says little about the model, so this comes first.
    if clear and not uneven and assessment.rank < ports and error > MAX_S_ERROR:
        return refusal("low-rank", f"The channel has rank {assessment.rank} of {ports}.")
    if not assessment.fits:
        return refusal("model-mismatch", _UNEVEN if uneven else "")
    room = np.linalg.svd(np.eye(ports) - assessment.s, compute_uv=False)[-1]
    if not unmoved and error <= min(MAX_S_ERROR, MAX_Z_ERROR * room):
        return refusal("ambiguous") if assessment.ambiguous else None
    if uneven:
        return refusal("model-mismatch", _UNEVEN)
    if clear and assessment.carrier_share > 0.5:
        return refusal("carrier-unknown")
    if unmoved:
        return refusal("low-snr", _describe(unmoved, link))
    open_like = "The impedance cannot be told from an open circuit."
    return refusal("low-snr", open_like if error <= MAX_S_ERROR else "")


def _describe(unmoved: Any, link: Link) -> str:
    if unmoved.port >= 0:
        return f"The probe has no visible effect at port {unmoved.port + 1}."
    names = link.frame.load_names
    return f"The loads '{names[unmoved.other_load]}' and '{names[unmoved.load]}' look alike."


def _symmetric(z: Array) -> Array:
    return (z + z.T) / 2
