# SPDX-License-Identifier: GPL-3.0-or-later
"""What small errors in a bench's hardware do to its loads, to first order.

A load is a path's network S together with all that lies behind it. For a wave a from the antennas,
the wave W a goes on behind the network, and X a comes back:

    W = S21 + S22 X,    gamma = S11 + S12 X,    transfer = U W.

So X and the onward transfer U follow from the load and the network alone, whatever the tuner is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, transpose
from .networks import Load, quadrants

_LOW_LOSS = 0.6  # A two-port that loses under 2.2 dB is nearer to lossless than to symmetric.


class Deviations(NamedTuple):
    """K independent errors with one cause, each at one standard deviation.

    Attributes:
        cause: Their name in the error budget.
        changes: By the index of each load that they touch, either its network's (K, 2M, 2M)
            changes or its own (K, 3, M, M): those of gamma, of the transfer, and of the matrix
            that takes the antennas' source wave round the switch.
        circular: Each error is a complex number of any phase. Otherwise it is real.
        ends: The (K, M) changes of the receivers' reflections that go with those of the networks.
    """

    cause: str
    changes: dict[int, Array]
    circular: bool
    ends: Array | None = None


def unit_deviations(network: Array, ports: Array) -> Array:
    """Return a unit change of each S-parameter of the ports that a mask selects.

    Ports that are not coupled are taken to stay so.
    """
    coupling = ~np.tile(np.eye(len(ports), dtype=bool), (2, 2))
    chosen = np.tile(np.diag(ports), (2, 2)) | (coupling & network[coupling].any())
    return np.eye(network.size).reshape(-1, *network.shape)[chosen.ravel()]


def port_deviations(
    cause: str, changes: Array, paths: Sequence[int], port: int, ports: int
) -> Deviations:
    """Return the errors of one port, as ``PortModel.deviations`` has them for some ``paths``."""
    networks = np.zeros((len(paths), len(changes), 2 * ports, 2 * ports), complex)
    two_ports = changes[:, :-1].reshape(len(changes), len(paths), 2, 2)
    networks[..., port::ports, port::ports] = two_ports.swapaxes(0, 1)
    ends = changes[:, -1:] * (np.arange(ports) == port)
    return Deviations(cause, dict(zip(paths, networks, strict=True)), False, ends)


def load_changes(network: Array, load: Load, changes: Array) -> Array:
    """Turn changes of a path's network into those of its load.

    d gamma = dS11 + dS12 X + X^T dS21 + X^T dS22 X,    d transfer = T S21^-1 (dS21 + dS22 X).
    """
    s21, back = quadrants(network)[2], _returned(network, load)
    d11, d12, d21, d22 = quadrants(changes)
    inverse = np.linalg.pinv(s21)
    # At a port that passes nothing, what follows is not known, and 1 is the most that it can pass.
    onward = load.transfer @ inverse + np.eye(len(s21)) - s21 @ inverse
    passed = d21 + d22 @ back
    return _stacked(d11 + d12 @ back + back.T @ passed, onward @ passed)


def tuner_deviations(networks: Sequence[Array], loads: Sequence[Load], size: float) -> Deviations:
    """Return errors of ``size`` in each of the tuner's reflections and, as fractions, transfers."""
    units = size * _port_units(loads[0])
    if np.any(loads[0].gamma * (1 - np.eye(ports := len(loads[0].gamma)))):  # It couples ports.
        units = size * np.eye(ports**2).reshape(-1, ports, ports)
    changes = [_termination_changes(*each, units) for each in zip(networks, loads, strict=True)]
    return _with_gains("tuner", changes, loads, units)


def receiver_changes(networks: Sequence[Array], loads: Sequence[Load], ends: Array) -> list[Array]:
    """Turn (K, M) changes d of the receivers' reflections into those of each load.

    Behind the switch they appear as U^T d U, the same under every load.
    """
    onward = onward_transfer(completed(networks[0]), loads[0])
    reflections = onward.T * ends[:, None] @ onward
    return [
        _termination_changes(completed(network), load, reflections)
        for network, load in zip(networks, loads, strict=True)
    ]


def receiver_deviations(
    networks: Sequence[Array], loads: Sequence[Load], sizes: Array
) -> Deviations:
    """Return an error of each receiver's reflection, and of as much in their relative gains."""
    gains = np.reshape(sizes, (-1, 1, 1)) * _port_units(loads[0]) * (len(sizes) > 1)
    return _with_gains("receiver", receiver_changes(networks, loads, np.diag(sizes)), loads, gains)


def leakage_deviations(loads: Sequence[Load], size: float) -> Deviations:
    """Return signal that reaches each receiver from any of the antennas' waves, under all loads."""
    ports = len(loads[0].gamma)
    units = np.eye(ports**2).reshape(-1, ports, ports)
    levels = np.linalg.norm(loads[0].transfer, axis=1, keepdims=True)
    changes = np.stack([0 * units, 0 * units, size / np.sqrt(ports) * levels * units], axis=1)
    return Deviations("leakage", dict.fromkeys(range(len(loads)), changes), circular=True)


def onward_transfer(network: Array, load: Load) -> Array:
    """Return U, the transfer from behind a path's network to the receivers."""
    _, _, s21, s22 = quadrants(network)
    return np.asarray(load.transfer @ np.linalg.pinv(s21 + s22 @ _returned(network, load)))


def _with_gains(
    cause: str, changes: Sequence[Array], loads: Sequence[Load], gains: Array
) -> Deviations:
    each = (
        np.concatenate([own, _stacked(0 * gains, gains @ load.transfer)])
        for own, load in zip(changes, loads, strict=True)
    )
    return Deviations(cause, dict(enumerate(each)), circular=True)


def _returned(network: Array, load: Load) -> Array:
    s11, s12, _, _ = quadrants(network)
    return np.asarray(np.linalg.pinv(s12) @ (load.gamma - s11))


def _termination_changes(network: Array, load: Load, reflections: Array) -> Array:
    """Turn changes dG of the reflection behind a path's network into those of its load.

    d gamma = S12 (I + X S21^-1 S22) dG W,    d transfer = T S21^-1 S22 dG W.
    """
    _, s12, s21, s22 = quadrants(network)
    back, echo = _returned(network, load), np.linalg.pinv(s21) @ s22
    reflected = reflections @ (s21 + s22 @ back)
    return _stacked((s12 + s12 @ back @ echo) @ reflected, load.transfer @ echo @ reflected)


def completed(network: Array) -> Array:
    """Guess the S12 and S22 of a network that was measured one way, to size an error with them.

    It is taken as reciprocal, and as lossless if its loss is low or else as symmetric.
    """
    s11, s12, s21, s22 = quadrants(network)
    if s12.any() or s22.any():
        return network
    reflected, passed = s11.diagonal(), s21.diagonal()
    lossless = -reflected.conj() * np.exp(2j * np.angle(passed))
    low_loss = np.abs(reflected) ** 2 + np.abs(passed) ** 2 > _LOW_LOSS
    s22 = np.diag(np.where(low_loss, lossless, reflected))
    return np.block([[s11, transpose(s21)], [s21, s22]])


def _port_units(load: Load) -> Array:
    eye = np.eye(len(load.gamma))
    return np.asarray(eye[:, None] * eye)


def _stacked(gamma: Array, transfer: Array) -> Array:
    return np.stack([gamma, transfer, 0 * gamma], axis=1)
