# SPDX-License-Identifier: GPL-3.0-or-later
"""The maximum-likelihood fit of a symmetric, passive antenna to a covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..bindings._estimation import fit
from ..circuit.networks import Load, pack_loads
from ..circuit.waves import s_to_z
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Fit:
    """The scattering matrix at 50 ohms, its error as in ``Estimate``, and the chains' gains."""

    s: Array
    s_covariance: Array
    chain_gains: Array

    @property
    def z(self) -> Array:
        """The impedance matrix in ohms."""
        return s_to_z(self.s)


def fit_impedance(
    covariance: Array,
    snapshots: float,
    loads: Sequence[Load],
    noise: float | Array,
    *,
    unknown_chains: bool = False,
) -> Fit:
    """Fit v = A b + noise, where A stacks the loads' responses and b is Gaussian.

    The error is that of the noise alone, and the model is not tested: ``FrameEstimator`` does both.

    Args:
        covariance: (..., L M, L M), the mean of v v^H. Leading axes are stacks of trials.
        snapshots: How many vectors v are in each mean.
        loads: The L loads.
        noise: The variance of each entry of v, broadcast to (L, M).
        unknown_chains: Also fit a complex gain for each chain but the first.
    """
    covariance = np.asarray(covariance)
    stack = covariance.shape[:-2]
    try:
        packed = pack_loads(loads)
        variances = np.broadcast_to(noise, (len(packed), packed.shape[-1])).ravel()
        flat = covariance.reshape(-1, *covariance.shape[-2:])
        fits = fit(flat, snapshots, packed, variances, unknown_chains)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot fit: {error}") from None
    m = packed.shape[-1]
    shapes = enumerate([(m, m), (m * (m + 1),) * 2, (m,)])
    return Fit(*(np.reshape([parts[k] for parts in fits], stack + shape) for k, shape in shapes))
