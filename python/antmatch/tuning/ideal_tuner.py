# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of an ideal tuner that are worth weighing for an estimate."""

import numpy as np

from ..arrays import Array
from ..circuit.matching import conjugate_tuner
from ..estimation.result import Estimate
from ..link.link import Link

_CAUTION = (0.0, 1.0, 3.0)


def ideal_candidates(link: Link, estimate: Estimate) -> list[Array]:
    """Return the conjugate match, and broader ones that forgive the estimate's error.

    A broader match is that of the antennas with some standard errors of resistance added. It lets
    the loop approach a sharply resonant antenna in steps, each of which improves the next estimate.
    Unknown chains hide the signs of the mutual terms, so each port is then matched on its own.
    """
    if estimate.z is None or estimate.z_std is None:
        return []
    padding = np.diag(np.linalg.norm(estimate.z_std, axis=1))
    switch = link.networks[link.frame.schedule[0]]
    return [
        conjugate_tuner(
            estimate.z + caution * padding, switch, link.z_receiver, link.unknown_chains
        )
        for caution in _CAUTION
    ]
