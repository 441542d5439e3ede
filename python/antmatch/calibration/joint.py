# SPDX-License-Identifier: GPL-3.0-or-later
"""The one fit of the hardware: the bench's parameters and the antennas, to several measurements.

One measurement cannot tell an error of the bench from the antenna. Several can, if the antenna
stays the same while the tuner changes, or if it is a calibration standard. The unknowns, each with
a Gaussian prior, are:

- each port's tuner (``TunerErrors``), its switch and receiver (``PortErrors``), and its gain;
- for each state that a tuner has been in, a small deviation of its own, for all that those lack;
- a scattering matrix for each stretch of time in which the antenna did not change. A standard is
  an antenna with a tight prior.

The fit is the posterior's mode, and its error the curvature there (Laplace's approximation).
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import itemgetter

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..circuit.coupled import CoupledTuner, network_of, terminations
from ..circuit.networks import Load, cascade, ideal_network
from ..circuit.port_errors import Distribution, LinearErrors, PortErrors
from ..circuit.tuner import State
from ..circuit.tuner_models import AnyTuner
from ..circuit.waves import Z0, impedance, reflection
from ..estimation.result import from_parameters, to_parameters
from ..link.link import Link
from .subspace import Subspace
from .tuner_errors import OUTPUT, TunerErrors

DEVIATION = 0.004
"""The RMS size of a state's own deviation at first: about what a calibrated VNA leaves."""
_OWN = np.array([2, 1, 1, 1])  # Of each of OUTPUT, for equal effects on reflection and transfer.
_MATCHED_GAIN, _UNKNOWN_GAIN = (1e-6, 1e-6), (1.0, 4.0)  # RMS nepers and radians.
_DECISIVE = 24  # In chi-square: odds of 160,000 to 1 settle a sign, as in the estimator's fit.
_PASSIVE, _SOFTNESS = 0.995, 0.003  # Where a reflection begins to count against a fit, how fast.
_DRIFT = 0.01  # The fraction of the first spread that ``fold`` adds, so that learning never ends.
_STEP = 1e-6


@dataclass(eq=False)
class Observation:
    """A measurement in one state of the tuner.

    Attributes:
        antenna: The number of the stretch of time, or of the standard.
        power_error: The RMS fraction by which the incident power may differ from the one before.
        frequency: In hertz; 0 for the link's.
        known, mixing: For a standard, ``to_parameters`` of its stated scattering matrix, and the
            map to the error of that from its own unknowns.
    """

    state: State
    subspace: Subspace
    antenna: int
    power_error: float = np.inf
    frequency: float = 0.0
    known: Array | float = 0.0
    mixing: Array | None = None


