# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's formulas in plain NumPy, one matrix at a time. Nothing here uses the package."""

import numpy as np


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def passive_impedance(rng, ports):
    """A random symmetric matrix of positive definite resistance."""
    a, x = rng.standard_normal((2, ports, ports))
    return 40 * a @ a.T / ports + 10 * np.eye(ports) + 25j * (x + x.T)


def root(z):
    values, vectors = np.linalg.eigh(z.real)
    return vectors @ np.diag(np.sqrt(values)) @ vectors.T


def gain(z_antenna, z_load):
    """From open-circuit voltages to samples."""
    return root(z_load) @ np.linalg.inv(z_antenna + z_load)


def f_of(z_antenna, z1, z2):
    return gain(z_antenna, z2) @ np.linalg.inv(gain(z_antenna, z1))


def estimate(covariance, noise):
    m = len(covariance) // 2
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors[:, ::-1]
    u11, u21 = vectors[:m, :m], vectors[m:, :m]
    channel = u11 @ np.diag(np.maximum(values[:m] - noise, 0)) @ u11.conj().T
    return u21 @ np.linalg.inv(u11), channel


def impedance(f, z1, z2):
    a = np.linalg.inv(root(z2)) @ f @ root(z1)
    z = (z1 - z2 @ a) @ np.linalg.inv(a - np.eye(len(f)))
    return (z + z.T) / 2


def hermitian_from(values):
    """Make a Hermitian matrix of M * M real numbers."""
    a = np.reshape(values, (round(len(values) ** 0.5), -1))
    return (a + a.T) / 2 + 0.5j * (a - a.T)


def inverse_fisher(covariance_of, parameters):
    """Invert tr(C^-1 dC C^-1 dC) of a Gaussian vector, with derivatives taken numerically."""
    inverse = np.linalg.inv(covariance_of(parameters))
    slopes = [
        inverse @ (covariance_of(parameters + step) - covariance_of(parameters - step)) / 2e-5
        for step in 1e-5 * np.eye(len(parameters))
    ]
    return np.linalg.inv(np.einsum("iab,jba->ij", slopes, slopes).real)
