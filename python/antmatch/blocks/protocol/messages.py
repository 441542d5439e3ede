# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages between the blocks. Positions are ticks: see ``link.clock``."""

from dataclasses import dataclass

from ...arrays import Array
from ...errors import InputError
from ...estimation.result import Estimate
from ...link.clock import DeviceTime
from .codec import Pmt, decode, encode


@dataclass(frozen=True)
class SwitchMessage:
    """From the tagger's ``switch`` port: its progress and, with ``start``, an order.

    Attributes:
        position: The tick that the tagger has reached. No later message has a smaller one.
        start: Run the schedule for the frame that starts at this tick.
        origin: The device time of tick 0, where the stream has ``rx_time`` tags.
        rate: The radio's exact sample rate, where ``rx_rate`` differs from the setup's.
    """

    position: int
    start: int | None = None
    origin: DeviceTime | None = None
    rate: float | None = None


@dataclass(frozen=True)
class Confirmation:
    """To the tagger's ``confirm`` port: the switchings of the frame at ``start`` left in time."""

    start: int


@dataclass(frozen=True, eq=False)
class LoadsMessage:
    """From the controller's ``loads`` port: the loads change.

    Attributes:
        epoch: Rises with every change.
        loads: As from ``pack_loads``; absent during a retune or while the tuner's state is unknown.
        start: The tick at which the retune starts; absent for "now".
        settle: Further samples to wait before the new loads hold.
        frequency: Where the loads are valid, in hertz; absent for where they are first used.
        tuner_error: The RMS error of the tuner's reflections, and of its transfers as a fraction.
        across: ``loads`` at nine frequencies from -0.4 to 0.4 sample rates, where they are known.
        signs_known: The transfers hold the phases of unknown chains, to well within 90 degrees.
    """

    epoch: int
    loads: Array | None = None
    start: int | None = None
    settle: int = 0
    frequency: float | None = None
    tuner_error: float = 0.0
    across: Array | None = None
    signs_known: bool = False


@dataclass(frozen=True)
class LockStatus:
    """From the tagger's ``status`` port, whenever it gains or loses the frames."""

    locked: bool
    sample: int = 0
    message: str = ""


@dataclass(frozen=True)
class Progress:
    """From the estimator's ``progress`` port: it has reached ``sample`` and sent ``estimates``."""

    sample: int
    estimates: int


@dataclass(frozen=True)
class Tuning:
    """From the sweep's ``command`` port, in hertz. The keys are those of gr-uhd and gr-soapy.

    Neither tags the stream after ``freq`` alone. gr-uhd does so for ``tag``, and gr-soapy whenever
    its ``rate`` is set.
    """

    freq: float
    lo_offset: float | None = None
    tag: bool | None = None
    rate: float | None = None


def encode_estimate(estimate: Estimate) -> Pmt:
    """Return the ``estimate`` message: the fields of an Estimate, and its errors and VSWR."""
    derived = {name: getattr(estimate, name) for name in ("z_std", "z_total_std", "vswr")}
    return encode(estimate, **derived)


def decode_estimate(message: Pmt, ports: int | None = None) -> Estimate:
    """Read an ``estimate`` message, or raise InputError. ``ports`` is the M that it must have."""
    estimate = decode(Estimate, message)
    if estimate.ok:
        z = estimate.z
        covariance = estimate.s_covariance
        if z is None or covariance is None or z.ndim != 2:
            raise InputError("an estimate with status 'ok' needs 'z' and 's_covariance'")
        m = ports or len(z)
        covariances = [c for c in (covariance, estimate.s_load_covariance) if c is not None]
        shapes = {c.shape for c in covariances}
        if m == 0 or z.shape != (m, m) or shapes != {(m * (m + 1),) * 2}:
            raise InputError(f"the estimate's matrices do not fit {m} antennas")
        if abs(z).max() > 1e12 or any(
            c.dtype.kind == "c" or abs(c).max() > 1e12 for c in covariances
        ):
            raise InputError("the estimate's matrices are out of range")
        if estimate.band is not None and estimate.band.z.shape[-1] != m:
            raise InputError(f"the estimate's band does not fit {m} antennas")
    if (moments := estimate.moments) is not None:
        size = moments.shape[-1] if moments.ndim else 0
        if moments.shape != (2, size, size) or not size or not (estimate.snapshots or 0) > 0:
            raise InputError("'moments' must be two square matrices, and come with 'snapshots'")
    return estimate
