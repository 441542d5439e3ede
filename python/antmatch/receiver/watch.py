# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether an antenna differs from an earlier measurement on the same bench."""

from typing import NamedTuple

import numpy as np

from ..estimation.band import Band
from ..estimation.result import Estimate

SAME_STATION = 0.04
"""The sample rates within which two points of an ambient link come from one signal."""
LEAST_CHANGE = 0.02
"""In S. A watch reports no less, because a bench drifts with its temperature. An assumption."""
_SIGMAS = 4.0  # Noise alone exceeds so many RMS errors once in nine million points.


class Change(NamedTuple):
    """The largest change of an entry of S, and the indices of that point before and after."""

    size: float
    before: int
    after: int


def change_between(before: Band, after: Estimate, within: float, least: float) -> Change | None:
    """Return the largest change that exceeds both ``least`` and the measurements' own errors.

    Points ``within`` so many hertz are compared. The bench's error is the same in both, and so does
    not count.
    """
    now = after.curve
    distances = np.abs(now.frequency_hz[:, None] - before.frequency_hz)
    nearest = distances.argmin(axis=1)
    sizes = np.abs(now.s - before.s[nearest])
    if not after.signs_known:
        is_mutual = ~np.eye(now.z.shape[-1], dtype=bool)
        sizes = np.minimum(sizes, np.where(is_mutual, np.abs(now.s + before.s[nearest]), np.inf))
    limits = np.maximum(_SIGMAS * np.hypot(now.noise, before.noise[nearest]), least)
    clear = (sizes * (sizes > limits)).max(axis=(1, 2)) * (distances.min(axis=1) <= within)
    index = int(clear.argmax())
    return Change(float(clear[index]), int(nearest[index]), index) if clear[index] else None
