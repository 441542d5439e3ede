# SPDX-License-Identifier: GPL-3.0-or-later
"""A baseline for the paper's estimator."""

import numpy as np

from ..arrays import Array


def least_squares_f(covariance: Array) -> Array:
    """Return the F that minimises ||Y2 - F Y1||, from the (..., 2M, 2M) sample covariance.

    It takes Y1 as free of noise, so it shrinks F by an amount that more packets do not remove.
    """
    m = covariance.shape[-1] // 2
    return covariance[..., m:, :m] @ np.linalg.pinv(covariance[..., :m, :m], hermitian=True)
