# SPDX-License-Identifier: GPL-3.0-or-later
"""The hardware between the antennas and the converter, and how well it is known.

    antennas -> probe switch -> tuner -> pad -> the radio's input

A ``Bench`` gives the loads and their errors at any frequency and in any state of the tuner.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .networks import Load, cascade, ideal_network, quadrants
from .parts import Element
from .port_errors import LinearErrors, PortErrors, PortModel
from .sensitivity import (
    Deviations,
    completed,
    leakage_deviations,
    load_changes,
    port_deviations,
    receiver_changes,
    receiver_deviations,
    tuner_deviations,
    unit_deviations,
)
from .waves import MOST_REFLECTION, Z0, impedance, reflection

Model = Callable[[float], Array]
"""Gives a network at a frequency in hertz, or raises an InputError where it is not known."""

REACTANCE_SPAN = 0.01
"""How far from its frequency, as a fraction, a typed reactance holds. That of a single inductor or
capacitor moves by the same fraction, which is the tolerance of a good part."""
OFF_TRANSFER = 10 ** (-30 / 20)
"""A load is off if it passes less than this fraction of the best load's amplitude. Chosen between
a switch's isolation and the weakest useful probe."""
PICKUP = 10 ** (-55 / 20)
"""The signal that the cable and the radio pick up past the probe, against the signal under the
first load. An assumption. On a tee it is all the leakage, and the short shows more as a misfit."""
LIMIT_SIGMAS = 5 / 3
"""The limit of a receiver's reflection, in its RMS errors: a VSWR of 2 for an unknown radio."""
CALIBRATION_REACH = 0.05
"""How far beyond its frequencies, as a fraction, a calibration is used. Its error grows there."""

_LINEAR_TOLERANCE = 0.08  # Up to this, a receiver's error is within a tenth of its first order.
# A circuit whose S-parameters are less certain than this is far from its first order, and its
# errors are raised in proportion. From benchmarks/tee_probe.py.
_LINEAR_LOAD_ERROR = 0.1
_LIMIT_POINTS = 16
_LINE_PER_TOLERANCE = 1.5  # RMS radians. A typed load's 0.03 then allows for 5 degrees, at 2 sigma.
TWO_WAY_ADVICE = (
    "measure the network turned round too, and write {forward: FILE, reverse: FILE} in place of "
    "the file's name, or {forward: FILE, assume: symmetric} if it is the same from both ends"
)


@dataclass(frozen=True, eq=False)
class Path:
    """The (2M, 2M) ``network`` of the probe switch in one position, and its ``model``.

    Attributes:
        tolerance: The RMS error of each S-parameter, or a function that gives it at a frequency.
            In a circuit it applies to the stretch that no other path shares.
        circuits: Each port's parts, where the path is a circuit. The same object in two paths is
            one physical part.
        parts_vary: The parts' own tolerances count too.
        one_way: The files in which S12 and S22 were not measured.
    """

    network: Array
    model: Model
    tolerance: float | Callable[[float], float] = 0.0
    circuits: Sequence[Sequence[Element]] = ()
    parts_vary: bool = False
    one_way: tuple[str, ...] = ()

    def tolerance_at(self, frequency: float) -> float:
        return self.tolerance(frequency) if callable(self.tolerance) else self.tolerance

    def held(self, frequency: float) -> Array:
        """Return the network at a frequency, or ``network`` where the model does not reach."""
        with suppress(InputError):
            return self.model(frequency)
        return self.network


@dataclass(frozen=True, eq=False)
class Receiver:
    """What follows the tuner: the pad, if there is one, and the radio's input.

    Attributes:
        z: The input impedance at each port; None for 50 ohms.
        model: Gives ``z`` at other frequencies.
        tolerance: The RMS error of each port's reflection.
        gain_db: The radio's gain setting, on which its input may depend.
    """

    z: Array | None = None
    model: Model | None = None
    tolerance: Array | float = 0.0
    gain_db: float | None = None

    def held(self, frequency: float) -> Array:
        """Return the impedance at a frequency, or ``z`` where the model does not reach."""
        with suppress(InputError):
            if self.model is not None:
                return self.model(frequency)
        return np.array([Z0]) if self.z is None else self.z


