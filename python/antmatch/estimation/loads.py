# SPDX-License-Identifier: GPL-3.0-or-later
"""The loads as the fit takes them: with their errors, and without those that pass nothing."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..bindings._estimation import Moments, assess
from ..checks import check_range
from ..circuit.networks import Load, pack_loads, quadrants
from ..circuit.waves import largest_gain
from ..errors import InputError
from ..link.link import OFF_SHARE, Link

_STRAY_SIGMAS = 5.0  # Noise alone shows as stray signal about once in a million estimates.


def check_tuner_error(tuner_error: float) -> float:
    return check_range("the tuner's error", tuner_error, 0, 1)


class LoadSet:
    """A link's ``loads``, as a tuner makes them, at a frequency.

    What is received under a load that disconnects the antenna got round the switch. It is the same
    under every load, so it is taken from the others. ``tuner_error`` is the RMS error of each
    reflection behind the switch, and that of each transfer from there as a share.

    Attributes:
        names: Of the loads that pass signal.
    """

    def __init__(
        self, link: Link, loads: Sequence[Load], frequency: float, tuner_error: float = 0.0
    ) -> None:
        self._packed = pack_loads(loads)
        self.unknown_chains, self._ports = link.unknown_chains, link.rx_antennas
        gains = np.array([largest_gain(load.transfer) for load in loads])
        passing = gains >= OFF_SHARE * gains.max()
        passing |= passing.sum() < 2
        passing[0] = True
        self._passing = np.flatnonzero(passing).tolist()
        self._off = np.flatnonzero(~passing).tolist()
        # The most of the antennas' own signal that an off load passes, allowing for mismatch.
        self._leak = (3 * gains[~passing].max(initial=0) / (gains[0] + 1e-100)) ** 2
        names = link.frame.load_names
        self.names = [names[index] for index in self._passing]
        tolerances = [link.tolerances.get(name, 0.0) for name in names]
        if any(tolerances) or tuner_error:
            with suppress(InputError):  # Then the loads came with the frames, from elsewhere.
                link = link.at(frequency)
        networks = [link.networks[name] for name in names]
        self._errors = {}  # By cause, the (K, L, 2, M, M) changes from each independent error.
        if any(tolerances):
            alone = np.diag(tolerances)[:, :, None, None, None]
            self._errors["loads"] = np.concatenate(
                [
                    load_errors(networks[k], loads[k])[:, None] * alone[k]
                    for k in np.flatnonzero(tolerances)
                ]
            )
        if tuner_error:
            each = [tuner_errors(*pair) for pair in zip(networks, loads, strict=True)]
            self._errors["tuner"] = tuner_error * np.stack(each, axis=1)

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

    def fit_if_inverted(self, moments: Moments) -> bool:
        """Whether an antenna explains the samples' conjugate."""
        mirror = Moments(moments.covariance.conj(), moments.snapshots, moments.noise.conj())
        other = self.assess(mirror)
        return bool(other.rank and other.fits)

    def _rows(self, loads: Sequence[int]) -> Array:
        size = self._packed.shape[-4] * self._ports
        by_load = np.eye(size, dtype=complex).reshape(-1, self._ports, size)
        return by_load[list(loads)].reshape(-1, size)

    def _assess(self, moments: Moments, used: list[int], rows: Array | None) -> Any:
        errors = {cause: changes[:, used] for cause, changes in self._errors.items()}
        return assess(moments, self._packed[used], self.unknown_chains, rows, errors)


def load_errors(network: Array, load: Load) -> Array:
    """Return the (K, 2, M, M) changes of gamma and transfer for a unit error in each S-parameter.

    ``load`` is what the network comes to with all that lies behind it, which sends the wave X a
    back for a wave a from the antennas. Then gamma = S11 + S12 X, and to first order

        d gamma = dS11 + dS12 X + X^T dS21 + X^T dS22 X,    dT = T S21^-1 (dS21 + dS22 X).

    A network that does not couple its ports is taken to stay so.
    """
    s11, s12, s21, _ = parts = quadrants(network)
    eye = np.eye(len(s11))
    back = np.linalg.pinv(s12) @ (load.gamma - s11)
    # At a port that passes nothing, what follows is not known, and 1 is the most it can pass.
    inverse = np.linalg.pinv(s21)
    onward = load.transfer @ inverse + eye - s21 @ inverse
    units = np.eye(eye.size).reshape(-1, *eye.shape)
    if not (np.array(parts) * (1 - eye)).any():
        units = units[:: len(eye) + 1]
    changes = np.concatenate(
        [
            np.stack([left @ units @ right, out @ units @ right], axis=1)
            for left, out in ((eye, 0 * eye), (back.T, onward))
            for right in (eye, back)
        ]
    )
    return changes[np.abs(changes).max(axis=(1, 2, 3)) > 1e-6]


def tuner_errors(network: Array, load: Load) -> Array:
    """Return the (2M, 2, M, M) changes for a unit error in what lies behind a load's network.

    With X as in ``load_errors``, the wave W = S21 + S22 X goes there. An error dG in its reflection
    gives d gamma = W^T dG W and dT = T S21^-1 S22 dG W. The others scale a row of T.
    """
    s11, s12, s21, s22 = quadrants(network)
    onward = s21 + s22 @ np.linalg.pinv(s12) @ (load.gamma - s11)
    units = np.eye(len(s11))[:, None] * np.eye(len(s11))
    echo = load.transfer @ np.linalg.pinv(s21) @ s22
    reflections = np.stack([onward.T @ units @ onward, echo @ units @ onward], axis=1)
    return np.concatenate([reflections, np.stack([0 * units, units @ load.transfer], axis=1)])
