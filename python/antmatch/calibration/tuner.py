# SPDX-License-Identifier: GPL-3.0-or-later
"""Learn how far a tuner's parts are off, on a port whose switch has been calibrated.

A calibration holds exactly in the tuner's state in which it was made. Known sources recorded in
other states show what the tuner presents there, which fixes one factor for each part of its ladder.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..circuit.tuner_models import Ladder
from ..errors import InputError
from ..link.link import Link
from .port import (
    MAX_ERROR,
    CalibrationError,
    PortCalibration,
    Source,
    calibrated_networks,
    impedance_miss,
    termination,
)

MAX_SCALE = 2.0

# A part that the recordings say little about stays near its nominal value.
_PRIOR = 0.005 / 0.2
_STARTS = (1.0, 0.85, 1.15)


def check_states(ladder: Ladder, rest: int, states: Sequence[int]) -> None:
    """Refuse too few states. Each gives two equations, so half of them are left for a residual."""
    needed, given = max(len(ladder.parts), 2), len(set(states) - {rest})
    if given < needed:
        raise InputError(f"the tuner needs recordings in {needed} further states, and has {given}")


def calibrate_tuner(
    link: Link,
    ladder: Ladder,
    rest: int,
    at_rest: PortCalibration,
    moved: Sequence[tuple[int, Source]],
) -> PortCalibration:
    """Add the factors of a ladder's parts to a one-port link's calibration in the state ``rest``.

    ``moved`` holds further sources, each with the state that it was recorded in.
    """
    from scipy.optimize import least_squares

    check_states(ladder, rest, [state for state, _ in moved])

    def with_scales(scales: Array) -> PortCalibration:
        return replace(at_rest, termination=termination(link, ladder.two_port(rest, scales)))

    def misses(scales: Array) -> Array:
        corrected = replace(link, networks=calibrated_networks(link, {0: with_scales(scales)}))
        loads = [(corrected.loads(ladder.two_port(k, scales)), source) for k, source in moved]
        return np.array([impedance_miss(*pair) for pair in loads])

    def cost(logarithms: Array) -> Array:
        miss = misses(np.exp(logarithms))
        return np.concatenate([miss.real, miss.imag, _PRIOR * logarithms])

    limit = np.log(MAX_SCALE)
    starts = np.log(np.outer(_STARTS, np.ones(len(ladder.parts))))
    fits = [least_squares(cost, start, bounds=(-limit, limit)) for start in starts]
    scales = np.exp(min(fits, key=lambda fit: fit.cost).x)
    residual = float(np.sqrt(np.mean(np.abs(misses(scales)) ** 2)))
    if not residual <= MAX_ERROR:
        raise CalibrationError(
            "model-mismatch",
            f"The tuner's circuit does not explain the recordings (the residual is {residual:.1%})."
            " Check each recording's codes, and add what is missing to 'circuit', such as stray "
            "capacitance.",
        )
    return replace(with_scales(scales), scales=tuple(scales.tolist()), tuner_residual=residual)
