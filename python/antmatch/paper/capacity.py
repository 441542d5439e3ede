# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's measures of what a match is worth. SNRs here are ratios, not decibels."""

import numpy as np

from ..arrays import Array, complex_normal, hermitian, psd_power, transpose
from ..circuit.matching import mismatch_loss_db
from ..circuit.networks import Load


def conjugate_load(z_estimate: Array) -> Load:
    """Return the load matched to an estimate, with any negative resistance raised to zero."""
    z = (z_estimate + transpose(z_estimate)) / 2
    return Load.ideal(psd_power(z.real, 1) - 1j * z.imag)


def excess_power_db(z_antenna: Array, z_estimates: Array, covariance: Array | None = None) -> Array:
    """Return the available power over the mean power received after matching to the estimates.

    The mean is over the trials of the (..., trials, M, M) estimates. ``covariance`` is that of the
    open-circuit voltages, as in ``mismatch_loss_db``.
    """
    losses = mismatch_loss_db(z_antenna, conjugate_load(z_estimates), covariance)
    return -10 * np.log10(np.mean(10 ** (-losses / 10), axis=-1))


def effective_snr(snr: float | Array, tx_antennas: int, training: int) -> Array:
    """Return the SNR that is left when the channel is estimated from ``training`` symbols."""
    snr = np.asarray(snr, float)
    return snr**2 / (snr + (snr + 1) * tx_antennas / training)


def capacity_lower_bound(
    snr: float | Array,
    channel_covariance: Array,
    tx_antennas: int,
    *,
    draws: int = 2000,
    seed: int = 0,
) -> Array:
    """Return E log2 det(I + snr C W W^H / N) in bit/s/Hz, as a mean over ``draws`` channels W.

    With the effective SNR this is Hassibi and Hochwald's lower bound on the ergodic capacity.
    C is the (..., M, M) channel covariance, scaled to a mean diagonal of 1.
    """
    gains = np.sqrt(_mode_snrs(snr, channel_covariance, tx_antennas))
    ports = gains.shape[-1]
    white = complex_normal(np.random.default_rng(seed), (draws, ports, tx_antennas))
    wishart = white @ hermitian(white)
    means = [
        np.linalg.slogdet(np.eye(ports) + np.outer(row, row) * wishart)[1].mean()
        for row in gains.reshape(-1, ports)
    ]
    return np.reshape(means, gains.shape[:-1]) / np.log(2)


def capacity_upper_bound(snr: float | Array, channel_covariance: Array, tx_antennas: int) -> Array:
    """Return log2 E det(I + snr C W W^H / N): Shin and Lee's bound on ``capacity_lower_bound``.

    The mean is the sum over k of N! / (N - k)! times the k-rowed principal minors of snr C / N.
    Terms beyond k = N vanish, so it holds for any M and N.
    """
    snrs = _mode_snrs(snr, channel_covariance, tx_antennas)
    ports = snrs.shape[-1]
    minors = np.zeros((*snrs.shape[:-1], ports + 1))
    minors[..., 0] = 1
    for mode in range(ports):
        minors[..., 1:] += snrs[..., mode, None] * minors[..., :-1]
    arrangements = np.cumprod(np.r_[1.0, tx_antennas - np.arange(ports)])
    return np.log2(minors @ arrangements)


def _mode_snrs(snr: float | Array, channel_covariance: Array, tx_antennas: int) -> Array:
    values = np.maximum(np.linalg.eigvalsh(channel_covariance), 0)
    mean = np.maximum(values.mean(axis=-1, keepdims=True), np.finfo(float).tiny)
    return values / mean * np.asarray(snr)[..., None] / tx_antennas
