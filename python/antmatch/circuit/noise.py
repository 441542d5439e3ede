# SPDX-License-Identifier: GPL-3.0-or-later
"""The noise of receivers and of lossy networks, as waves.

A two-port's noise is referred to its input. Behind a source of reflection s, it acts as if the
source's own wave had a + s b added. The (2, 2) correlation matrix of (a, b) is in kelvin: a wave
of k T watts per hertz counts as T.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, hermitian
from .networks import attenuator, ideal_network, matching_network
from .waves import Z0, reflection, s_to_z

T0 = 290.0
"""The temperature that defines a noise figure, and that of the switch and the tuner."""

_THERMAL = np.diag([1.0, -1.0])  # Gives 1 - |s|^2, the power that a source at 1 K sends.
_LEAST_TRANSFER = 1e-4  # Keeps the noise of a two-port that passes nothing finite.


@dataclass(frozen=True, eq=False)
class Noise:
    """What limits a link's SNR.

    Attributes:
        antenna_kelvin: The noise temperature of what the antennas deliver, their own loss included.
        receiver: Each receiver's correlation matrix, behind the ``ideal_network`` of its input
            impedance, where it looks like 50 ohms.
    """

    antenna_kelvin: float
    receiver: Array

    def at_input(self, z_receiver: complex | Array) -> Array:
        """Return the correlation matrices at the terminals of receivers of such impedances."""
        return referred(ideal_network(np.asarray(z_receiver)[..., None, None]), self.receiver)


def from_parameters(least_figure_db: float, z_best: complex, resistance: float) -> Array:
    """Return the correlation matrix for NFmin, the optimum source impedance, and Rn in ohms."""
    t_min = T0 * (10 ** (least_figure_db / 10) - 1)
    gamma_opt = reflection(z_best)
    slope = 4 * T0 * resistance / Z0 / abs(1 + gamma_opt) ** 2
    return t_min * _THERMAL + slope * np.outer([-gamma_opt, 1], [-np.conj(gamma_opt), 1])


def from_figure(figure_db: float) -> Array:
    """Return the correlation matrix of a 50 ohm receiver of which only the noise figure is known.

    It is taken as an attenuator at T0 in front of a receiver without noise.
    """
    return referred(attenuator(10 ** (-figure_db / 20)), np.zeros((2, 2)))


def of_amplifier(s: Array, own: Array, behind: Array) -> Array:
    """Return ``Noise.receiver`` for an amplifier in front of a 50 ohm radio.

    ``own`` is the amplifier's correlation matrix, and ``behind`` is the radio's.
    """
    return referred(matching_network(s_to_z(s[:1, :1])), own + referred(s, behind, 0.0))


def referred(two_ports: Array, behind: Array, kelvin: float = T0) -> Array:
    """Return the correlation matrices in front of passive two-ports at a temperature.

    Their own noise follows from Bosma's theorem. With 0 K it is left out, and they may be active.
    """
    s11, s12, s21, s22 = (two_ports[..., i, j] for i in (0, 1) for j in (0, 1))
    s21 = np.where(np.abs(s21) < _LEAST_TRANSFER, _LEAST_TRANSFER, s21)
    rows = np.stack([np.ones_like(s21), s22, -s11, s12 * s21 - s11 * s22], axis=-1)
    transfer = rows.reshape(two_ports.shape) / s21[..., None, None]
    inner = behind + kelvin * _THERMAL
    return np.einsum("...ik,...jk->...ij", transfer @ inner, transfer.conj()) - kelvin * _THERMAL


def optimum(correlation: Array) -> tuple[Array, Array]:
    """Return the minimum noise temperatures, and the source reflections that give them."""
    a = correlation[..., 0, 0].real
    b = correlation[..., 1, 1].real
    cross = correlation[..., 0, 1]
    slope = (a + b + np.sqrt(np.maximum((a + b) ** 2 - 4 * np.abs(cross) ** 2, 0))) / 2
    return slope - b, -cross / np.maximum(slope, 1e-30)


def added(s_source: Array, correlations: Array) -> Array:
    """Return the covariance that (..., M, 2, 2) two-ports add to an (..., M, M) source's waves."""
    aa, ba, bb = (correlations[..., None, :, i, j] for i, j in ((0, 0), (1, 0), (1, 1)))
    mixed = s_source * ba
    eye = np.eye(s_source.shape[-1])
    return aa * eye + mixed + hermitian(mixed) + s_source * bb @ hermitian(s_source)
