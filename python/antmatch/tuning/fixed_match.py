# SPDX-License-Identifier: GPL-3.0-or-later
"""A fixed matching network of stock inductors and capacitors, for one antenna or two."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, complex_normal, hermitian, transpose
from ..circuit.coupled import CoupledTuner, Stage, abcd_of, factor_of, on_port, terminations
from ..circuit.matching import emitted_waves, source_matrix
from ..circuit.networks import Load
from ..circuit.parts import Bridge, Part
from ..circuit.stock import stock_part, stock_values
from ..circuit.waves import MOST_REFLECTION, make_passive, reflection, s_to_z
from .coupled_search import CoupledSearch

# The places for parts, from the antennas on. Any of them may stay empty.
_PER_PORT = ("series", "shunt", "series shunt", "shunt series")
_BRIDGED = (
    "series bridge",
    *(f"{first}bridge {rest}" for first, rest in product(("", "series "), _PER_PORT)),
)
_OHMS = (1.5, 2000)  # The reactances that are worth trying.
_PART_DB = 0.02  # What a further part has to gain.
_DRAWS = 400


class Placed(NamedTuple):
    """A part on a port, in one of the ``place``s that follow each other from the antennas on."""

    part: Part
    port: int
    place: int

    @property
    def kind(self) -> str:
        if isinstance(self.part, Bridge):
            return "bridge"
        return "shunt" if self.part.shunt else "series"


class Antennas(NamedTuple):
    """The (K, M, M) scattering matrices at K frequencies, and the RMS errors of their entries."""

    hertz: Array
    s: Array
    errors: Array


@dataclass(frozen=True)
class FixedMatch:
    """Parts in cascade, in front of receivers with the M impedances ``z_receiver``."""

    z_receiver: Array
    parts: Sequence[Placed] = ()

    def chains(self, hertz: Array, factors: Array | None = None) -> Array:
        """Return (..., K, 2M, 2M) chain matrices. The values get (parts, ..., 1) ``factors``."""
        ports = len(self.z_receiver)
        factors = np.ones((len(self.parts), 1)) if factors is None else factors
        steps = (
            _chains(replace(part, values=part.values * factor), hertz, port, ports)
            for (part, port, _), factor in zip(self.parts, factors, strict=True)
        )
        return reduce(np.matmul, steps, np.tile(np.eye(2 * ports), (len(hertz), 1, 1)))

    def delivered(self, hertz: Array, s: Array, factors: Array | None = None) -> Array:
        """Return the covariance of the receivers' signals: I if all available power arrives.

        Waves arrive equally from all directions.
        """
        ends = reflection(self.z_receiver)
        gamma, transfer = terminations(self.chains(hertz, factors), ends)
        load = Load(gamma, np.sqrt(1 - np.abs(ends) ** 2)[:, None] * transfer)
        response = load.response(s) @ source_matrix(s_to_z(s))
        return np.asarray(response @ hermitian(response))

    def loss_db(self, antennas: Antennas) -> float:
        """Return the loss of the mean power over the frequencies."""
        return float(loss_db(self.delivered(antennas.hertz, antennas.s).mean(axis=0)))

    def built_losses_db(self, antennas: Antennas) -> Array:
        """Return that loss for many builds, with the parts' tolerances and the antennas' errors."""
        rng = np.random.default_rng(0)
        errors = np.triu(complex_normal(rng, (_DRAWS, 1, *antennas.s.shape[1:])))
        errors = (errors + transpose(np.triu(errors, 1))) * antennas.errors
        s = make_passive(antennas.s + errors, MOST_REFLECTION)
        limits = np.reshape([part.tolerance for part, _, _ in self.parts], (-1, 1, 1))
        factors = 1 + limits * rng.uniform(-1, 1, (len(self.parts), _DRAWS, 1))
        return loss_db(self.delivered(antennas.hertz, s, factors).mean(axis=1))


def loss_db(delivered: Array) -> Array:
    mean = np.einsum("...ii", delivered).real / delivered.shape[-1]
    return np.asarray(-10 * np.log10(np.maximum(mean, 1e-30)))


def best_match(antennas: Antennas, z_receiver: Array, bridged: bool = False) -> FixedMatch:
    """Return the network that loses least when it is built, with no part that gains too little."""
    layouts = (*_PER_PORT, *_BRIDGED * bridged)
    found = [_best_values(antennas, z_receiver, layout.split()) for layout in layouts]
    exact = antennas._replace(errors=0 * antennas.errors)
    return min(
        [FixedMatch(z_receiver), *found],
        key=lambda match: match.built_losses_db(exact).mean() + _PART_DB * len(match.parts),
    )


def _best_values(antennas: Antennas, z_receiver: Array, layout: Sequence[str]) -> FixedMatch:
    """Search as for a tuner in which each place has a code for every stock part."""
    ports, band = len(z_receiver), (antennas.hertz[0], antennas.hertz[-1])
    places = [
        [Placed(part, port, place) for part in _stock(kind, band)]
        for place, kind in enumerate(layout)
        for port in range(1 if kind == "bridge" else ports)
    ]
    sources = []
    for hertz, s in zip(antennas.hertz, antennas.s, strict=True):
        stages, strides = [], [1] * ports
        for kinds in places:
            port = kinds[0].port
            each = (_chains(own.part, hertz, port, ports) for own in kinds)
            stages.append(Stage(np.concatenate([[np.eye(2 * ports)], *each]), port, strides[port]))
            strides[port] *= len(stages[-1].chains)
        tuner = CoupledTuner([{}] * ports, stages)
        sources.append((CoupledSearch(tuner, z_receiver=z_receiver), s, emitted_waves(s)))
    (search, s, waves), *others = sources
    state = np.array(search.best(s, waves, others))
    codes = (int(stage.code(state)) for stage in stages)
    chosen = (_singly(kinds)[code - 1] for kinds, code in zip(places, codes, strict=True) if code)
    return FixedMatch(z_receiver, list(chosen))


def _stock(kind: str, band: tuple[float, float]) -> Iterable[Part]:
    for unit in "HF":
        part = stock_part(unit, kind != "series", stock_values(unit, band, _OHMS))
        yield Bridge(**vars(part)) if kind == "bridge" else part


def _singly(kinds: Iterable[Placed]) -> list[Placed]:
    """Return a part for each of the values of some parts."""
    return [
        Placed(replace(part, values=np.array([value]), cp=cp, tolerance=tolerance), port, place)
        for part, port, place in kinds
        for value, cp, tolerance in np.broadcast(part.values, part.cp, part.tolerance)
    ]


def _chains(part: Part, hertz: Array | float, port: int, ports: int) -> Array:
    return on_port(factor_of(part, abcd_of(part.two_ports(hertz)[None]), ports), port, ports)
