# SPDX-License-Identifier: GPL-3.0-or-later
"""Impedance and scattering matrices, on stacks.

Every scattering matrix in the package is referred to a real ``Z0`` of 50 ohms, with
a = (v + Z0 i) / (2 sqrt(Z0)) and b = (v - Z0 i) / (2 sqrt(Z0)).
"""

from typing import Any

import numpy as np

from ..arrays import Array

SMITH_GRID_OHMS = (10, 25, 50, 100, 250)
Z0 = 50.0
MAX_ANTENNAS = 8
SPEED_OF_LIGHT = 299_792_458.0
MOST_PASSIVE_GAIN = 1.05
"""The ``largest_gain`` up to which a measured network still counts as passive."""
MOST_REFLECTION = 1 - 1e-6
"""The ``largest_gain`` that leaves an impedance finite and its resistance invertible."""


def reflection(z: Any) -> Any:
    """Return the reflection of one-ports."""
    return (z - Z0) / (z + Z0)


def impedance(gamma: Any) -> Any:
    """Undo ``reflection``."""
    return Z0 * (1 + gamma) / (1 - gamma)


def vswr(size: Any) -> Any:
    """Return the standing wave ratio of a reflection's size, which is held below 1."""
    size = np.minimum(size, MOST_REFLECTION)
    return (1 + size) / (1 - size)


def vswr_bound(size: Any) -> Any:
    """Return a limit of the standing wave ratio: 1 up to a size of 0, and infinite from 1."""
    return np.where(size < 1, vswr(np.maximum(size, 0)), np.inf)


def return_loss_db(size: Any) -> Any:
    """Return the return loss of a reflection's size, up to 100 dB."""
    return -20 * np.log10(np.maximum(size, 1e-5))


def z_to_s(z: Array) -> Array:
    """Return S = (Z + Z0)^-1 (Z - Z0)."""
    eye = Z0 * np.eye(z.shape[-1])
    return np.linalg.solve(z + eye, z - eye)


def s_to_z(s: Array) -> Array:
    """Return Z = Z0 (I - S)^-1 (I + S)."""
    eye = np.eye(s.shape[-1])
    return Z0 * np.linalg.solve(eye - s, eye + s)


def largest_gain(s: Array) -> Array:
    """Return the largest singular value of S, which is at most 1 for a passive network."""
    return np.linalg.svd(s, compute_uv=False)[..., 0]


def make_passive(s: Array, limit: float = 1.0) -> Array:
    """Return the nearest matrix whose singular values are at most ``limit``; symmetry is kept."""
    u, gains, vh = np.linalg.svd(s)
    return (u * np.minimum(gains, limit)[..., None, :]) @ vh


def passive_s(z: Array) -> Array:
    """Return the scattering matrix of ``z``, held to ``MOST_REFLECTION``."""
    return make_passive(z_to_s(z), MOST_REFLECTION)


def doppler_hz(speed_kmh: float, frequency: float) -> float:
    """Return the largest Doppler shift."""
    return speed_kmh / 3.6 * frequency / SPEED_OF_LIGHT
