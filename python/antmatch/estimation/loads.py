# SPDX-License-Identifier: GPL-3.0-or-later
"""The loads as the fit takes them: with their errors, and without those that pass nothing."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..bindings._estimation import LoadErrors, Moments, assess, chi_square_limit, fit
from ..checks import check_range
from ..circuit.bench import LIMIT_SIGMAS, OFF_TRANSFER
from ..circuit.networks import Load, pack_loads
from ..circuit.sensitivity import leakage_deviations
from ..circuit.waves import MOST_REFLECTION, largest_gain, make_passive, s_to_z
from ..errors import InputError
from ..link.link import Link
from ..link.wiring import Wiring
from .result import z_errors

_STRAY_SIGMAS = 5.0  # Noise alone shows as stray signal about once in a million estimates.
_BETTER = 1.5  # The factor of variance by which another weighting must win, to be used.
_MISFIT_SIGMAS = 4.5  # As in the fit's own test of the model.
_EXACT_SNR = 1e8
_LIKELY_REFLECTION = 0.75  # A VSWR of 7. Towards an open circuit, Z has no RMS error at all.


def check_tuner_error(tuner_error: float) -> float:
    return check_range("the tuner's error", tuner_error, 0, 1)


class LoadSet:
    """A link's ``loads``, as a tuner makes them, at a frequency.

    What is received under a load that disconnects the antenna got round the switch. It is the same
    under every load, so it is taken from the others. ``tuner_error`` is as in ``Bench.errors``.

    Attributes:
        names: Of the loads that pass signal.
        all_names: Of all of them.
        signs_known: The transfers hold the phases of unknown chains, which settles the signs of
            the antennas' mutual terms.
        hides_signs: They do not, and the tuner's error could make the wrong signs fit better.
    """

    def __init__(
        self,
        link: Link,
        loads: Sequence[Load],
        frequency: float,
        tuner_error: float = 0.0,
        signs_known: bool = False,
    ) -> None:
        self.signs_known = signs_known
        self.hides_signs = bool(
            link.unknown_chains and link.rx_antennas > 1 and tuner_error and not signs_known
        )
        self._packed = pack_loads(loads)
        self.unknown_chains, self._ports = link.unknown_chains, link.rx_antennas
        gains = np.array([largest_gain(load.transfer) for load in loads])
        passing = gains >= OFF_TRANSFER * gains.max()
        passing |= passing.sum() < 2
        passing[0] = True
        self._passing = np.flatnonzero(passing).tolist()
        self._off = np.flatnonzero(~passing).tolist()
        # The most of the antennas' own signal that an off load passes, allowing for mismatch.
        self._leak = (3 * gains[~passing].max(initial=0) / (gains[0] + 1e-100)) ** 2
        self.all_names = link.frame.load_names
        self.names = [self.all_names[index] for index in self._passing]
        with suppress(InputError):  # Then the loads came with the frames, from elsewhere.
            link = link.at(frequency)
        self.is_calibrated = bool(link.bench.calibrations)
        self._errors = link.bench.errors(loads, tuner_error)
        leakage = link.bench.leakage * bool(link.bench.off_paths)
        self._unsubtracted = [leakage_deviations(loads, leakage)] if leakage else []
        is_bare = np.allclose(pack_loads(link.loads()), self._packed)
        self._limits = list(map(pack_loads, link.bench.loads_at_the_limit() if is_bare else ()))
        self._centre = self._packed
        self._errors_of: dict[tuple[int, ...], LoadErrors] = {}  # By the loads that are fitted.

    def across(self, packed: Array) -> "LoadSet":
        """Return these loads as they are at one frequency of the band, or at a stack of them."""
        other = object.__new__(type(self))  # A curve needs many, and copy.copy is slow.
        vars(other).update(vars(self), _packed=packed)
        return other

    def point(self, index: int | Array) -> "LoadSet":
        return self.across(self._packed[index])

    @property
    def passing(self) -> Array:
        """The loads that pass signal, as from ``pack_loads``."""
        return self._packed[..., self._passing, :, :, :]

    @property
    def has_off(self) -> bool:
        return bool(self._off)

    @property
    def switch_together(self) -> bool:
        """Whether each load changes the reflections of all ports by about as much."""
        gammas = self._centre[self._passing, 0]
        changes = np.linalg.svd(gammas[1:] - gammas[0], compute_uv=False)
        return bool(np.all(changes[:, -1] > changes[:, 0] / 2))

    @property
    def off_rows(self) -> Array:
        """The map from all loads' signal to that of those that disconnect the antennas."""
        return self._rows(self._off)

    @property
    def leaks(self) -> bool:
        """Whether the off load passes a little of the antennas' own signal, as a real one does."""
        return bool(self._packed[..., self._off[:1], 1, :, :].any())

    def response(self, s: Array, log_gains: Array) -> Array:
        """Return the (L M, M) matrix from the antennas' source wave to all loads' signal."""
        each = Load(*np.moveaxis(self._packed, -3, 0)).response(s[..., None, :, :])
        return (np.exp(log_gains)[:, None] * each).reshape(*each.shape[:-3], -1, self._ports)

    def response_errors(self, s: Array, log_gains: Array) -> Iterator[tuple[str, Array]]:
        """Yield each cause of the bench's errors, with its (K, L, M, M) real changes of responses.

        Leakage counts even where a load is off, because only the waves' fit can subtract it.
        """
        gamma, transfer = np.moveaxis(self._packed, -3, 0)
        echo = np.linalg.inv(np.eye(self._ports) - s @ gamma)
        for cause, changes, circular, _ in [*self._errors, *self._unsubtracted]:
            total = np.zeros((len(next(iter(changes.values()))), *echo.shape), complex)
            for load, own in changes.items():
                passed = own[:, 1] + transfer[load] @ echo[load] @ s @ own[:, 0]
                total[:, load] = passed @ echo[load] + own[:, 2]
            total *= np.exp(log_gains)[:, None]
            yield cause, np.concatenate([total, 1j * total]) / np.sqrt(2) if circular else total

    def cleaner(
        self, s: Array | None, log_gains: Array, used: Sequence[int] | None = None
    ) -> Array:
        """Return the map from all loads' signal to that of the ``used``, less what is stray.

        What the antennas ``s`` leak through the off load is no stray.
        """
        used = self._passing if used is None else used
        if not self._off:
            return self._rows(used)
        stray, first = self._rows(self._off[:1]), self._rows([0])
        if s is not None and self.leaks:
            response = self.response(s, log_gains)
            leak = stray @ response @ np.linalg.pinv(first @ response)
            stray = np.linalg.pinv(np.eye(self._ports) - leak) @ (stray - leak @ first)
        return self._rows(used) - np.concatenate([stray] * len(used), axis=-2)

    def assess(self, moments: Moments, without: int | None = None) -> Any:
        """Fit, add up the errors, and test the model and the switch. ``verdict.judge`` reads this.

        ``without`` leaves out one of ``names``.
        """
        used = [load for index, load in enumerate(self._passing) if index != without]
        if len(used) == len(self._packed):
            return self._assess(moments, used, None)
        result = self._assess(moments, used, self.cleaner(None, np.zeros(0), used))
        if result.rank and self.leaks and np.isfinite(result.s).all():
            result = self._assess(moments, used, self.cleaner(result.s, result.log_gains, used))
        return result

    def reweighted(self, moments: Moments, assessment: Any) -> Any:
        """Return the fit that trusts each load as far as it is known, if that is clearly better.

        With spare loads, one whose parts are poorly known would otherwise spoil the others. So
        the loads' errors are added to the noise, and the true noise's part of the new fit's error
        is the slope of that by the noise's level.
        """
        if len(self.names) < 3 or not (
            self._errors and assessment.rank and np.isfinite(assessment.s).all()
        ):
            return assessment
        signal, true_noise = moments.covariance - moments.noise, moments.noise / moments.snapshots
        other = assessment
        for _ in range(2):  # The first fit may be far off, and the errors depend on the antennas.
            noise = true_noise + self._error_covariance(signal, other)
            other = self.assess(moments.with_signal(signal + noise, 1, noise, 0.0))
            if other.rank < assessment.rank or not np.isfinite(other.s).all():
                return assessment
        response = self.response(other.s, other.log_gains)
        if not _is_within_errors(signal, other.rank, response, noise):
            return assessment
        projected = response @ np.linalg.pinv(response)
        exact = projected @ signal @ hermitian(projected)
        less, more = (
            self.assess(Moments(exact + each, 1, each)).errors
            for each in (noise, noise + true_noise)
        )
        if not (less and more):
            return assessment
        motion = {cause: part for cause, part in assessment.errors.items() if cause == "motion"}
        other.errors = (
            other.errors | motion | {"noise": psd_power(more["noise"] - less["noise"], 1)}
        )
        other.unmoved = assessment.unmoved
        before, after = (
            sum(
                part.trace()
                for cause, part in [*each.errors.items(), *each.load_errors.items()]
                if cause != "receiver"
            )
            for each in (assessment, other)
        )
        return (
            other
            if other.fits and (_BETTER * after < before or not assessment.fits)
            else assessment
        )

    def stated_errors(self, assessment: Any) -> dict[str, Array]:
        """Return, by cause, the covariances of S that are allowed for and not measured.

        Behind a shunt probe, a poor radio makes a high impedance look like a match, and the slope
        at that match is no measure of it. So the antenna is fitted again behind each of
        ``Bench.loads_at_the_limit``, and the receiver's part is raised to what that does to Z.
        """
        stated: dict[str, Array] = assessment.load_errors
        if not (self._limits and "receiver" in stated):
            return stated
        s, ports = assessment.s, self._ports
        signal = self.across(self._centre).response(s, np.zeros(ports))
        signal = self._rows(self._passing) @ signal
        exact = (_EXACT_SNR * signal @ hermitian(signal))[None]
        fits = [
            fit(exact, 1, loads[self._passing], np.ones(len(signal)), self.unknown_chains)[0][0]
            for loads in self._limits
        ]
        z, limit = s_to_z(s), max(_LIKELY_REFLECTION, float(largest_gain(s)))
        changes = np.diagonal(s_to_z(make_passive(np.array(fits), limit)) - z, axis1=1, axis2=2)
        whole = np.sum(np.abs(changes) ** 2) / len(fits) / LIMIT_SIGMAS**2
        first_order = np.sum(z_errors(z, stated["receiver"]).diagonal() ** 2) + 1e-100
        return stated | {"receiver": stated["receiver"] * max(whole / first_order, 1)}

    def stray_db(self, moments: Moments) -> float | None:
        """Return what an ``off`` load receives against the first load, if it clearly does."""
        if not self._off:
            return None
        power, noise = (
            matrix.diagonal().real.reshape(-1, self._ports).sum(axis=1)[[self._off[0], 0]]
            for matrix in (moments.covariance, moments.noise)
        )
        stray, signal = power - noise
        stray -= self._leak * signal
        if stray < _STRAY_SIGMAS * noise[0] / np.sqrt(moments.snapshots) or signal <= 0:
            return None
        return float(10 * np.log10(stray / signal))

    def suspects(self, moments: Moments) -> list[str]:
        """Return the loads without any one of which the others agree."""
        if len(self.names) < 3:
            return []
        others = [self.assess(moments, index) for index in range(len(self.names))]
        agree = [other.rank and other.fits and not other.strained for other in others]
        return [name for name, agreed in zip(self.names, agree, strict=True) if agreed]

    def miswirings(self, moments: Moments, assessment: Any) -> list[Wiring]:
        """Return the other wirings under which a passive antenna explains data that do not fit."""
        mirror = self.across(self._packed.conj())
        mirror._errors_of = {}
        mirror._errors = [
            group._replace(changes={load: own.conj() for load, own in group.changes.items()})
            for group in self._errors
        ]
        found = []
        for wiring in Wiring.mistakes(len(self.all_names)):
            rows = self.cleaner(None, np.zeros(0)) @ self._rows(wiring.order).T
            other = (mirror if wiring.inverted else self)._assess(moments, self._passing, rows)
            if _explains(other, assessment):
                found.append((other.strained, wiring))
        return [wiring for strained, wiring in found if strained == min(found)[0]]

    def needs_unknown_chains(self, moments: Moments, assessment: Any) -> bool:
        """Whether receive channels of unequal gain explain data that do not fit."""
        free = self.across(self._packed)
        free.unknown_chains = True
        is_new = self._ports > 1 and not self.unknown_chains
        return is_new and _explains(free.assess(moments), assessment)

    def expected_errors(self, s: Array, snr: float = _EXACT_SNR) -> dict[str, float]:
        """Return, by cause, the RMS fraction by which the impedance of antennas would be off.

        ``snr`` is that of the whole measurement under the first load.
        """
        signal = self.response(s, np.zeros(self._ports))
        signal *= np.sqrt(snr * self._ports) / np.linalg.norm(signal[: self._ports])
        noise = np.eye(len(signal))
        found, z = self.assess(Moments(signal @ hermitian(signal) + noise, 1, noise)), s_to_z(s)
        return {
            cause: float(np.linalg.norm(z_errors(z, covariance)) / np.linalg.norm(z))
            for cause, covariance in (found.errors | found.load_errors).items()
        }

    def _error_covariance(self, signal: Array, assessment: Any) -> Array:
        """Return what the loads' errors add to one vector of the signal, outside its subspace."""
        antennas = assessment.s, assessment.log_gains
        response = self.response(*antennas)
        inverse = np.linalg.pinv(response)
        waves = psd_power(inverse @ signal @ hermitian(inverse) / assessment.rank, 0.5)
        outside, total = np.eye(len(signal)) - response @ inverse, np.zeros_like(signal)
        for cause, changes in self.response_errors(*antennas):
            if cause != "receiver":  # That one only passes for another antenna.
                errors = outside @ changes.reshape(-1, *response.shape) @ waves
                total += np.sum(errors @ hermitian(errors), axis=0)
        return total

    def _rows(self, loads: Sequence[int]) -> Array:
        size = self._packed.shape[-4] * self._ports
        by_load = np.eye(size, dtype=complex).reshape(-1, self._ports, size)
        return by_load[list(loads)].reshape(-1, size)

    def _assess(self, moments: Moments, used: list[int], rows: Array | None) -> Any:
        if (key := tuple(used)) not in self._errors_of:
            self._errors_of[key] = LoadErrors([group[:3] for group in self._errors], used)
        return assess(
            moments,
            self._packed[used],
            self.unknown_chains,
            rows,
            self._errors_of[key],
            self.signs_known,
        )


def _explains(other: Any, assessment: Any) -> bool:
    inside = other.rank and largest_gain(other.s) < MOST_REFLECTION
    return bool(inside and other.fits and not (other.strained and assessment.fits))


def _is_within_errors(signal: Array, rank: int, response: Array, errors: Array) -> bool:
    """Whether errors of this covariance explain how far the signal lies outside a response."""
    powers, directions = np.linalg.eigh(signal)
    whiten, (size, ports) = psd_power(errors, -0.5), response.shape
    outside = np.linalg.qr(whiten @ response, mode="complete")[0][:, ports:]
    misses = hermitian(outside) @ whiten @ directions[:, -rank:]
    misfit = np.sum(np.abs(misses) ** 2 * powers[-rank:])
    return bool(misfit < chi_square_limit(rank * (size - ports), _MISFIT_SIGMAS))