class JointFit:
    """Change ``observations`` and ``deviation``, and call ``solve``.

    Args:
        priors: Those of each port's tuner, and then those of the ``switches``.
        switches: One for each port, or none if the link's own are to be taken as exact.
        exact_state: One that is to have no deviation of its own.

    Attributes:
        misfit: The chi-square of the last solution, priors included.
        signs_known: The signs of the antennas' mutual terms are. With unknown chains, only a tuner
            that couples the ports shows them, and only over several states.
    """

    _x: Array
    _antennas_at: int

    def __init__(
        self,
        link: Link,
        errors: TunerErrors,
        priors: Sequence[Distribution],
        switches: Sequence[PortErrors | LinearErrors] = (),
        exact_state: int | None = None,
    ) -> None:
        from scipy.linalg import block_diag

        ports = link.rx_antennas
        self.link = link
        self.errors = errors
        self.observations: list[Observation] = []
        self.deviation = DEVIATION
        self.ends = reflection(
            np.full(ports, Z0 if link.z_receiver is None else link.z_receiver, complex)
        )
        self._networks = np.array([link.networks[name] for name in link.frame.load_names], complex)
        self._is_coupled = isinstance(errors.tuner, CoupledTuner)
        self.signs_known = not link.unknown_chains
        self._switches = switches
        self._exact_state = exact_state
        self._groups = _slices(0, [len(prior.mean) for prior in priors])
        # The unknowns that last: those of the priors, then the gains' logarithms, re and im.
        gain = np.tile(_UNKNOWN_GAIN if link.unknown_chains else _MATCHED_GAIN, ports)
        self._mean = np.concatenate([*(prior.mean for prior in priors), np.zeros(2 * ports)])
        self._first = block_diag(*(p.covariance for p in priors), np.diag(gain**2))
        self._root = psd_power(self._first, 0.5)
        self._forget_observations()

    def solve(self, restarts: int = 0) -> None:
        """Fit from the last solution, and from ``restarts`` other starts."""
        from scipy.optimize import minimize

        self._arrange()
        if not self.observations:
            return self._forget_observations()
        last: dict[bytes, tuple[Array, Array]] = {}

        def linear(x: Array) -> tuple[Array, Array]:
            if x.tobytes() not in last:
                last.clear()
                last[x.tobytes()] = self._linearise(x)
            return last[x.tobytes()]

        def cost(x: Array) -> tuple[float, Array]:
            residual, slopes = linear(x)
            return float(residual @ residual + x @ x) / 2, residual @ slopes + x

        def curvature(x: Array) -> Array:
            return linear(x)[1].T @ linear(x)[1] + np.eye(len(x))

        def descend(x: Array) -> tuple[float, Array, Array]:
            # least_squares would factorise the tall Jacobian in each step: ten times as slow.
            options = {"gtol": 0.3, "maxiter": 40}
            with np.errstate(all="ignore"), suppress(ValueError):  # A wild start can overflow.
                fit = minimize(
                    cost, x, jac=True, hess=curvature, method="trust-exact", options=options
                )
                return 2 * fit.fun, fit.x, np.linalg.cholesky(curvature(fit.x))
            return np.inf, self._x, np.eye(len(x))

        starts, rng = [self._x], np.random.default_rng(len(self.observations))
        for k in range(restarts):
            starts.append(self._x.copy())
            starts[-1][: self._antennas_at] = 0
            hardware = len(self._mean) - 2 * len(self.ends)
            starts[-1][:hardware] = min(k, 1) * rng.normal(0, 0.7, hardware)
            starts[-1][hardware : len(self._mean)] = self._x[hardware : len(self._mean)]
            for antenna, at in self._antennas.items():
                starts[-1][at] = self._guess(antenna, starts[-1])
        best = min(map(descend, starts), key=itemgetter(0))
        self._x = best[1]
        if self._is_coupled and self.link.unknown_chains and (restarts or not self.signs_known):
            margins = []
            for port in range(1, len(self.ends)):
                best, other = sorted([best, descend(self._flipped(port))], key=itemgetter(0))
                self._x = best[1]
                margins.append(other[0] - best[0])
            self.signs_known = len(self.observations) > 1 and min(margins) > _DECISIVE
        self.misfit, self._spread = best[0], np.linalg.inv(best[2])

    @property
    def deviance(self) -> float:
        """-2 log of the measurements' probability, less a constant. It compares two priors."""
        return float(self.misfit - 2 * np.log(self._spread.diagonal()).sum())

    def draws(self, count: int, scale: float) -> Array:
        """Return the solution and ``count`` others whose errors are ``scale`` times the likely."""
        normal = np.random.default_rng(0).standard_normal((count, len(self._x)))
        return np.vstack([self._x, self._x + scale * normal @ self._spread])

    def axes(self, scale: float) -> Array:
        """Return the solution, and then moved by ``scale`` times each independent error."""
        return np.vstack([self._x, self._x + scale * self._spread])

    def antenna(self, x: Array | None = None, seen: Observation | None = None) -> Array:
        """Return the scattering matrix that was seen, or the latest, for (..., unknowns) ``x``."""
        seen = seen or self.observations[-1]
        own = (self._x if x is None else x)[..., self._antennas[seen.antenna]]
        return from_parameters(seen.known + own @ self._mixing(seen).T, len(self.ends))

    def gains(self, x: Array | None = None) -> Array:
        """Return the receive channels' gains."""
        logarithms = self._lasting(self._x if x is None else x)[..., -2 * len(self.ends) :]
        return np.exp(logarithms[..., ::2] + 1j * logarithms[..., 1::2])

    def chains(self, states: Array, x: Array | None = None) -> Array:
        """Return the tuner's (..., n, 2M, 2M) chain matrices in (n, M) states."""
        return self.errors.chains(states, self._parameters(states, self._x if x is None else x))

    def model(self) -> AnyTuner:
        """Return the tuner in all of its states, without their own deviations."""
        lasting = self._lasting(self._x)
        return self.errors.model(np.array([lasting[own] for own in self._groups[: len(self.ends)]]))

    def network(self, state: State, prior: bool = False) -> Array:
        """Return the (2M, 2M) network of a state, or with ``prior`` the one that was assumed."""
        return network_of(self.chains(np.array([state]), self._x * (not prior))[0])

    def switch(self, x: Array) -> tuple[Array, Array]:
        """Return the switch's (..., L, 2M, 2M) networks, and the receivers' reflections."""
        ports, here = len(self.ends), np.array([self.link.frequency])
        networks = np.tile(self._networks, (*x.shape[:-1], 1, 1, 1))
        ends = np.tile(self.ends, (*x.shape[:-1], 1))
        for port, switch in enumerate(self._switches):
            errors = (
                self._lasting(x)[..., None, self._groups[ports + port]] @ switch.mixing(here)[0].T
            )
            values = switch.evaluate(here, errors)[..., 0, :]
            networks[..., port::ports, port::ports] = values[..., :-1].reshape(
                *x.shape[:-1], -1, 2, 2
            )
            ends[..., port] = values[..., -1]
        return networks, ends

    def loads(self, state: State, prior: bool = False) -> tuple[Load, ...]:
        """Return the loads in a state, without the receive channels' gains."""
        networks, ends = self.switch(self._x * (not prior))
        receivers = ideal_network(np.diag(impedance(ends)))
        return tuple(map(Load.of, cascade(networks, self.network(state, prior), receivers)))

    def departure(self) -> tuple[float, float]:
        """Return the chi-square of the tuner's solution against its prior mean, and its terms."""
        own, gains = np.arange(self._antennas_at), 2 * len(self.ends)
        own = np.delete(own, np.arange(len(self._mean) - gains, len(self._mean)))
        covariance = self._spread[:, own].T @ self._spread[:, own]
        square = self._x[own] @ np.linalg.solve(covariance, self._x[own])
        return float(square), float(len(own) - covariance.trace())

    def terminations(self, state: State, x: Array | None = None) -> tuple[Array, Array]:
        """Return the (..., M, M) reflection behind the switch, and the transfer from there."""
        x = self._x if x is None else x
        gamma, transfer = terminations(
            self.chains(np.array([state]), x)[..., 0, :, :], self.switch(x)[1]
        )
        return gamma, self.gains(x)[..., None] * transfer

    def error(self, state: State) -> float:
        """Return the largest RMS error of a state's reflections, and of its transfers' ratios."""
        gamma, transfer = self.terminations(state, self.axes(_STEP))
        eye, is_matched = np.eye(len(state)), not self.link.unknown_chains
        ratios = (transfer[1:] - transfer[0]) @ np.linalg.pinv(transfer[0])
        ratios -= eye * (
            ratios.trace(0, 1, 2)[:, None, None] / len(state) if is_matched else ratios
        )
        largest = np.linalg.norm(np.hstack([gamma[1:] - gamma[0], ratios]), axis=0).max() / _STEP
        unseen = any(key not in self._deviations for key in self.errors.keys(state))
        # Antennas whose mutual terms have the other sign act as the tuner's would with theirs.
        flipped = 2 * np.abs(gamma[0] * (1 - eye)).max() * (not self.signs_known)
        return min(float(np.linalg.norm([largest, 2 * unseen * self.deviation, flipped])), 1.0)

    def response(self, state: State) -> Array:
        """Return the (L M, M) matrix from the latest antenna's waves to the receivers."""
        gamma, transfer = self.terminations(state)
        ports = len(state)
        waves = _waves(self.switch(self._x)[0], _around(self.antenna()[None], gamma[None]))[0]
        return (transfer @ waves[:, ports:, :ports]).reshape(-1, ports)

    def tuner_posteriors(self) -> list[Distribution]:
        """Return what is known of each port's tuner."""
        mean, covariance = self._posterior()
        tuners = self._groups[: len(self.ends)]
        return [Distribution(mean[own], covariance[own, own]) for own in tuners]

    def switch_posterior(self, port: int) -> Distribution:
        """Return what is known of a port's switch and receiver, if the tuners are as fitted."""
        own = self._groups[len(self.ends) + port]
        tuners, _ = np.linalg.qr(self._spread[:, : self._groups[len(self.ends)].start])
        steps = self._spread[:, own] @ self._root[own, own]
        steps -= tuners @ (tuners.T @ steps)
        return Distribution(self._lasting(self._x)[own], steps.T @ steps)

    def fold(self, new_gains: bool = False) -> None:
        """Make the solution the prior, and forget the observations. This bounds time and memory."""
        self._mean, covariance = self._posterior()
        if new_gains or (self._is_coupled and not self.signs_known):
            self.signs_known = not self.link.unknown_chains
            count = 2 * len(self.ends)
            self._mean[-count:] = covariance[-count:] = covariance[:, -count:] = 0
            covariance[-count:, -count:] = self._first[-count:, -count:]
        self._root = psd_power(covariance + _DRIFT**2 * self._first, 0.5)
        self._forget_observations()

    def _forget_observations(self) -> None:
        self.observations.clear()
        self._x, self._spread = np.zeros(len(self._mean)), np.eye(len(self._mean))
        self._deviations: dict[tuple[int, ...], slice] = {}
        self._antennas: dict[int, slice] = {}
        self._antennas_at, self.misfit = len(self._mean), 0.0

    def _posterior(self) -> tuple[Array, Array]:
        steps = self._spread[:, : len(self._mean)] @ self._root
        return self._lasting(self._x), steps.T @ steps

    def _lasting(self, x: Array) -> Array:
        return self._mean + x[..., : len(self._mean)] @ self._root

    def _parameters(self, states: Array, x: Array) -> Array:
        """Return the tuner's (..., n, M, P) parameters in (n, M) states."""
        ports = len(self.ends)
        tuners = self._lasting(x)[..., None, : self._groups[ports - 1].stop]
        parameters = np.repeat(tuners, len(states), axis=-2).reshape(
            *x.shape[:-1], *states.shape, -1
        )
        for k, port, at in self._places(states):
            parameters[..., k, port, -len(OUTPUT) :] += self.deviation * _OWN * x[..., at]
        return parameters

    def _places(self, states: Array) -> Iterator[tuple[int, int, slice]]:
        """Yield the index, the port and the unknowns of each deviation that some states have."""
        for k, state in enumerate(states.tolist()):
            for key in self.errors.keys(state):
                if at := self._deviations.get(key):
                    yield k, key[0], at

    def _mixing(self, seen: Observation) -> Array:
        ports = len(self.ends)
        return np.eye(ports * (ports + 1)) if seen.mixing is None else seen.mixing

    def _arrange(self) -> None:
        """Give each deviation and antenna that was seen its place in x, and keep known values."""
        lasting = len(self._mean)
        old, before = self._x, dict([*self._deviations.items(), *self._antennas.items()])
        keys = (key for seen in self.observations for key in self.errors.keys(seen.state))
        states = dict.fromkeys(key for key in keys if key[-1] != self._exact_state)
        sizes = {seen.antenna: self._mixing(seen).shape[1] for seen in self.observations}
        self._antennas_at = lasting + len(OUTPUT) * len(states)
        places = _slices(lasting, [len(OUTPUT)] * len(states))
        self._deviations = dict(zip(states, places, strict=True))
        self._antennas = dict(zip(sizes, _slices(self._antennas_at, sizes.values()), strict=True))
        self._x = np.zeros(self._antennas_at + sum(sizes.values()))
        self._x[:lasting] = old[:lasting]
        for key, at in [*self._deviations.items(), *self._antennas.items()]:
            if key in before:
                self._x[at] = old[before[key]]
        for antenna, at in self._antennas.items():
            if antenna not in before:
                self._x[at] = self._guess(antenna, self._x)
        self._frequencies = np.array(
            [seen.frequency or self.link.frequency for seen in self.observations]
        )
        self._switch_mixings = [switch.mixing(self._frequencies) for switch in self._switches]

    def _guess(self, antenna: int, x: Array) -> Array | float:
        """Return an antenna's unknowns as the estimator would fit them to its first measurement."""
        first = next(seen for seen in self.observations if seen.antenna == antenna)
        if first.mixing is not None:
            return 0.0
        loads = self.link.loads(network_of(self.chains(np.array([first.state]), x)[0]))
        count = 2 * len(self.ends)
        if (
            self.link.unknown_chains
            and first is self.observations[0]
            and not self._mean[-count:].any()
        ):
            fit = first.subspace.fit(loads)
            self._mean[-count:] = np.log(fit.chain_gains.astype(complex)).view(float)
            x[len(self._mean) - count : len(self._mean)] = 0
        else:
            gains = self.gains(x)[:, None]
            fit = first.subspace.fit(
                [Load(each.gamma, gains * each.transfer) for each in loads], False
            )
        return to_parameters(fit.s)

    def _flipped(self, port: int) -> Array:
        """Return the solution with a port's gain and mutual terms negated."""
        x, ports = self._x.copy(), len(self.ends)
        signs = np.where(np.arange(ports) == port, -1, 1)
        for at in self._antennas.values():
            x[at] *= to_parameters(np.outer(signs, signs) * (1 + 1j))
        phase = len(self._mean) - 2 * (ports - port) + 1
        x[phase] -= np.copysign(np.pi / self._root[phase, phase], x[phase])
        return x

    def _switch_slopes(self, x: Array) -> tuple[Array, Array, Array]:
        """Return each observation's (L, 2M, 2M) networks, its receivers' reflections, and slopes.

        The (observations, fitted ports, 4 L + 1, unknowns) slopes are those of the values of
        ``PortErrors.evaluate``.
        """
        ports, count = len(self.ends), len(self.observations)
        networks = np.tile(self._networks, (count, 1, 1, 1))
        ends = np.tile(self.ends, (count, 1))
        shape = count, len(self._switches), 4 * len(self._networks) + 1, len(x)
        slopes = np.zeros(shape, complex)
        for port, mixing in enumerate(self._switch_mixings):
            own = self._groups[ports + port]
            errors = mixing @ self._lasting(x)[own]
            values, by_error = self._switches[port].linearise(self._frequencies, errors)
            networks[..., port::ports, port::ports] = values[:, :-1].reshape(count, -1, 2, 2)
            ends[:, port] = values[:, -1]
            by_parameter = np.moveaxis(by_error, 0, -1) @ mixing
            slopes[:, port, :, own] = np.tensordot(by_parameter, self._root[own, own], 1)
        return networks, ends, slopes

    def _tuner_slopes(self, x: Array, ends: Array, by_switch: Array) -> tuple[Array, Array, Array]:
        """Return the (observations, M, M) reflection behind the switch, and the transfer on.

        The third result holds the (observations, 2 M M, unknowns) slopes of their entries.
        """
        ports, size, lasting = len(self.ends), len(self.errors.spread), len(self._mean)
        states = np.array([seen.state for seen in self.observations])
        # Ports that are not coupled can all be stepped at once. The last step is the receiver's.
        stepped = np.eye(ports) if self._is_coupled else np.ones((1, ports))
        steps = _STEP * np.einsum("gp,ij->gipj", stepped, np.eye(size + 1)).reshape(
            -1, 1, ports, size + 1
        )
        steps = np.concatenate([0 * steps[:1], steps])
        parameters = self._parameters(states, x) + steps[..., :-1]
        chains = self.errors.chains(states, parameters, self._frequencies)
        gamma, transfer = terminations(chains, ends + steps[..., -1])
        values = np.stack([gamma, self.gains(x)[:, None] * transfer], axis=2)
        changes = (values[1:] - values[0]).reshape(len(stepped), size + 1, len(states), -1) / _STEP
        slopes = np.zeros((len(states), 2 * ports**2, len(x)), complex)
        by_parameter = []
        for port, own in enumerate(np.eye(ports)):
            local = changes[port % len(stepped)].transpose(1, 2, 0)
            if not self._is_coupled:
                local = local * np.tile(np.diag(own).ravel(), 2)[:, None]
            by_parameter.append(local[..., :-1])
            slopes[..., :lasting] += local[..., :-1] @ self._root[self._groups[port]]
            by_gain = (own[:, None] * values[0, :, 1]).reshape(len(states), -1, 1)
            slopes[:, ports**2 :, :lasting] += by_gain * (
                [1, 1j] @ self._root[2 * (port - ports) :][:2]
            )
            if self._switches:
                slopes += local[..., -1:] * by_switch[:, port, -1:]
        for k, port, at in self._places(states):
            slopes[k, :, at] = by_parameter[port][k, :, -len(OUTPUT) :] * self.deviation * _OWN
        return values[0, :, 0], values[0, :, 1], slopes

    def _linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the whitened residuals and their slopes by x.

        A measurement's residual is the part of its directions that lies outside the span of the
        response A. Its slope is Kaufman's: that of A, outside the span, times the source waves.
        """
        observations, ports = self.observations, len(self.ends)
        networks, ends, switch = self._switch_slopes(x)
        gamma, transfer, tuner = self._tuner_slopes(x, ends, switch)
        s = np.array([self.antenna(x, seen) for seen in observations])
        around = _around(s, gamma)
        waves = _waves(networks, around)
        out, back = transfer[:, None] @ waves[:, :, ports:], waves[..., :ports]
        response = out[..., :ports]
        # The response's slopes by each entry of the reflection, of the transfer and of S.
        entries = from_parameters(np.eye(ports * (ports + 1))[: ports * (ports + 1) // 2], ports)
        by_gamma, by_transfer = (
            np.einsum("vlip,vlqj->vpqlij", left, back[:, :, ports:]).reshape(
                -1, ports**2, *response.shape[1:]
            )
            for left in (out[..., ports:], np.broadcast_to(np.eye(ports), response.shape))
        )
        by_entry = response[:, None] @ entries[:, None] @ back[:, None, :, :ports]
        by_antenna = np.zeros((len(observations), len(entries), len(x)), complex)
        for k, seen in enumerate(observations):
            real, imaginary = np.split(self._mixing(seen), 2)
            by_antenna[k, :, self._antennas[seen.antenna]] = real + 1j * imaginary
        effects, causes = [by_gamma, by_transfer, by_entry], [tuner, by_antenna]
        for port in range(len(self._switches)):
            # A change dN of a network changes the waves W by (I + W A) dN (I + A W).
            eye = np.eye(2 * ports)
            left = transfer[:, None] @ (eye + waves @ around)[:, :, ports:, port::ports]
            right = (eye + around @ waves)[:, :, port::ports, :ports]
            each = np.einsum("kl,vlia,vlbj->vkablij", np.eye(waves.shape[1]), left, right)
            effects.append(each.reshape(len(observations), -1, *response.shape[1:]))
            causes.append(switch[:, port, :-1])
        local, chain = np.concatenate(effects, axis=1), np.concatenate(causes, axis=1)

        whiten, directions, signal = (
            np.array([getattr(seen.subspace, name) for seen in observations])
            for name in ("whiten", "directions", "signal")
        )
        response = whiten @ response.reshape(len(observations), -1, ports)
        local = whiten[:, None] @ local.reshape(*local.shape[:2], -1, ports)
        basis, sizes, turn = np.linalg.svd(response)
        sizes = sizes[:, None] + 1e-12 * sizes[:, None, :1]
        inverse = hermitian(turn) / sizes @ hermitian(basis[..., :ports])
        outside = np.sqrt(2) * hermitian(basis[..., ports:])
        moved = outside[:, None] @ local @ (inverse @ directions)[:, None]
        slopes = -(moved.reshape(*local.shape[:2], -1).swapaxes(1, 2) @ chain).reshape(-1, len(x))
        rest = (outside @ directions).ravel()

        # The incident power that each measurement implies must be that of the one before.
        sources = inverse @ signal
        power = np.sum(np.abs(sources) ** 2, axis=(1, 2))
        pull = np.einsum(
            "vij,vkij->vk", sources.conj(), inverse[:, None] @ local @ sources[:, None]
        )
        by_power = -2 * np.einsum("vk,vkx->vx", pull, chain).real / power[:, None]
        weights = np.array([1 / seen.power_error for seen in observations[1:]])
        residuals = [rest.real, rest.imag, weights * np.diff(np.log(power))]
        rows = [slopes.real, slopes.imag, weights[:, None] * np.diff(by_power, axis=0)]

        for seen in {seen.antenna: seen for seen in observations if seen.mixing is None}.values():
            at = self._antennas[seen.antenna]
            left, gains, right = np.linalg.svd(self.antenna(x, seen))
            excess = (gains - _PASSIVE) / _SOFTNESS
            by_gain = np.einsum("ik,eij,kj->ke", left.conj(), entries, right.conj())
            rows.append(np.zeros((ports, len(x))))
            steepness = (1 + np.tanh(excess / 2)) / (2 * _SOFTNESS)
            rows[-1][:, at] = steepness[:, None] * np.hstack([by_gain.real, -by_gain.imag])
            residuals.append(np.logaddexp(0, excess))
        return np.concatenate(residuals), np.vstack(rows)


def _around(s: Array, gamma: Array) -> Array:
    """Return the (observations, 1, 2M, 2M) reflections A of all that surrounds the switch."""
    ports = gamma.shape[-1]
    around = np.zeros((len(s), 1, 2 * ports, 2 * ports), complex)
    around[:, 0, :ports, :ports] = s
    around[:, 0, ports:, ports:] = gamma
    return around


def _waves(networks: Array, around: Array) -> Array:
    """Return the waves W out of the switch under each load, for waves sent into its ports."""
    return networks @ np.linalg.inv(np.eye(around.shape[-1]) - around @ networks)


def _slices(start: int, sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]