@dataclass(frozen=True, eq=False)
class Bench:
    """The hardware at one frequency. Every list of loads is in the order of ``paths``.

    Attributes:
        leakage: The RMS amplitude of the signal that gets round the switch, relative to the signal
            under the first load. It counts unless a path disconnects the antennas and so shows it.
        calibrations: What is known of the calibrated ports, in place of the paths' tolerances.
        note: What every estimate is to say about the calibration.
    """

    frequency: float
    paths: Mapping[str, Path] = field(default_factory=dict)
    receiver: Receiver = field(default_factory=Receiver)
    leakage: float = 0.0
    calibrations: Mapping[int, PortModel] = field(default_factory=dict)
    note: str = ""

    @property
    def ports(self) -> int:
        return len(next(iter(self.paths.values())).network) // 2

    @property
    def networks(self) -> dict[str, Array]:
        return {name: path.network for name, path in self.paths.items()}

    @property
    def off_paths(self) -> tuple[str, ...]:
        """The names of the paths that disconnect the antennas."""
        passed = {name: np.linalg.norm(quadrants(s)[2]) for name, s in self.networks.items()}
        return tuple(name for name in passed if passed[name] < OFF_TRANSFER * max(passed.values()))

    @property
    def tolerances(self) -> dict[str, float]:
        """The RMS error of each path's least certain S-parameter."""
        variances = [np.zeros(path.network.shape) for path in self.paths.values()]
        for group in self._network_deviations:
            for index, changes in group.changes.items():
                variances[index] += np.sum(np.abs(changes) ** 2, axis=0)
        return {n: float(np.sqrt(v.max())) for n, v in zip(self.paths, variances, strict=True)}

    def at(self, frequency: float) -> "Bench":
        """Return the bench at a frequency, or raise an InputError that names the unknown part."""

        def evaluate(what: str, model: Model) -> Array:
            try:
                return model(frequency)
            except InputError as error:
                raise InputError(f"{what}: {error}") from None

        paths = {
            name: replace(path, network=evaluate(f"the load '{name}'", path.model))
            for name, path in self.paths.items()
        }
        receiver = self.receiver
        if receiver.model is not None:
            receiver = replace(receiver, z=evaluate("the receiver", receiver.model))
        return replace(self, frequency=frequency, paths=paths, receiver=receiver)

    def with_values(
        self, frequency: float, networks: Mapping[str, Array], z_receiver: Array | None
    ) -> "Bench":
        """Return the bench with these arrays. Those that are not its own count as typed."""
        paths = {}
        for name, network in networks.items():
            path = self.paths.get(name)
            if path is None:
                path = Path(network, typed(network, frequency))
            elif path.network is not network:
                tolerance = self.tolerances[name] if path.circuits else path.tolerance
                path = Path(network, typed(network, frequency), tolerance, one_way=path.one_way)
            paths[name] = path
        receiver = self.receiver
        if z_receiver is not receiver.z:
            model = None if z_receiver is None else typed(z_receiver, frequency)
            receiver = replace(receiver, z=z_receiver, model=model)
        same = (frequency, receiver, *paths.items())
        if same == (self.frequency, self.receiver, *self.paths.items()):
            return self  # It keeps the errors that it has worked out.
        return replace(self, frequency=frequency, paths=paths, receiver=receiver)

    def held(self) -> "Bench":
        """Return the bench that keeps its present values wherever its parts are not known."""
        paths = {name: replace(path, model=path.held) for name, path in self.paths.items()}
        model = self.receiver.model and self.receiver.held
        return replace(self, paths=paths, receiver=replace(self.receiver, model=model))

    def calibrated(self, calibrations: Mapping[int, PortModel]) -> "Bench":
        """Return the bench with some ports, counted from 0, calibrated. Follow it with ``at``."""
        ports = self.ports
        nominal = self.held() if len(calibrations) == ports else self

        def network(name: str, frequency: float) -> Array:
            s = np.array(nominal.paths[name].model(frequency), complex)
            for port, known in calibrations.items():
                two_ports = _calibrated_values(known, frequency)[:-1].reshape(-1, 2, 2)
                s[port::ports, port::ports] = two_ports[list(known.errors.paths).index(name)]
            return s

        def inputs(frequency: float) -> Array:
            model = nominal.receiver.model
            z = np.full(ports, Z0 if model is None else model(frequency), complex)
            for port, known in calibrations.items():
                gamma = _calibrated_values(known, frequency)[-1]
                gamma /= max(abs(gamma) / MOST_REFLECTION, 1)
                z[port] = impedance(gamma)
            return z

        paths = {n: replace(path, model=partial(network, n)) for n, path in self.paths.items()}
        tolerances = self.receiver.tolerance * ~np.isin(range(ports), list(calibrations))
        receiver = replace(self.receiver, model=inputs, tolerance=tolerances)
        return replace(self, paths=paths, receiver=receiver, calibrations=calibrations)

    def loads(self, tuner: Array | None = None) -> tuple[Load, ...]:
        """Return the loads with a tuner's network, or without a tuner."""
        behind = [] if tuner is None else [tuner]
        if tuner is not None and np.abs(quadrants(tuner)[0]).max() > 1e-9:
            self.require_two_way("a tuner")
        if self.receiver.z is not None:
            behind.append(ideal_network(np.diag(self.receiver.z)))
        return tuple(Load.of(cascade(path.network, *behind)) for path in self.paths.values())

    def require_two_way(self, reflector: str) -> None:
        """Refuse paths without S12 and S22, which count once something behind them reflects."""
        if files := dict.fromkeys(name for path in self.paths.values() for name in path.one_way):
            raise InputError(
                f"{', '.join(files)}: S12 and S22 were not measured (a NanoVNA writes zeros "
                f"for them), and {reflector} needs them; {TWO_WAY_ADVICE}"
            )

    def errors(self, loads: Sequence[Load], tuner_error: float = 0.0) -> list[Deviations]:
        """Return what each independent error of the hardware does to its ``loads``.

        The loads say what state the tuner is in. ``tuner_error`` is the RMS error of each of its
        reflections, and that of each of its transfers as a fraction.
        """
        networks = [path.network for path in self.paths.values()]
        z = np.full(self.ports, Z0 if self.receiver.z is None else self.receiver.z)
        # The loads are referred to the receivers' own impedance, and not to 50 ohms.
        passed = 4 * Z0 * z.real / (z + Z0) ** 2
        errors = []
        for cause, changes, circular, ends in self._network_deviations:
            changes = {k: load_changes(networks[k], loads[k], own) for k, own in changes.items()}
            if ends is not None and ends.any():
                behind = receiver_changes(networks, loads, ends / passed)
                changes = {k: own + behind[k] for k, own in changes.items()}
            errors.append(Deviations(cause, changes, circular))
        if tuner_error:
            errors.append(tuner_deviations(networks, loads, tuner_error))
        if np.any(sizes := self.receiver.tolerance / np.abs(passed)):
            errors.append(receiver_deviations(networks, loads, sizes))
        if self.leakage and not self.off_paths:
            errors.append(leakage_deviations(loads, self.leakage))
        return errors

    def linear_errors(self, port: int) -> LinearErrors:
        """Return one port's switch and receiver, with the errors of the switch as its parameters.

        Paths that are not calibrated may also be longer or shorter at either end.
        """
        own = slice(port, None, self.ports)
        two_ports = np.array([path.network[own, own] for path in self.paths.values()])
        if (model := self.calibrations.get(port)) is None:
            errors = PortErrors(self.paths, Receiver(), port, (), self.frequency)
            model = PortModel(errors, errors.prior())
        order = [list(model.errors.paths).index(name) for name in self.paths]
        columns = np.append(4 * np.array(order)[:, None] + np.arange(4), -1)
        deviations = [model.deviations(self.frequency)[:, columns]]
        for index, path in enumerate(() if port in self.calibrations else self.paths.values()):
            turns = np.zeros((2, *two_ports.shape), complex)
            turns[:, index] = 1j * np.array([[[2, 1], [1, 0]], [[0, 1], [1, 2]]]) * two_ports[index]
            radians = _LINE_PER_TOLERANCE * path.tolerance_at(self.frequency)
            deviations += [radians * np.pad(turns.reshape(2, -1), ((0, 0), (0, 1)))] * bool(radians)
        end = 0.0 if self.receiver.z is None else reflection(self.receiver.z[port])
        return LinearErrors(np.append(two_ports, end), np.concatenate(deviations))

    def loads_at_the_limit(self) -> list[tuple[Load, ...]]:
        """Return the loads behind receivers all round the circle of ``LIMIT_SIGMAS`` errors.

        The list is empty if that circle is so small that ``errors`` tells all.
        """
        receiver = self.receiver
        if np.max(receiver.tolerance) < _LINEAR_TOLERANCE:
            return []
        networks = np.array([completed(path.network) for path in self.paths.values()])
        eye = np.eye(self.ports)
        phases = np.exp(2j * np.pi * np.arange(_LIMIT_POINTS) / _LIMIT_POINTS)[:, None, None, None]
        nominal = 0.0 if receiver.z is None else reflection(receiver.z)
        offsets = LIMIT_SIGMAS * receiver.tolerance * phases
        ends = np.kron([[1, 0], [0, 0]], (nominal + offsets) * eye) + np.kron(1 - np.eye(2), eye)
        return [tuple(map(Load.of, each)) for each in cascade(networks, ends)]

    @cached_property
    def _network_deviations(self) -> list[Deviations]:
        groups, circuits = [], {}
        uncalibrated = ~np.isin(range(self.ports), list(self.calibrations))
        for index, (name, path) in enumerate(self.paths.items()):
            if path.circuits:
                circuits[name] = path
            elif tolerance := path.tolerance_at(self.frequency):
                changes = {index: tolerance * unit_deviations(path.network, uncalibrated)}
                groups.append(Deviations("loads", changes, circular=True))
        for port in range(self.ports):
            cause, model = "calibration", self.calibrations.get(port)
            if model is None and circuits:
                errors = PortErrors(circuits, Receiver(), port, (), self.frequency)
                cause, model = "loads", PortModel(errors, errors.prior())
            if model is not None:
                indices = [list(self.paths).index(name) for name in model.errors.paths]
                changes_at_port = model.deviations(self.frequency)
                if cause == "loads":
                    largest = np.linalg.norm(changes_at_port, axis=0).max()
                    changes_at_port *= max(1, largest / _LINEAR_LOAD_ERROR)
                groups.append(port_deviations(cause, changes_at_port, indices, port, self.ports))
        return groups


def _calibrated_values(known: PortModel, frequency: float) -> Array:
    low, high = min(known.errors.frequencies), max(known.errors.frequencies)
    if not low * (1 - CALIBRATION_REACH) <= frequency <= high * (1 + CALIBRATION_REACH):
        made = f"from {low / 1e6:.5g} to " * (high > 1.001 * low) or "at "
        raise InputError(
            f"the calibration was made {made}{high / 1e6:.5g} MHz, and does not hold at "
            f"{frequency / 1e6:.9g} MHz, over {CALIBRATION_REACH:.0%} away"
        )
    return known.values(frequency)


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
