# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a real tuner's states."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio.antmatch.circuit.tuner_models import AnyTuner, kat500
from gnuradio.antmatch.tuning.search import search_for
from support.learning import described
from support.tuner_cases import isotropic_waves, random_scattering

from .measure import Cost, Effort, duration, figure, timed, typical, verdict


def tuner(effort: Effort) -> Iterator[str]:
    """The joint choice for four ports of 2^17 states each, and for two with a bridge."""
    costs = _costs(effort, kat500(14e6, 4))
    remark = f"longest {duration(costs[-1])}; {verdict('< 100 ms', costs[-1].wall < 0.1)}"
    usual = costs[len(costs) // 2]
    yield figure("Tuner choice, 4 ports, median", duration(usual), remark)
    costs = _costs(effort, described("capacitors", 2).tuner.model)
    bridged = costs[len(costs) // 2]
    remark = f"longest {duration(costs[-1])}; {verdict('<= 4 ports', bridged.wall <= usual.wall)}"
    yield figure("Tuner choice, 2^20 bridged states, median", duration(bridged), remark)


def _costs(effort: Effort, tuner: AnyTuner) -> list[Cost]:
    search, rng = search_for(tuner), np.random.default_rng(0)
    antennas = [random_scattering(tuner.ports, rng) for _ in range(effort.of(50))]
    runs = [partial(timed, partial(search.best, s, isotropic_waves(s))) for s in antennas]
    return sorted(typical(effort, *runs), key=lambda cost: cost.wall)
