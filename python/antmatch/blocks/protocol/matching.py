# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages of the Match Controller and the Antenna Simulator. Positions are ticks."""

from dataclasses import dataclass

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class TunerMessage:
    """From the controller's ``tuner`` port to the simulator.

    Attributes:
        estimates: How many estimates the controller has dealt with, for a simulator in lockstep.
        network: The tuner's new (2M, 2M) scattering matrix; absent when it stays as it is.
        start: The tick at which it retunes; absent for "now".
        switch: With ``network``, (loads, 2M, 2M) networks that replace the probe switch's own.
        codes: With ``network``, each control's (M,) codes, for a simulator with a tuner of its own.
    """

    estimates: int = 0
    network: Array | None = None
    start: int | None = None
    switch: Array | None = None
    codes: dict[str, Array] | None = None


@dataclass(frozen=True, eq=False)
class MatchStatus:
    """From the controller's ``status`` port, after each estimate and each retune.

    Attributes:
        state: A key of ``tuning.policy.REASONS``, or a tuner's fault.
        message: The same in words.
        sample: The tick of the latest estimate.
        epoch: The epoch of the loads announced last.
        retunes: The number of retunes so far.
        z_load: The (M, M) impedance that the antennas see under the first of those loads.
        loss_db, gain_db, uncertainty_db, limit: As in ``tuning.policy.Decision``.
    """

    state: str
    message: str = ""
    sample: int = 0
    epoch: int = 0
    retunes: int = 0
    z_load: Array | None = None
    loss_db: float | None = None
    gain_db: float | None = None
    uncertainty_db: float | None = None
    limit: str | None = None


@dataclass(frozen=True, eq=False)
class Truth:
    """From the simulator's ``truth`` port, for displays and tests.

    Attributes:
        sample: The tick at which this holds.
        z: The antennas' (M, M) impedance.
        z_load: The impedance that they see under the first load.
        loss_db: The mismatch loss between the two.
    """

    sample: int
    z: Array
    z_load: Array
    loss_db: float
