# SPDX-License-Identifier: GPL-3.0-or-later
"""From a covariance to Z_A."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from gnuradio.antmatch.arrays import Array, complex_normal, hermitian
from gnuradio.antmatch.paper.closed_form import ClosedForm

from .graphs import require_close
from .measure import Cost, Effort, comparison, duration, timed, typical
from .plain import PlainSolver
from .signals import DENSE, antenna, link

SNAPSHOTS = 40


def _compare(effort: Effort, ports: int, stack: tuple[int, ...], calls: int) -> list[Cost]:
    setup, rng = link(DENSE, ports), np.random.default_rng(0)
    z1, z2 = (load.z for load in setup.loads())
    roots = (np.diag(np.diag(z).real ** 0.5) for z in (z1, z2))
    response = np.vstack(
        [r @ np.linalg.inv(antenna(ports) + z) for r, z in zip(roots, (z1, z2), strict=True)]
    )
    channels = response @ complex_normal(rng, (*stack, ports, SNAPSHOTS))
    channels += 0.01 * np.abs(response).max() * complex_normal(rng, channels.shape)
    covariance = channels @ hermitian(channels) / SNAPSHOTS

    ours, plain = ClosedForm(z1, z2).impedance, PlainSolver(setup).impedance
    np.testing.assert_allclose(ours(covariance), plain(covariance), atol=1e-6)
    require_close(ours(covariance).reshape(-1, ports, ports)[0], antenna(ports))

    def run(solver: Callable[[Array], Array]) -> Cost:
        def repeat() -> None:
            for _ in range(calls):
                solver(covariance)

        return timed(repeat).per(calls)

    return typical(effort, partial(run, ours), partial(run, plain))


def solve(effort: Effort) -> Iterator[str]:
    """Covariance to Z_A in one call, against NumPy's eigh and solve."""
    costs = _compare(effort, 2, (), effort.of(10_000))
    yield comparison("Covariance to Z_A, one call", *costs, duration, 10)


def own_stack(effort: Effort) -> Cost:
    return _compare(effort, 4, (10_000,), effort.of(2))[0]


def stack(effort: Effort) -> Iterator[str]:
    """The same for 10,000 covariances, against batched NumPy."""
    for ports in (2, 4):
        costs = _compare(effort, ports, (10_000,), effort.of(2))
        yield comparison(f"A stack of 10,000, M = {ports}", *costs, duration, 4)
