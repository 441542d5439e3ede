# SPDX-License-Identifier: GPL-3.0-or-later
"""When to retune: only for a gain that beats a deadband and the estimate's own error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import check_range
from ..circuit.networks import BAND_NODES, Load
from ..circuit.waves import passive_s, s_to_z
from ..estimation.result import Estimate
from ..link.link import Link
from .objective import Objective
from .snr import objective_of

DEADBAND_DB = 0.1
REASONS = {
    "retune": "The tuner moves to a better match.",
    "matched": "No retune would gain more than the deadband.",
    "uncertain": "A retune may gain, but the estimate is not yet good enough to be sure.",
    "sky-noise": "The antennas' own noise limits the SNR, so tuning is pointless.",
    "learning": "The tuner tries a state, to learn how far its parts are off.",
    "going-back": "The last retune made the match worse, so the tuner returns to a better state.",
    "no-estimate": "There is no estimate to tune from.",
    "stale": "The estimate dates from before the last retune.",
    "hold": "The tuner is held where it is.",
    "bypass": "The tuner is bypassed.",
    "no-tuner": "Nothing can retune: the setup has no tuner, and no simulator is connected.",
    "rate-limit": "A retune would gain, but the tuner's min_interval has not passed.",
    "moving": "The tuner is moving or settling.",
    "tuner-fault": "The tuner's state is unknown, so estimation is paused until it answers.",
}

_DRAWS = 200  # The antennas that are drawn from an estimate's error.
_RISK = 0.01  # The accepted probability that a retune makes the match worse.


@dataclass(frozen=True, eq=False)
class Decision:
    """What to do about an estimate.

    Attributes:
        reason: A key of ``REASONS``.
        choice: The index of the candidate to retune to, or None to stay.
        network: That candidate.
        loss_db: The estimated mismatch loss under the present load.
        gain_db: What the best candidate would gain.
        uncertainty_db: How much of that gain the estimate's error could account for.
        limit: The key of ``limits.LIMITS`` that keeps a real tuner from doing better, if any.
    """

    reason: str
    choice: int | None = None
    network: Array | None = None
    loss_db: float | None = None
    gain_db: float | None = None
    uncertainty_db: float | None = None
    limit: str | None = None


class View(NamedTuple):
    """The estimate, the link and the present load at one frequency, which may be a band's node."""

    estimate: Estimate
    link: Link
    load: Load
    node: int = len(BAND_NODES) // 2

    def load_with(self, network: Array) -> Load:
        return self.link.loads(network if network.ndim == 2 else network[self.node])[0]


class MatchPolicy:
    """Knows the loads in force, and weighs tuner networks against them.

    Call ``decide`` with each estimate, and ``announce`` whenever the loads change. It starts in
    epoch 0 with no tuner. ``deadband_db``, ``hold`` and ``bypass`` can be set at any time; moving
    the tuner into bypass is the caller's job.

    Attributes:
        links: For matching a band, the link at each node. The controller keeps it up to date.
        network: Likewise the tuner's network, or None for no tuner.
    """

    links: Sequence[Link] = ()
    network: Array | None = None

    def __init__(
        self,
        link: Link,
        deadband_db: float = DEADBAND_DB,
        hold: bool = False,
        bypass: bool = False,
        objective: Objective | None = None,
    ) -> None:
        if not bypass:
            link.bench.require_two_way("a tuner")
        self.link = link
        self.hold = hold
        self.bypass = bypass
        self.deadband_db = deadband_db
        self.objective = objective or objective_of(link)
        self.epoch = 0
        self.loads: Sequence[Load] | None = link.loads()

    @property
    def deadband_db(self) -> float:
        return self._deadband_db

    @deadband_db.setter
    def deadband_db(self, value: float) -> None:
        self._deadband_db = check_range("the deadband in dB", value, 0, 100)

    def announce(self, loads: Sequence[Load] | None) -> int:
        """Note new loads, or None while they are not known, and return their epoch."""
        self.loads = loads
        self.epoch += 1
        return self.epoch

    def views(self, estimate: Estimate) -> list[View]:
        """Return the frequencies over which the objective's mean is taken."""
        assert self.loads is not None
        return [View(estimate, self.link, self.loads[0])]

    def decide(
        self, estimate: Estimate, propose: Callable[[Estimate], Sequence[Array]]
    ) -> Decision:
        """Judge the (2M, 2M) tuner networks that ``propose`` returns for a usable estimate."""
        frozen = "bypass" if self.bypass else "hold" if self.hold else None
        if not estimate.ok or estimate.z is None:
            return Decision(frozen or "no-estimate")
        if estimate.epoch != self.epoch or self.loads is None:
            return Decision(frozen or "stale")
        views = self.views(estimate)
        centre = views[len(views) // 2]
        present = [view.load for view in views]

        def loss_db(antennas: Sequence[Array], loads: Sequence[Load]) -> Array:
            """Return the loss of the mean power over the views."""
            each = np.array(list(map(self.objective.loss_db, antennas, loads)))
            return each[0] if len(each) == 1 else -10 * np.log10(np.mean(0.1 ** (each / 10), 0))

        z = [s_to_z(passive_s(np.asarray(view.estimate.z))) for view in views]
        loss = float(loss_db(z, present))
        content = partial(self.objective.content, z[len(z) // 2], centre.load)
        if frozen or loss <= self.deadband_db:
            return Decision(frozen or content(), loss_db=loss)

        networks = propose(estimate)
        candidates = [[view.load_with(network) for view in views] for network in networks]
        promised = [loss - float(loss_db(z, load)) for load in candidates]
        if max(promised, default=0) <= self.deadband_db:
            return Decision(content(), loss_db=loss, gain_db=max(promised, default=0.0))

        # The seed is the same at every frequency, since neighbours' errors are strongly correlated.
        draws = [view.estimate.draw(np.random.default_rng(0), _DRAWS) for view in views]
        draws = [s_to_z(passive_s(each)) for each in draws]
        losses = loss_db(draws, present)
        best = Decision("uncertain", loss_db=loss)
        best_rank = (False, -np.inf)
        for index, load in enumerate(candidates):
            after = loss_db(draws, load)
            low, gain = np.quantile(losses - after, [_RISK, 0.5])
            # A candidate is fitted to the estimate's error too. So it looks better than it is by
            # what the error costs, and the present load looks worse by as much again.
            bias = max(float(np.median(after)) - (loss - promised[index]), 0.0)
            uncertainty = gain - low + 2 * bias
            rank = (gain > max(self.deadband_db, uncertainty), np.mean(losses - after))
            if rank > best_rank:
                best_rank = rank
                best = replace(best, gain_db=float(gain), uncertainty_db=float(uncertainty))
                if rank[0]:
                    best = replace(best, reason="retune", choice=index, network=networks[index])
        return best
