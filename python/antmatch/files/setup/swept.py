# SPDX-License-Identifier: GPL-3.0-or-later
"""Loads between the frequencies at which they were calibrated."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...calibration.port import PortCalibration, calibrated_networks
from ...errors import InputError
from ...link.link import Link
from ..quantities import format_quantity
from ..touchstone.sweep import interpolate
from .tuner import CALIBRATION_SPAN

_LARGEST_STEP = 0.5
"""Of an S-parameter's correction, between neighbours. More is over 30 degrees of a delay, which
may hide a whole turn."""


def nominal_at(link: Link, frequency: float) -> Link:
    """Return the link at a frequency, or with its own loads there if those are all it has."""
    with suppress(InputError):
        return link.at(frequency)
    return link


def checked_networks(link: Link, ports: Mapping[int, PortCalibration]) -> dict[str, Array]:
    """Return ``calibrated_networks``, which diverges for numbers that no bench gives."""
    with np.errstate(all="ignore"):
        networks = calibrated_networks(link, ports)
        for name, network in networks.items():
            if not np.abs(network).max() < 1e9:
                raise InputError(
                    f"no real network has the 'transfer' and 'termination' calibrated for '{name}'"
                )
    return networks


class SweptLoads:
    """Called with a load's name and a frequency, it gives the corrected network.

    The nominal loads keep their own course between the points, and the correction is interpolated.

    Attributes:
        error: The RMS error of that, from how well each point's neighbours foretell it.
    """

    def __init__(self, link: Link, sweep: Mapping[float, Mapping[int, PortCalibration]]) -> None:
        self._link, self._frequencies = link, np.array(sorted(sweep))
        self._names, points = link.frame.load_names, []
        for frequency in self._frequencies:
            nominal = nominal_at(link, frequency)
            both = checked_networks(nominal, sweep[frequency]), nominal.networks
            points.append([[networks[name] for name in self._names] for networks in both])
        self._points: Array = np.array(points)
        self._corrections = self._points[:, 0] - self._points[:, 1]
        misses = [
            np.abs(self._between(k - 1, k + 1, self._frequencies[k]) - self._corrections[k]).max()
            for k in range(1, len(points) - 1)
        ]
        # Half the distance leaves a quarter of the error.
        self.error = float(np.sqrt(np.mean(np.square(misses or [0]))) / 4)

    def __call__(self, name: str, frequency: float) -> Array:
        known, load = self._frequencies, self._names.index(name)
        nearest, above = np.abs(known - frequency).argmin(), int(np.searchsorted(known, frequency))
        inside = 0 < above < len(known)
        step = np.abs(np.diff(self._corrections[max(above - 1, 0) : above + 1], axis=0)).max(
            initial=0
        )
        if inside and step <= _LARGEST_STEP:
            correction = self._between(above - 1, above, frequency)
        elif abs(frequency / known[nearest] - 1) <= CALIBRATION_SPAN:
            correction = self._corrections[nearest]
        else:
            ends = known[above - 1 : above + 1] if inside else known[[0, -1]]
            low, high, here = (format_quantity(f, "Hz") for f in (*ends, frequency))
            raise InputError(
                f"the calibration changes too much from {low} to {high}; calibrate in finer steps"
                if inside
                else f"the calibration was made from {low} to {high}, and not at {here}"
            )
        return np.asarray(nominal_at(self._link, frequency).networks[name] + correction[load])

    def _between(self, low: int, high: int, frequency: float) -> Array:
        weight = np.interp(frequency, self._frequencies[[low, high]], [0, 1])
        measured, nominal = interpolate(self._points[low], self._points[high], float(weight))
        return np.asarray(measured - nominal)
