# SPDX-License-Identifier: GPL-3.0-or-later
"""The antennas' impedance across frequency."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, matrix_json
from ..circuit.waves import z_to_s
from ..errors import InputError

_LARGEST = 1e15


@dataclass(frozen=True, eq=False)
class Band:
    """An impedance matrix at each of K frequencies. The fields mean what those of ``Estimate`` do.

    Attributes:
        frequency_hz: (K,), rising.
        z: (K, M, M), in ohms.
        z_std: (K, M, M), the RMS error of each entry.
        s_covariance: (K, M (M + 1), M (M + 1)), where it is known. It is each point's own: the
            errors of neighbouring points from one training are much alike.
        z_total_std: As ``z_std``, with the loads' tolerances; None if they add nothing.
    """

    frequency_hz: Array
    z: Array
    z_std: Array
    s_covariance: Array | None = None
    z_total_std: Array | None = None

    def __post_init__(self) -> None:
        count, ports = self.frequency_hz.size, self.z.shape[-1] if self.z.ndim else 0
        square, reals = (count, ports, ports), ports * (ports + 1)
        shapes = {"frequency_hz": (count,), "z": square, "z_std": square, "z_total_std": square}
        for name, shape in (shapes | {"s_covariance": (count, reals, reals)}).items():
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

    def to_json(self) -> dict[str, Any]:
        """Return the curve and its errors as plain values."""
        total = self.z_std if self.z_total_std is None else self.z_total_std
        return {
            "frequency_hz": self.frequency_hz.tolist(),
            "z": matrix_json(self.z),
            "z_std": self.z_std.tolist(),
            "z_total_std": total.tolist(),
        }


def band_of(points: Iterable[Any]) -> Band:
    """Return the curve through estimates, or through their own bands where they have them.

    Of several points at one frequency, the last counts.
    """
    rows = {}
    for point in points:
        if (band := point.band) is None:
            rows[point.frequency_hz] = point.z, point.z_std, point.s_covariance, point.z_total_std
        else:
            columns = band.z, band.z_std, band.s_covariance, band.z_total_std
            rows.update(zip(band.frequency_hz.tolist(), zip(*columns, strict=True), strict=True))
    frequencies = sorted(rows)
    return Band(
        np.array(frequencies), *map(np.array, zip(*map(rows.get, frequencies), strict=True))
    )
