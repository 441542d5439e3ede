# SPDX-License-Identifier: GPL-3.0-or-later
"""What one window of frames shows, whatever its loads were taken to be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..circuit.networks import Load
from ..estimation.fit import Fit, fit_impedance
from ..measure.statistics import Measurement

# The fraction by which phase noise and filters' tails move one load's gain against another's.
_FLOOR = 0.002
# How far, as a fraction, a response may be off in directions that were not seen before.
_UNSEEN = 0.05


@dataclass(frozen=True, eq=False)
class Subspace:
    """The signal's directions among the M receive channels under each of L loads.

    Attributes:
        whiten: The (L M, L M) matrix that makes the noise white.
        directions: (L M, M) orthogonal columns after that, each as long as 1 over its RMS error
            in any one direction. Those that the channel lacks are 0.
        signal: The same columns, each as long as its RMS amplitude in a frame.
        rank: How many are not 0.
        frames: In the window.
    """

    whiten: Array
    directions: Array
    signal: Array
    rank: int
    frames: int

    @classmethod
    def of(cls, measurement: Measurement, ports: int, frames: int = 1) -> "Subspace | None":
        """Return a measurement's subspace, or None if no signal stands out."""
        covariance, n, noise, *_ = measurement
        whiten = psd_power(noise + 1e-12 * np.trace(covariance).real * np.eye(len(noise)), -0.5)
        values, vectors = np.linalg.eigh(whiten @ covariance @ whiten)
        values, vectors = values[: -ports - 1 : -1], vectors[:, : -ports - 1 : -1]
        # The noise's Marchenko-Pastur edge, with a margin, and the strongest direction's echoes.
        edge = (1 + (np.sqrt(len(noise)) + 2) / np.sqrt(n)) ** 2 + 1e-3 * values[0]
        power = np.where(values > 1.1 * edge, values - 1, 0)
        if not 0 < power[0] < np.inf:
            return None
        variance = values / n + _FLOOR**2 * power * power[0]
        directions = vectors * power / np.sqrt(np.maximum(variance, 1e-300))
        signal = vectors * np.sqrt(power * n / max(frames, 1))
        return cls(whiten, directions, signal, int(np.count_nonzero(power)), frames)

    @property
    def error(self) -> float:
        """The RMS error of a typical direction, in radians."""
        return float(np.sqrt(self.rank) / np.linalg.norm(self.directions))

    @property
    def equations(self) -> int:
        """How many real numbers it tells about the response."""
        return 2 * self.rank * (len(self.directions) - self.directions.shape[1])

    def fit(self, loads: Sequence[Load], unknown_chains: bool = True) -> Fit:
        """Return the antennas as the estimator would fit them."""
        signal = np.linalg.solve(self.whiten, self.directions)
        noise = np.diag(np.linalg.inv(self.whiten @ self.whiten)).real
        covariance = signal @ hermitian(signal) + np.diag(noise)
        return fit_impedance(
            covariance, 1, loads, noise.reshape(len(loads), -1), unknown_chains=unknown_chains
        )

    def misfit(self, response: Array, *others: "Subspace", slack: float = _UNSEEN) -> float:
        """Return the chi-square of this and other measurements under one response.

        That may lie off the (L M, M) ``response`` by the RMS fraction ``slack``. Two measurements
        show the same antenna if their joint misfit is little more than the sum of their own.
        """
        ports = response.shape[1]
        basis = np.linalg.qr(self.whiten @ response, mode="complete")[0]
        columns = [self.whiten @ np.linalg.solve(r.whiten, r.directions) for r in (self, *others)]
        inside, outside = np.split(hermitian(basis) @ np.hstack(columns), [ports])
        cross = outside @ hermitian(inside)
        tilt = np.linalg.solve(
            inside @ hermitian(inside) + np.eye(ports) / slack**2, hermitian(cross)
        )
        return float(2 * (np.linalg.norm(outside) ** 2 - np.trace(cross @ tilt).real))


def chi_square_limit(terms: float, false_alarms: float) -> float:
    """Return the misfit that chance exceeds so rarely."""
    from scipy.special import chdtri

    return float(chdtri(terms, false_alarms))
