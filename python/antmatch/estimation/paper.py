# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator of Wu and Hughes, "Antenna Impedance Estimation at MIMO Receivers", as printed.

The channel is H under the load Z1 and F H under Z2, with
F = R2^(1/2) (Z2 + ZA)^-1 (Z1 + ZA) R1^(-1/2) and R = Re(Z). Leading axes are stacks of trials.
"""

import numpy as np

from ..arrays import Array, hermitian, psd_power, transpose
from ..errors import InputError
from ..link.frame import Frame


def sufficient_statistic(samples: Array, frame: Frame) -> Array:
    """Despread the (..., M, frame.length) training of frames into (..., L M, N).

    These are the least-squares channels under each of the L loads, one above the other: the
    paper's [Y1; Y2]. The guards are skipped, and slots of one load are averaged.
    """
    samples = np.asarray(samples)
    if samples.ndim < 2 or samples.shape[-1] != frame.length:
        raise InputError(f"a training is (..., M, {frame.length}) samples, not {samples.shape}")
    slots = samples.reshape(*samples.shape[:-1], frame.slots, frame.slot_length)[..., frame.guard :]
    channels = []
    for load in range(len(frame.load_names)):
        own = np.equal(frame.slot_loads, load)
        received = slots[..., own, :].reshape(*samples.shape[:-1], -1)
        channels.append(received @ np.linalg.pinv(np.hstack(list(frame.pilots[own]))))
    return np.concatenate(channels, axis=-2)


def sample_covariance(statistic: Array) -> Array:
    """Return the paper's S, the mean of v v^H over the columns of (..., packets, L M, N)."""
    packets, _, columns = statistic.shape[-3:]
    joined = np.swapaxes(statistic, -3, -2).reshape(*statistic.shape[:-3], -1, packets * columns)
    return joined @ hermitian(joined) / (packets * columns)


def estimate_f(covariance: Array, noise: float | Array) -> tuple[Array, Array]:
    """Return F and the channel covariance from the (..., 2M, 2M) sample covariance.

    This is the ML estimate for one packet or independent packets, and the moment estimate for
    correlated ones. ``noise`` is the variance of an entry of the statistic, one value or one a
    trial.
    """
    m = covariance.shape[-1] // 2
    values, vectors = np.linalg.eigh(covariance)
    top, bottom = vectors[..., :m, m:], vectors[..., m:, m:]
    power = np.maximum(values[..., None, m:] - np.asarray(noise)[..., None, None], 0)
    return bottom @ np.linalg.pinv(top), (top * power) @ hermitian(top)


def f_from_impedance(z_antenna: Array, z1: Array, z2: Array) -> Array:
    """Return the F of antennas between the (M, M) loads ``z1`` and ``z2``."""
    currents = np.linalg.solve(z2 + z_antenna, z1 + z_antenna)
    return psd_power(z2.real, 0.5) @ currents @ psd_power(z1.real, -0.5)


def impedance_from_f(f: Array, z1: Array, z2: Array, *, symmetric: bool = True) -> Array:
    """Undo ``f_from_impedance`` and take the nearest symmetric matrix, which may not be passive."""
    currents = psd_power(z2.real, -0.5) @ f @ psd_power(z1.real, 0.5)
    z = (z1 - z2 @ currents) @ np.linalg.inv(currents - np.eye(f.shape[-1]))
    return (z + transpose(z)) / 2 if symmetric else z
