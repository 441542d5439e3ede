# SPDX-License-Identifier: GPL-3.0-or-later
"""Calibrate one port from measurements of known source impedances, the calibration standards.

The parts list is the prior, so one standard is enough. If the bench is further off than its
tolerances, the prior is widened by as much as the measurements ask for. Three different standards
then fix any loads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..circuit.bench import PICKUP, Bench, Receiver
from ..circuit.coupled import network_of
from ..circuit.parts import WIRE, Block
from ..circuit.port_errors import LOAD_DELAY, PortErrors, PortModel, SmoothCurves
from ..circuit.tuner_models import Ladder, ladder
from ..circuit.waves import MOST_PASSIVE_GAIN, reflection
from ..errors import InputError
from ..estimation.loads import LoadSet
from ..link.link import Link
from ..measure.statistics import Measurement
from .joint import JointFit, Observation
from .subspace import Subspace, chi_square_limit
from .tuner_errors import TunerErrors

STANDARD_TOLERANCE = 0.007
"""The RMS error of a standard's reflection. A 20 dB attenuator lets 0.005 of a typical antenna's
through, and has about as much of its own."""
MAX_RESIDUAL = 0.05
"""The fraction by which a standard may be measured off in another state of the tuner."""
MAX_UNCERTAINTY = 0.5
"""With more, as a fraction of Z, a calibration is no better than the parts list."""
MAX_PARAMETERS = 1200
"""Of one port. The fit then takes about a minute, and its covariance 2 MB in the file."""

_RESTARTS = 3
_FALSE_ALARM = 1e-3
_STRAINED = 0.3  # With a misfit that chance gives less often, wider tolerances are tried.
_SLACKS = (0.01, 0.03, 0.1, 0.3, 1.0)
_SLACK_UNCHECKED = 0.03  # The most that is accepted from fewer than three different standards.
_DIFFERENT = 0.1  # The distance on the Smith chart from which two standards count as different.
_UNKNOWN_STANDARD = 0.3  # The RMS error of one that is not what it is said to be.
_DECISIVE = 9.2  # A difference in deviance: odds of 100 to 1.
_WORTH_WIDENING = 1.0  # A difference in deviance too. By judgement.
_MOST_REORDERED = 3  # With more standards, only pairs are exchanged.
_MOST_COUPLING = 0.01
_TEST_ANTENNAS = np.outer(0.5 * np.sqrt([1 / 6, 1 / 2, 5 / 6]), 1j ** (np.arange(8) / 2)).ravel()


class CalibrationError(Exception):
    """The signals allow no calibration. ``status`` is a short name for the cause."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Standard(NamedTuple):
    """A known impedance, and what the receivers got from it.

    Attributes:
        name: That of its recording.
        z: Gives the impedance in ohms at a frequency.
        state: That of the port's tuner, or None at rest.
        tolerance: The RMS error of its reflection.
    """

    name: str
    z: Callable[[float], complex]
    measurements: Sequence[Measurement]
    state: int | None = None
    tolerance: float = STANDARD_TOLERANCE


class PortTuner(NamedTuple):
    """The tuner behind the switch, its state at rest, and the fraction by which parts are off."""

    circuit: Ladder
    rest: int = 0
    tolerance: float = 0.0

    @classmethod
    def fixed(
        cls, frequency: float, two_port: Callable[[float], Array] = lambda _: WIRE[0]
    ) -> "PortTuner":
        """Return a tuner that stays at rest, by default a plain wire."""
        return cls(ladder([Block("", cache(two_port))], frequency, 1, reversible=True))


@dataclass(frozen=True, eq=False)
class PortCalibration:
    """One port's switch and receiver, as its standards have shown them.

    Attributes:
        residual: The RMS fraction by which the standards, measured with the result, miss their
            stated impedances.
        uncertainty: The RMS fraction by which the calibration's own error moves an impedance with
            a VSWR of up to 3.
        slack: The RMS error of an S-parameter by which the setup's tolerances had to be widened.
        scales: The factor on each part of the tuner's circuit.
        tuner_residual: As ``residual``, for the standards in other states, if there were any.
    """

    model: PortModel
    residual: float | None = None
    uncertainty: float = 0.0
    slack: float = 0.0
    scales: tuple[float, ...] = ()
    tuner_residual: float | None = None


def check_port(bench: Bench, port: int) -> None:
    """Refuse loads that couple a port, counted from 0, to others."""
    own = np.arange(2 * bench.ports) % bench.ports == port
    for name, network in bench.networks.items():
        if np.abs(network[np.not_equal.outer(own, own)]).max(initial=0) > _MOST_COUPLING:
            raise InputError(
                f"the load '{name}' couples port {port + 1} to others; "
                "only loads that act on each port separately can be calibrated"
            )


def check_standard(z: complex) -> None:
    """Refuse a source impedance that next to no signal comes out of."""
    if not (0 < z.real < 1e9 and abs(z.imag) < 1e9 and abs(reflection(z)) < 0.999):
        raise InputError(
            f"{z:.4g} ohms cannot serve as a standard: its resistance must be positive, and it "
            "must not be close to an open or a short"
        )


