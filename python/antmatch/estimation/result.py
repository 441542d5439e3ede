# SPDX-License-Identifier: GPL-3.0-or-later
"""An estimate of the antennas' impedance, or the reason why there is none."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array, finite_json, matrix_json, psd_power, upper_triangle
from ..bindings._estimation import product_errors
from ..circuit.waves import Z0, s_to_z, vswr, vswr_bound, z_to_s
from ..link.wiring import Wiring
from .advice import OK
from .band import Band, s_errors


def to_parameters(s: Array) -> Array:
    """Flatten symmetric matrices: the upper triangle by rows, real parts and then imaginary."""
    rows, columns = upper_triangle(s.shape[-1])
    upper = s[..., rows, columns]
    return np.concatenate([upper.real, upper.imag], axis=-1)


def from_parameters(parameters: Array, ports: int) -> Array:
    """Undo ``to_parameters``."""
    rows, columns = upper_triangle(ports)
    s = np.zeros((*parameters.shape[:-1], ports, ports), complex)
    upper = parameters[..., : len(rows)] + 1j * parameters[..., len(rows) :]
    s[..., rows, columns] = s[..., columns, rows] = upper
    return s


def z_errors(z: Array, s_covariance: Array) -> Array:
    """Return the RMS error of each entry of a symmetric ``z`` from a covariance of S, in stacks."""
    if z.ndim > 2:
        axes = np.broadcast_shapes(z.shape[:-2], s_covariance.shape[:-2])
        z = np.broadcast_to(z, (*axes[2 - z.ndim :], *z.shape[-2:]))
        s_covariance = np.broadcast_to(s_covariance, (*axes, *s_covariance.shape[-2:]))
    loaded = z.reshape(-1, *z.shape[-2:]) + Z0 * np.eye(z.shape[-1])
    stacks = s_covariance.reshape(-1, len(loaded), *s_covariance.shape[-2:])
    errors: Array = product_errors(loaded, stacks) / (2 * Z0)
    return errors.reshape(*s_covariance.shape[:-2], *z.shape[-2:])


def _round_covariance(variances: Array) -> Array:
    """Return the covariance of independent errors of any phase in the entries of S."""
    return np.diag(to_parameters(variances * (1 + 1j)) / 2)


def vswr_limits(s: Array, s_covariance: Array) -> Array:
    """Return the (K, M, 2) 95 % limits of each port's VSWR, from K matrices and covariances."""
    gamma, ports = np.einsum("kii->ki", s), s.shape[-1]
    entries = np.eye(ports)[:, None] * np.eye(ports)
    directions = to_parameters(np.exp(1j * np.angle(gamma))[:, :, None, None] * entries)
    variances = np.einsum("kpi,kij,kpj->kp", directions, s_covariance, directions)
    sizes = np.abs(gamma)[..., None] + np.sqrt(np.maximum(variances, 0))[..., None] * [-1.96, 1.96]
    return np.asarray(vswr_bound(sizes))


