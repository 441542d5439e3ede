# SPDX-License-Identifier: GPL-3.0-or-later
"""QPSK payload."""

import numpy as np

from ..arrays import Array

_QPSK = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j]) / np.sqrt(2)


def random_qpsk(rng: np.random.Generator, streams: int, count: int) -> Array:
    """Return (streams, count) symbols of unit power, drawn in order of time."""
    return _QPSK[(4 * rng.random((count, streams))).astype(int).T]