def calibrate_port(
    link: Link, port: int, standards: Sequence[Standard], tuner: PortTuner | None = None
) -> PortCalibration:
    """Fit a port of the link's bench, counted from 0, or raise a CalibrationError."""
    problem = PortProblem(link, port, standards, tuner)
    problem.check_switching()
    fit, slack = problem.solve(standards), 0.0
    if not _explains(fit):
        fit.solve(restarts=_RESTARTS)  # At UHF, the lines' delays can lead it to a wrong minimum.
    if not _explains(fit, _STRAINED):
        for wider in _SLACKS:
            other = problem.solve(standards, wider)
            if not _explains(fit) or other.deviance < fit.deviance - _WORTH_WIDENING * (not slack):
                fit, slack = other, wider
            elif other.deviance > fit.deviance + _WORTH_WIDENING:
                break
    if slack:
        _check_rivals(problem, standards, fit, slack)
    return problem.result(fit, slack)


class PortProblem:
    """The measurements of one port, which can be fitted under several assumptions."""

    def __init__(
        self, link: Link, port: int, standards: Sequence[Standard], tuner: PortTuner | None
    ) -> None:
        check_port(bench := link.bench, port)
        frequencies = sorted({m.frequency for each in standards for m in each.measurements})
        self.errors = PortErrors(bench.paths, bench.receiver, port, frequencies, frequencies[-1])
        if len(self.errors.names) > MAX_PARAMETERS:
            raise InputError(
                f"the band needs {len(self.errors.names)} parameters, and the limit is "
                f"{MAX_PARAMETERS}; calibrate it in narrower parts"
            )
        own = slice(port, None, bench.ports)
        networks = {name: network[own, own] for name, network in bench.networks.items()}
        self._link = Link(frequencies[0], link.sample_rate, link.frame, networks)
        self._tuner = tuner or PortTuner.fixed(link.frequency)
        self._tuner_errors = TunerErrors(self._tuner.circuit)
        self._standards = standards
        self._subspaces = [_subspaces(each, bench, port) for each in standards]

    def check_switching(self) -> None:
        """Refuse measurements in which all loads give the same signal."""
        unchanged = np.ones((len(self._link.networks), 1))
        if all(
            subspace.misfit(unchanged, slack=0.01) < chi_square_limit(subspace.equations, 1e-6)
            for each in self._subspaces
            for subspace in each.values()
        ):
            raise CalibrationError(
                "switch-stuck", "The signal does not change with the load. Check the switch."
            )

    def solve(self, standards: Sequence[Standard], slack: float = 0.0) -> JointFit:
        """Fit the measurements, if they are those of these standards."""
        tuner = self._tuner_errors.prior(self._tuner.tolerance)
        is_value = [name.endswith(".value") for name in self._tuner_errors.spread]
        priors = [tuner._replace(covariance=tuner.covariance * is_value), self.errors.prior(slack)]
        fit = JointFit(self._link, self._tuner_errors, priors, [self.errors], self._tuner.rest)
        for number, standard in enumerate(standards):
            subspaces = self._subspaces[number]
            curves = SmoothCurves(list(subspaces), LOAD_DELAY)
            mixings = standard.tolerance / np.sqrt(2) * curves.real_form(np.array(list(subspaces)))
            state = (self._tuner.rest if standard.state is None else standard.state,)
            for (frequency, subspace), mixing in zip(subspaces.items(), mixings, strict=True):
                known = np.array([reflection(standard.z(frequency))], complex).view(float)
                fit.observations.append(
                    Observation(state, subspace, number, np.inf, frequency, known, mixing)
                )
        fit.solve()
        return fit

    def result(self, fit: JointFit, slack: float) -> PortCalibration:
        """Return a fit as a calibration, or refuse one that no passive bench can have."""
        model = PortModel(self.errors, fit.switch_posterior(0))
        tuner = fit.tuner_posteriors()[0].mean
        bench = replace(self._link.bench, receiver=Receiver()).calibrated({0: model})
        misses: dict[bool, list[float]] = {True: [], False: []}
        uncertainties = []
        for number, seen in enumerate(fit.observations):
            link = self._link.on(bench.at(seen.frequency))
            where = np.array([seen.state]), tuner[None, None], np.array([seen.frequency])
            loads = link.loads(network_of(self._tuner_errors.chains(*where)[0]))
            stated = self._standards[seen.antenna].z(seen.frequency)
            at_rest = seen.state[0] == self._tuner.rest
            misses[at_rest].append(abs(seen.subspace.fit(loads).z.item() / stated - 1))
            if max(abs(load.gamma.item()) for load in loads) > MOST_PASSIVE_GAIN:
                raise CalibrationError("model-mismatch", f"No passive loads fit. {_CHECK}")
            if at_rest and not number % (len(fit.observations) // 8 + 1):
                uncertainties.append(_uncertainty(LoadSet(link, loads, seen.frequency)))
        residual, uncertainty = _rms(misses[True]), _rms(uncertainties)
        tuner_residual = _rms(misses[False]) if misses[False] else None
        if not uncertainty <= MAX_UNCERTAINTY:
            raise CalibrationError(
                "low-snr",
                f"The calibration would be uncertain by {uncertainty:.0%}. Use standards that lie "
                "further apart on the Smith chart, a stronger signal or longer recordings.",
            )
        if tuner_residual is not None and not tuner_residual <= MAX_RESIDUAL:
            raise CalibrationError(
                "model-mismatch", f"The tuner's residual is {tuner_residual:.1%}. {_CHECK_TUNER}"
            )
        scales = self._tuner_errors.scales(tuner) if self._tuner.tolerance else ()
        return PortCalibration(model, residual, uncertainty, slack, scales, tuner_residual)


_CHECK = (
    "Check each standard's impedance, that it goes with its recording, and that no signal leaks "
    "in past it."
)
_CHECK_TUNER = (
    "Check each recording's codes, and add what is missing to the tuner's 'circuit', such as "
    "stray capacitance."
)


def _subspaces(standard: Standard, bench: Bench, port: int) -> dict[float, Subspace]:
    """Return one port's signal by frequency, less what a load that is off shows as leakage."""
    rows = np.eye(len(bench.paths) * bench.ports)[port :: bench.ports]
    is_off = np.isin(list(bench.paths), bench.off_paths[:1])
    # What leaks round the switch from the standard itself is part of the loads that are fitted.
    pickup = min(bench.leakage, PICKUP) * (not bench.off_paths)
    found = {}
    for measurement in standard.measurements:
        own = measurement.with_faults_as_noise().mapped(rows - is_off @ rows)
        picked_up = pickup**2 * own.snapshots * own.covariance[0, 0].real  # Taken as white.
        more = np.diag(is_off * measurement.mapped(rows).noise.diagonal() + picked_up)
        own = own._replace(covariance=own.covariance + more, noise=own.noise + more)
        if subspace := Subspace.of(own, 1):
            found[measurement.frequency] = subspace
    if not found:
        raise CalibrationError(
            "low-snr", f"{standard.name}: the signal is too weak. Check the port's number."
        )
    return found


def _explains(fit: JointFit, false_alarms: float = _FALSE_ALARM) -> bool:
    equations = sum(seen.subspace.equations for seen in fit.observations)
    return fit.misfit < chi_square_limit(equations, false_alarms)


def _check_rivals(
    problem: PortProblem, standards: Sequence[Standard], fit: JointFit, slack: float
) -> None:
    """Refuse if a mistake with the standards is a better explanation than a bench that is off."""
    at_rest = [k for k, standard in enumerate(standards) if standard.state is None]
    frequency = fit.observations[0].frequency
    stated = [reflection(standards[k].z(frequency)) for k in at_rest]
    different = sum(all(abs(a - b) > _DIFFERENT for b in stated[:k]) for k, a in enumerate(stated))
    if different > 3 and _explains(fit):  # Three fit any loads, and the others have checked them.
        return
    rivals: dict[str, list[Standard]] = {}
    for order in _other_orders(at_rest):
        rival = list(standards)
        for place, other in order.items():
            rival[place] = standards[place]._replace(z=standards[other].z)
        swaps = (f"{standards[a].name} that of {standards[b].name}" for a, b in order.items())
        rivals[f"The standards are in the wrong order: give {', and '.join(swaps)}."] = rival
    for place in at_rest if len(at_rest) > 1 else ():
        rival = list(standards)
        rival[place] = standards[place]._replace(tolerance=_UNKNOWN_STANDARD)
        rivals[f"The standard of {standards[place].name} contradicts the others."] = rival
    for less in (0, slack / 3):
        solved = {message: problem.solve(rival, less) for message, rival in rivals.items()}
        if fits := [(own.deviance, message) for message, own in solved.items() if _explains(own)]:
            break
    deviance, message = min(fits, default=(np.inf, ""))
    if deviance < (fit.deviance - _DECISIVE if _explains(fit) else np.inf):
        also = {other for value, other in fits if value < deviance + _DECISIVE} - {message}
        raise CalibrationError("model-mismatch", " Or else: ".join([message, *sorted(also)]))
    if not _explains(fit):
        advice = _CHECK if len(at_rest) == len(standards) else f"{_CHECK} {_CHECK_TUNER}"
        raise CalibrationError("model-mismatch", f"The standards contradict each other. {advice}")
    if different < 3 and slack > _SLACK_UNCHECKED:
        raise CalibrationError(
            "model-mismatch",
            f"The loads are about {slack:.2g} off the setup's in their S-parameters, or a standard "
            "is not what it is said to be. Correct that, or use three different standards.",
        )


def _other_orders(places: Sequence[int]) -> list[dict[int, int]]:
    """Return, for each other order, the places that change and where their values come from."""
    if len(places) > _MOST_REORDERED:
        return [{a: b, b: a} for a, b in combinations(places, 2)]
    _, *orders = permutations(places)
    return [{a: b for a, b in zip(places, order, strict=True) if a != b} for order in orders]


def _uncertainty(loads: LoadSet) -> float:
    errors = map(loads.expected_errors, _TEST_ANTENNAS.reshape(-1, 1, 1))
    return _rms([own.get("calibration", 0.0) for own in errors])


def _rms(values: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
