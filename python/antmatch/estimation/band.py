# SPDX-License-Identifier: GPL-3.0-or-later
"""The antennas' impedance across frequency."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, matrix_json, upper_triangle
from ..circuit.waves import Z0, s_to_z, vswr, z_to_s
from ..errors import InputError

_LARGEST = 1e15  # No real value is larger, in hertz or in ohms.
_MATCHED = 1 / 3  # The reflection at a VSWR of 2.
_RADIAL_95 = 1.96 / np.sqrt(2)  # The 95 % limit of a circular error in one direction, over its RMS.
_MOST_EXCLUDED = 4  # Times the distance within which two points are one.
_RISE_SIGMAS = 3  # At a resonance, the reflection rises to both sides by so many standard errors.


def s_errors(s_covariance: Array, ports: int) -> Array:
    """Return the RMS error of each entry of S, from a covariance or a stack."""
    real, imaginary = np.split(np.einsum("...ii->...i", s_covariance), 2, axis=-1)
    rows, columns = upper_triangle(ports)
    errors = np.zeros((*real.shape[:-1], ports, ports))
    errors[..., rows, columns] = errors[..., columns, rows] = np.sqrt(
        np.maximum(real + imaginary, 0)
    )
    return errors


def slope_of_z(z: Array) -> Array:
    """Return the RMS change of each entry of Z for an error of 1 in the same entry of S."""
    loaded = np.abs(np.einsum("...ii->...i", z) + Z0)
    return loaded[..., :, None] * loaded[..., None, :] / (2 * Z0)


class Dip(NamedTuple):
    """Where a port is matched best, in hertz.

    Attributes:
        best, vswr: The frequency of the lowest VSWR, and that VSWR.
        resonance: The same frequency; None unless the VSWR clearly rises to both sides.
        low, high: Where the VSWR passes 2; None if the curve does not show that.
    """

    best: float
    vswr: float
    resonance: float | None
    low: float | None
    high: float | None

    def describe(self) -> str:
        """Return the resonance and the 2:1 bandwidth in words."""
        where = "least" if self.resonance is None else "resonance,"
        text = f"{where} VSWR {self.vswr:.2f} at {self.best / 1e6:.7g} MHz"
        if self.vswr >= 2:
            return text
        if self.low is None or self.high is None:
            edges = {"from": self.low, "up to": self.high}
            known = [f"{word} {hertz / 1e6:.7g} MHz" for word, hertz in edges.items() if hertz]
            return f"{text}; under 2:1 {known[0] if known else 'throughout'}"
        width = self.high - self.low
        size = f"{width / 1e6:.3g} MHz" if width >= 999.5e3 else f"{width / 1e3:.3g} kHz"
        return f"{text}; 2:1 bandwidth {size}"


@dataclass(frozen=True, eq=False)
class Band:
    """An impedance matrix at each of K frequencies. The fields mean what those of ``Estimate`` do.

    Attributes:
        frequency_hz: (K,), rising.
        z: (K, M, M), in ohms.
        z_std: (K, M, M), the RMS error of each entry.
        s_covariance: (K, M (M + 1), M (M + 1)), where it is known. It describes each point alone;
            the errors of neighbouring points from one training are strongly correlated.
        z_total_std: As ``z_std``, with the loads' tolerances; None if they add nothing.
        s_total_std: The same for the entries of ``s``, where it is known.
        size_std: (K, M), the RMS error of the size of each port's reflection, if its phase is far
            less certain than that.
    """

    frequency_hz: Array
    z: Array
    z_std: Array
    s_covariance: Array | None = None
    z_total_std: Array | None = None
    s_total_std: Array | None = None
    size_std: Array | None = None

    def __post_init__(self) -> None:
        count = self.frequency_hz.size
        ports = self.z.shape[-1] if self.z.ndim else 0
        square = (count, ports, ports)
        reals = ports * (ports + 1)
        shapes = {"frequency_hz": (count,), "z": square, "z_std": square, "z_total_std": square}
        shapes |= {"s_total_std": square, "s_covariance": (count, reals, reals)}
        shapes["size_std"] = count, ports
        for name, shape in shapes.items():
            if (value := getattr(self, name)) is None:
                continue
            if value.shape != shape or not value.size:
                raise InputError(f"a band's {name} does not fit {count} points of {ports} antennas")
            if (name != "z" and np.iscomplexobj(value)) or not np.abs(value).max() < _LARGEST:
                raise InputError(f"a band's {name} is out of range")
        if np.any(np.diff(self.frequency_hz) <= 0):
            raise InputError("a band's frequencies must rise")

    @cached_property
    def s(self) -> Array:
        """The (K, M, M) scattering matrices at 50 ohms."""
        return z_to_s(self.z)

    @property
    def vswr(self) -> Array:
        """The (K, M) standing wave ratio of each port, with the others in 50 ohms."""
        return vswr(self.reflections()[1])

    @property
    def z_error(self) -> Array:
        """``z_total_std``, or ``z_std`` if the loads add nothing."""
        return self.z_std if self.z_total_std is None else self.z_total_std

    @cached_property
    def noise(self) -> Array:
        """The (K, M, M) RMS error of ``s`` without the bench's, which is the same in each run.

        It is 0 where that is not known.
        """
        if self.s_covariance is None:
            return np.zeros(self.z.shape)
        return s_errors(self.s_covariance, self.z.shape[-1])

    def reflections(self) -> Array:
        """Return the (3, K, M) reflection magnitudes: lower 95 % limit, value and upper limit."""
        size = np.abs(np.einsum("kii->ki", self.s))
        margin: Array | float = 0.0
        if self.size_std is not None:
            margin = 1.96 * self.size_std
        elif self.s_total_std is not None:
            margin = _RADIAL_95 * np.einsum("kii->ki", self.s_total_std)
        return np.clip([size - margin, size, size + margin], 0, 1)

    def dip(self, port: int) -> Dip:
        """Return a port's resonance and 2:1 bandwidth."""
        size = self.reflections()[1, :, port]
        hertz = self.frequency_hz
        best = int(size.argmin())
        least = hertz[best]
        noise = self.noise[:, port, port] / np.sqrt(2)  # The bench's errors change slowly.
        higher = size - size[best] > _RISE_SIGMAS * np.hypot(noise, noise[best])
        if clear := higher[:best].any() and higher[best:].any():
            near = slice(best - 1, best + 2)
            curvature, slope, _ = np.polyfit(hertz[near] - least, size[near] ** 2, 2)
            least -= slope / (2 * curvature)
            least = round(least, 2 - int(np.log10(np.ptp(hertz[near]))))  # No more digits hold.

        def edge(step: int) -> float | None:
            sizes = size[best::step]
            if not (k := np.argmax(sizes > _MATCHED)):
                return None
            pair = [k - 1, k]
            return float(np.interp(_MATCHED, sizes[pair], hertz[best::step][pair]))

        edges = edge(-1), edge(1)
        return Dip(float(least), float(vswr(size[best])), float(least) if clear else None, *edges)

    def nearest(self, frequency: float) -> int:
        """Return the index of the point that is nearest to a frequency."""
        return int(np.abs(self.frequency_hz - frequency).argmin())

    def thinned(self, most: int) -> "Band":
        """Return at most ``most`` of the points, including the first and the last."""
        count = len(self.frequency_hz)
        return self.subset(np.linspace(0, count - 1, min(most, count)).round().astype(int))

    def distinct(self, apart: float) -> "Band":
        """Return only the most certain of any points that lie within ``apart`` hertz.

        A point with several times another's error must lie as many times further from it. Near a
        strong signal, such a point is mostly that signal's sidebands.
        """
        noise, kept = self.noise.max(axis=(1, 2)) + 1e-12, list[int]()
        for index in np.argsort(noise, kind="stable").tolist():
            least = apart * np.minimum(noise[index] / noise[kept], _MOST_EXCLUDED)
            if np.all(np.abs(self.frequency_hz[kept] - self.frequency_hz[index]) > least):
                kept.append(index)
        return self.subset(np.sort(kept))

    def port(self, port: int) -> "Band":
        """Return one port's curve, with the others in 50 ohms."""
        own = slice(None), slice(port, port + 1), slice(port, port + 1)
        z = s_to_z(self.s[own])
        errors = np.zeros(z.shape) if self.s_total_std is None else self.s_total_std[own]
        return Band(self.frequency_hz, z, errors * slope_of_z(z), s_total_std=errors)

    def subset(self, kept: Array) -> "Band":
        """Return the points that some rising indices or a mask select."""
        values = (getattr(self, field.name) for field in fields(self))
        return Band(*(None if value is None else value[kept] for value in values))  # type: ignore[arg-type]

    def to_network(self) -> Any:
        """Return the curve as a ``skrf.Network`` at 50 ohms. This needs scikit-rf."""
        from skrf import Network

        return Network(f=self.frequency_hz, f_unit="Hz", s=self.s, z0=Z0, name="antenna")

    def to_json(self) -> dict[str, Any]:
        """Return the curve and its errors as plain values."""
        total = self.z_error
        dips = [self.dip(port) for port in range(self.z.shape[-1])]
        return {
            "frequency_hz": self.frequency_hz.tolist(),
            "z": matrix_json(self.z),
            "z_std": self.z_std.tolist(),
            "z_total_std": total.tolist(),
            "vswr": self.vswr.tolist(),
            "resonance_hz": [dip.resonance for dip in dips],
            "matched_hz": [[dip.low, dip.high] for dip in dips],
        }


def band_of(points: Iterable[Any]) -> Band:
    """Return the curve through estimates, or through their own bands where they have them.

    If several points have the same frequency, the last counts. Where the signs of the mutual terms
    cannot be seen, each estimate takes the signs that bring it nearest to the previous one.
    """
    rows: Any = {}
    before = None
    for point in points:
        band = point.curve
        z = band.z
        covariance = band.s_covariance
        if before is not None and not point.signs_known:
            signs = point.nearest_signs(before)
            entry_signs = np.tile(signs[upper_triangle(len(signs))], 2)
            z = signs * z
            covariance = covariance * np.outer(entry_signs, entry_signs)
        before = z[len(z) // 2]
        columns = band.frequency_hz, z, band.z_std, covariance, band.z_total_std, band.s_total_std
        rows |= {row[0]: row for row in zip(*columns, strict=True)}
    return Band(*map(np.array, zip(*map(rows.get, sorted(rows)), strict=True)))
