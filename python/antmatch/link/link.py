# SPDX-License-Identifier: GPL-3.0-or-later
"""What the transmitter and the receiver agree on."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..checks import check_range
from ..circuit.networks import Load, cascade, ideal_network, quadrants
from ..circuit.noise import Noise
from ..errors import InputError
from .frame import Frame

Model = Callable[[float], Array]
"""Gives a network at a frequency in hertz, or raises an InputError where it is not known."""
AnyLink = TypeVar("AnyLink", bound="Link")

REACTANCE_SPAN = 0.01
"""How far from its frequency, as a share, a typed reactance holds. That of a single inductor or
capacitor moves by the same share, which is the tolerance of a good part."""
OFF_SHARE = 10 ** (-30 / 20)
"""A load is off if it passes less than this share of the best load's amplitude. Chosen between a
switch's isolation and the weakest useful probe."""
TWO_WAY_ADVICE = (
    "measure the network turned round too, and write {forward: FILE, reverse: FILE} in place of "
    "the file's name, or {forward: FILE, assume: symmetric} if it is the same from both ends"
)


@dataclass(frozen=True, eq=False)
class Link:
    """A frame format and the receiver that measures with it.

    The chain is antennas, probe switch, tuner, receivers. ``networks`` holds the switch's
    (2M, 2M) network in each position that the schedule names. ``z_receiver`` holds the input
    impedance of each receiver, and None stands for 50 ohms. ``models`` pairs a network (under the
    key None, ``z_receiver``) with the model that gave it, and counts only while that array stays.
    ``one_way`` names the files of loads whose receiver side was not measured. ``tolerances`` gives
    the RMS error of each S-parameter of a network; one that it does not name is exact.
    ``inverted`` says that the spectrum arrives inverted, where the signal cannot show that.
    ``noise`` gives what limits the SNR at a frequency; without it, tuning is for power.
    """

    frequency: float
    sample_rate: float
    frame: Frame
    networks: Mapping[str, Array]
    unknown_chains: bool = False
    z_receiver: Array | None = None
    models: Mapping[str | None, tuple[Array, Model]] = field(
        default_factory=dict, kw_only=True, repr=False
    )
    one_way: tuple[str, ...] = field(default=(), kw_only=True)
    tolerances: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    inverted: bool = field(default=False, kw_only=True)
    noise: Callable[[float], Noise] | None = field(default=None, kw_only=True, repr=False)

    @property
    def rx_antennas(self) -> int:
        return int(self.networks[self.frame.schedule[0]].shape[0]) // 2

    @property
    def off_loads(self) -> tuple[str, ...]:
        """The names of the schedule's loads that disconnect the antennas."""
        ports, names = self.rx_antennas, self.frame.load_names
        passed = {name: np.linalg.norm(self.networks[name][ports:, :ports]) for name in names}
        return tuple(name for name in names if passed[name] < OFF_SHARE * max(passed.values()))

    def loads(self, tuner: Array | None = None) -> tuple[Load, ...]:
        """Return the loads of ``frame.load_names``, with a tuner's network or without a tuner."""
        behind = [] if tuner is None else [tuner]
        if self.one_way and tuner is not None and np.abs(quadrants(tuner)[0]).max() > 1e-9:
            self.require_two_way("a tuner")
        if self.z_receiver is not None:
            behind.append(ideal_network(np.diag(self.z_receiver)))
        return tuple(Load.of(cascade(self.networks[n], *behind)) for n in self.frame.load_names)

    def require_two_way(self, reflector: str) -> None:
        """Refuse loads without S12 and S22, which count once something behind them reflects."""
        if self.one_way:
            raise InputError(
                f"{', '.join(self.one_way)}: S12 and S22 were not measured (a NanoVNA writes zeros "
                f"for them), and {reflector} needs them; {TWO_WAY_ADVICE}"
            )

    def at(self: AnyLink, frequency: float) -> AnyLink:
        """Return the link at another frequency, or raise an InputError if it is not known there."""
        if check_range("the frequency", frequency, 1, 1e13) == self.frequency:
            return self
        models = {}
        for name, array in (*self.networks.items(), (None, self.z_receiver)):
            if array is not None:
                given, model = self.models.get(name, (None, None))
                models[name] = model if model and given is array else typed(array, self.frequency)
        return replace(self, frequency=float(frequency)).with_models(models)

    def across(self: AnyLink, offsets: Array) -> tuple[list[AnyLink], Array]:
        """Return the link at some offsets, in sample rates, and at which of them it is known.

        At the others it is the link at the nearest of those, or at its own frequency.
        """
        known = {0.0: self}
        for offset in offsets.tolist():
            with suppress(InputError):
                known[offset] = self.at(self.frequency + offset * self.sample_rate)
        places, links = np.array(list(known)), list(known.values())
        nearest = np.abs(offsets[:, None] - places).argmin(axis=1)
        return [links[k] for k in nearest], np.isin(offsets, places)

    def with_models(self: AnyLink, models: Mapping[Any, Model]) -> AnyLink:
        """Return the link with the named loads taken from models."""
        made = {}
        for name, model in models.items():
            try:
                made[name] = model(self.frequency), model
            except InputError as error:
                what = "the receiver" if name is None else f"the load '{name}'"
                raise InputError(f"{what}: {error}") from None
        networks = {**self.networks, **{n: pair[0] for n, pair in made.items() if n is not None}}
        z_receiver = made[None][0] if None in made else self.z_receiver
        return replace(
            self, networks=networks, z_receiver=z_receiver, models={**self.models, **made}
        )


def typed(value: Array, frequency: float) -> Model:
    """Return the model of numbers given for one frequency. Without reactance they hold at all."""
    return partial(_typed_at, value, frequency)


def _typed_at(value: Array, origin: float, frequency: float) -> Array:
    if np.imag(value).any() and abs(frequency - origin) > REACTANCE_SPAN * origin:
        raise InputError(
            f"its reactance is given for {origin / 1e6:.9g} MHz, and is not known at "
            f"{frequency / 1e6:.9g} MHz, over {REACTANCE_SPAN:.0%} away"
        )
    return value
