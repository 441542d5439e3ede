# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a real tuner's states."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio.antmatch.circuit.tuner_models import kat500
from gnuradio.antmatch.tuning.search import TunerSearch
from support.tuner_cases import isotropic_waves, random_scattering

from .measure import Effort, duration, figure, timed, typical, verdict


def tuner(effort: Effort) -> Iterator[str]:
    """The joint choice for four ports of 2^17 states each."""
    search, rng = TunerSearch(kat500(14e6, 4)), np.random.default_rng(0)
    antennas = [random_scattering(4, rng) for _ in range(effort.of(50))]
    runs = [partial(timed, partial(search.best, s, isotropic_waves(s))) for s in antennas]
    costs = sorted(typical(effort, *runs), key=lambda cost: cost.wall)
    remark = f"longest {duration(costs[-1])}; {verdict('< 100 ms', costs[-1].wall < 0.1)}"
    yield figure("Tuner choice, 4 ports, median", duration(costs[len(costs) // 2]), remark)