def describe_limits(low: float, high: float) -> str:
    """Return the limits of a VSWR in words."""
    return f"{low:.2f} to {high:.2f}" if np.isfinite(high) else f"{low:.2f} or more"


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the estimator knows. The arrays are None unless ``status`` is "ok".

    Attributes:
        status: "ok", or another key of ``advice.ADVICE``.
        message: What is wrong and what to change.
        z: The (M, M) impedance matrix in ohms, symmetric and passive.
        s_covariance: The error covariance of ``to_parameters(s)``. Errors are closer to Gaussian
            in the 50 ohm scattering matrix than in ohms.
        signs_known: False if the signs of each port's mutual terms cannot be seen, as with unknown
            chains and per-port loads. ``contains`` and ``draw`` allow for that.
        f: The paper's F, which maps the channel under the first load to that under the second.
        channel_covariance: E[h h^H] of one transmit antenna's channel under the first load.
        chain_gains: Each receive chain's complex gain relative to the first.
        noise: Each chain's noise power a sample.
        snr_db: Signal over noise a sample and antenna, under the first load.
        band: The impedance across frequency, where that was asked for.
        frames_used: Frames in this estimate.
        frames_rejected: Frames dropped since the start.
        sample: The tick just after the newest frame.
        epoch: Counts retunes; it names the loads that the frames were received under.
        frequency_hz: Where ``z`` holds.
        tuned_hz: The radio's centre, where that may be another frequency.
        wiring: In a refusal, the only one under which the data fit. The estimator adopts it.
        s_load_covariance: What the hardware's tolerances add to ``s_covariance``; None if nothing.
        budget: The parts of ``z_total_std`` by their cause, largest first. Their squares add up.
        corrections: The names of the receiver's faults that were found and taken out.
        moments, snapshots: The (2, L M, L M) covariance of the signal under the L loads and that of
            its noise, and the vectors in them. They rest on no model, so a refusal has them too.
    """

    status: str
    message: str = ""
    z: Array | None = None
    s_covariance: Array | None = None
    signs_known: bool = True
    f: Array | None = None
    channel_covariance: Array | None = None
    chain_gains: Array | None = None
    noise: Array | None = None
    snr_db: float | None = None
    cfo_hz: float | None = None
    frames_used: int = 0
    frames_rejected: int = 0
    sample: int = 0
    epoch: int = 0
    frequency_hz: float | None = None
    band: Band | None = None
    moments: Array | None = None
    snapshots: float | None = None
    s_load_covariance: Array | None = None
    budget: dict[str, Array] | None = None
    corrections: tuple[str, ...] = ()
    tuned_hz: float | None = None
    wiring: Wiring | None = None

    @property
    def ok(self) -> bool:
        return self.status == OK

    @cached_property
    def s(self) -> Array:
        """The scattering matrix at 50 ohms."""
        return z_to_s(self._require(self.z))

    @property
    def vswr(self) -> Array | None:
        """Each port's standing wave ratio at 50 ohms, with the others in 50 ohms."""
        return None if self.z is None else vswr(np.abs(self.s.diagonal()))

    @property
    def vswr_limits(self) -> Array | None:
        """The (M, 2) lower and upper 95 % limits of ``vswr``, from the total error.

        An upper limit is infinite if total reflection cannot be ruled out.
        """
        if self.z is None:
            return None
        return vswr_limits(np.array([self.s]), np.array([self.s_total_covariance]))[0]

    @cached_property
    def z_std(self) -> Array | None:
        """The RMS error of each entry of ``z`` in ohms, to first order, if the loads are exact."""
        if self.z is None or self.s_covariance is None:
            return None
        return z_errors(self.z, self.s_covariance)

    @property
    def s_total_covariance(self) -> Array:
        """As ``s_covariance``, with the loads' tolerances."""
        covariance = self._require(self.s_covariance)
        return covariance if self.s_load_covariance is None else covariance + self.s_load_covariance

    @cached_property
    def z_total_std(self) -> Array | None:
        """As ``z_std``, with the loads' tolerances."""
        if self.z is None or self.s_load_covariance is None:
            return self.z_std
        return z_errors(self.z, self.s_total_covariance)

    @property
    def largest_part(self) -> str | None:
        """The cause in ``budget`` that adds most to the error."""
        budget = self.budget or {}
        return max(budget, key=lambda cause: float(np.linalg.norm(budget[cause])), default=None)

    def with_note(self, note: str) -> "Estimate":
        """Return the estimate with a further sentence in its message."""
        return replace(self, message=f"{self.message} {note}".strip()) if note else self

    def describe_budget(self) -> str:
        """Return the total error as a fraction of ``z``, with its largest parts, in words."""
        size = np.linalg.norm(self._require(self.z)) / 100 + 1e-100
        total = np.linalg.norm(self._require(self.z_total_std)) / size
        shares = {name: np.linalg.norm(part) / size for name, part in (self.budget or {}).items()}
        large = sorted((n for n in shares if shares[n] > total / 10), key=lambda n: -shares[n])
        parts = ", ".join(f"{name} {shares[name]:.3g} %" for name in large)
        return f"{total:.3g} %" + (f" (largest part first: {parts})" if parts else "")

    def describe_vswr(self) -> str:
        """Return each port's VSWR with its 95 % limits, in words."""
        pairs = zip(self._require(self.vswr), self._require(self.vswr_limits), strict=True)
        return ", ".join(f"{ratio:.2f} ({describe_limits(*limits)})" for ratio, limits in pairs)

    def contains(self, z: Array, level: float = 0.95, total: bool = False) -> bool:
        """Whether ``z`` lies in the confidence region, an ellipsoid around ``s``.

        With ``total`` the region allows for the loads' tolerances.
        """
        from scipy.special import chdtri  # SciPy is slow to import, and few programs come here.

        covariance = self.s_total_covariance if total else self._require(self.s_covariance)
        errors = to_parameters(z_to_s(z) * self._sign_patterns() - self.s).T
        distances = np.sum(errors * np.linalg.solve(covariance, errors), 0)
        return bool(distances.min() <= chdtri(len(errors), 1 - level))

    def outline(self, port: int, level: float = 0.95) -> Array:
        """Return the total confidence ellipse of a port's reflection, as complex points."""
        own = np.flatnonzero(to_parameters(np.diag(np.arange(len(self.s)) == port) * (1 + 1j)))
        root = psd_power(self.s_total_covariance[np.ix_(own, own)], 0.5)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 73)) * np.sqrt(-2 * np.log(1 - level))
        return self.s[port, port] + [1, 1j] @ root @ [circle.real, circle.imag]

    def aligned(self, z: Array) -> Array:
        """Return ``z`` with the signs of its mutual terms as near to ours as they may be."""
        return z * self.nearest_signs(z)

    def nearest_signs(self, z: Array) -> Array:
        """Return the (M, M) signs that ``aligned`` gives to ``z``."""
        patterns = self._sign_patterns()
        return patterns[np.linalg.norm(z * patterns - self._require(self.z), axis=(1, 2)).argmin()]

    def as_band(self) -> Band:
        """Return the curve that has only this estimate's own point."""
        total = s_errors(self.s_total_covariance, len(self.s))
        values = self.frequency_hz, self.z, self.z_std, self.s_covariance, self.z_total_std, total
        return Band(*(np.array([value]) for value in values))

    @property
    def curve(self) -> Band:
        """``band``, or without one the estimate's own point."""
        return self.band or self.as_band()

    def to_network(self) -> Any:
        """Return ``curve`` as a ``skrf.Network``. This needs scikit-rf."""
        return self.curve.to_network()

    def point(self, index: int) -> "Estimate":
        """Return the estimate at one of its band's points. The bench's error is taken as round."""
        assert self.band is not None
        band = self.band.subset(np.array([index]))
        rest = np.maximum(self._require(band.s_total_std) ** 2 - band.noise**2, 0)[0]
        return replace(
            self,
            z=band.z[0],
            s_covariance=_round_covariance(0 * rest)
            if band.s_covariance is None
            else band.s_covariance[0],
            s_load_covariance=_round_covariance(rest),
            frequency_hz=float(band.frequency_hz[0]),
            band=None,
        )

    def widened(self, cause: str, error: float) -> "Estimate":
        """Return the estimate and its band with a further RMS error in each entry of S."""
        z, band = self._require(self.z), self.band
        more = _round_covariance(np.full(z.shape, error**2))
        if band is not None:
            own = z_errors(band.z, np.array([more] * len(band.z)))
            band = replace(
                band,
                s_total_std=np.hypot(self._require(band.s_total_std), error),
                z_total_std=np.hypot(self._require(band.z_total_std), own),
            )
        stated = self.s_total_covariance - self._require(self.s_covariance) + more
        budget = {**(self.budget or {}), cause: z_errors(z, more)}
        return replace(self, s_load_covariance=stated, budget=budget, band=band)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return ``count`` impedance matrices that are as likely as the error says."""
        covariance = self._require(self.s_covariance)
        errors = rng.multivariate_normal(
            np.zeros(len(covariance)), covariance, count, method="eigh", check_valid="ignore"
        )
        z = s_to_z(self.s + from_parameters(errors, len(self.s)))
        return z if self.signs_known else z * rng.choice(self._sign_patterns(), count)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        return {
            "status": self.status,
            "message": self.message,
            "frequency_hz": self.frequency_hz,
            "z": matrix_json(self.z),
            "z_std": None if self.z_std is None else self.z_std.tolist(),
            "z_total_std": None if self.z_total_std is None else self.z_total_std.tolist(),
            "vswr": None if self.vswr is None else self.vswr.tolist(),
            "vswr_limits": None if self.z is None else finite_json(self.vswr_limits),
            "budget": self.budget and {cause: part.tolist() for cause, part in self.budget.items()},
            "corrections": list(self.corrections),
            "signs_known": self.signs_known,
            "f": matrix_json(self.f),
            "channel_covariance": matrix_json(self.channel_covariance),
            "chain_gains": matrix_json(self.chain_gains),
            "frames_used": self.frames_used,
            "frames_rejected": self.frames_rejected,
            "cfo_hz": self.cfo_hz,
            "snr_db": self.snr_db,
            **({} if self.band is None else {"band": self.band.to_json()}),
        }

    def _sign_patterns(self) -> Array:
        others = (1,) if self.signs_known else (1, -1)
        signs = np.array(list(product((1,), *[others] * (len(self.s) - 1))))
        return signs[:, :, None] * signs[:, None, :]

    def _require(self, value: Array | None) -> Array:
        if value is None:
            raise ValueError(f"there is no estimate: {self.status}")
        return value
