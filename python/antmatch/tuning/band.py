# SPDX-License-Identifier: GPL-3.0-or-later
"""Match for the signal's whole band.

The objective is averaged over the *nodes*: those of ``BAND_NODES`` that the signal covers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..circuit.matching import emitted_waves
from ..circuit.networks import BAND_NODES, Load, spread_over
from ..circuit.tuner import State
from ..circuit.tuner_models import AnyTuner
from ..circuit.waves import passive_s, s_to_z
from ..estimation.result import Estimate
from ..link.link import Link
from .candidates import ideal_candidates
from .objective import Objective
from .policy import MatchPolicy, View
from .search import search_for

_SLACK = 0.03  # In sample rates: how far beyond a curve's end a node still counts.
_STEPS = 200
_CONVERGED = 1e-4  # The search for the best match ends at a step of this size on the Smith chart.


def node_estimates(estimate: Estimate, link: Link) -> dict[int, Estimate]:
    """Return the estimate at each node that its band reaches, or nothing if there are too few."""
    if (band := estimate.band) is None or band.s_covariance is None:
        return {}
    offsets = (band.frequency_hz - (estimate.frequency_hz or link.frequency)) / link.sample_rate
    inside = (offsets[0] - _SLACK <= BAND_NODES) & (offsets[-1] + _SLACK >= BAND_NODES)
    found = {}
    for node in np.flatnonzero(inside).tolist():
        weights = [np.interp(BAND_NODES[node], offsets, row) for row in np.eye(len(offsets))]
        s, covariance = (np.tensordot(weights, part, 1) for part in (band.s, band.s_covariance))
        found[node] = replace(estimate, z=s_to_z(s), s_covariance=covariance, band=None)
    return found if len(found) > 1 else {}


def loads_across(links: Sequence[Link], network: Array | None) -> list[tuple[Load, ...]]:
    """Return the loads at each node. The tuner's network may be a stack, with one for each."""
    if network is None:
        return [link.loads() for link in links]
    networks = spread_over(np.array(network, ndmin=3), BAND_NODES)
    return [link.loads(each) for link, each in zip(links, networks, strict=True)]


class BandPolicy(MatchPolicy):
    """Weighs networks over the band where an estimate has one, and else at the centre."""

    def views(self, estimate: Estimate) -> list[View]:
        if not (self.links and (nodes := node_estimates(estimate, self.link))):
            return super().views(estimate)
        present = loads_across(self.links, self.network)
        return [View(nodes[k], self.links[k], present[k][0], k) for k in nodes]


def ideal_band_candidates(link: Link, estimate: Estimate, objective: Objective) -> list[Array]:
    """Return flat, lossless tuners for the one antenna that is nearest to those of the band."""
    if not (nodes := node_estimates(estimate, link)):
        return ideal_candidates(link, estimate, objective)
    s = passive_s(np.array([each.z for each in nodes.values()]))
    z = s_to_z(s)
    matches = [_best_match(z, start) for start in (s_to_z(s.mean(axis=0)), z[len(z) // 2])]
    return [
        network
        for match in matches
        for network in ideal_candidates(link, replace(estimate, z=match), objective)
    ]


def _best_match(z: Array, start: Array) -> Array:
    """Climb to the impedance whose conjugate takes the most power from a stack, on average."""
    eye = np.eye(len(start))
    match = start
    for _ in range(_STEPS):
        root = psd_power(match.real, 0.5)
        s = eye - 2 * root @ np.linalg.inv(z + match.conj()) @ root
        step = np.mean(s - s @ hermitian(s) @ s, axis=0)
        match = root @ (eye + step) @ np.linalg.inv(eye - step) @ root + 1j * match.imag
        if np.abs(step).max() < _CONVERGED:
            break
    return (match + match.T) / 2


class BandCandidates:
    """As ``StateCandidates``, for a tuner's states at each node. Its networks are stacks."""

    def __init__(
        self,
        links: Sequence[Link],
        tuners: Sequence[AnyTuner],
        objective: Objective,
        held: State | None = None,
    ) -> None:
        self._link = links[len(links) // 2]
        self._tuners = tuners
        self._searches = [
            search_for(tuner, link.receive_network, link.z_receiver, objective, held)
            for link, tuner in zip(links, tuners, strict=True)
        ]
        self.states: list[State] = []

    def __call__(self, estimate: Estimate) -> list[Array]:
        nodes = node_estimates(estimate, self._link)
        sources = []
        for node in sorted(nodes, key=lambda node: abs(BAND_NODES[node])):
            s = passive_s(np.asarray(nodes[node].z))
            sources.append((self._searches[node], s, emitted_waves(s)))
        search, s, waves = sources[0]
        self.states = [search.best(s, waves, sources[1:])]
        return [np.array([tuner.network(self.states[0]) for tuner in self._tuners])]
