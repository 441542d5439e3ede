# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a tuner that is in its best state still leaves a loss."""

import numpy as np

from ..arrays import Array
from ..circuit.matching import conjugate_tuner, mismatch_loss_db
from ..circuit.networks import Load
from ..circuit.waves import MOST_REFLECTION, make_passive, s_to_z

LIMITS = {
    "coupling": "The tuner cannot help further: the antennas are coupled, and a network on each "
    "port cannot undo that. Add a bridge between the ports, or move the antennas apart.",
    "range": "The tuner cannot help further: the antennas lie beyond the range of its parts, or "
    "between their steps. 'antmatch match' gives values that would reach them.",
    "dissipation": "The tuner cannot help further: the switch and the tuner dissipate most of what "
    "is lost. Use parts with less loss.",
}
_WORTH_NAMING_DB = 0.5


def limit_of(z: Array, load: Load, couples_ports: bool) -> str | None:
    """Return the key of ``LIMITS`` that costs the most, if that is worth naming."""
    total = float(mismatch_loss_db(z, load))
    if total < _WORTH_NAMING_DB:
        return None
    z_load = s_to_z(make_passive(load.gamma, MOST_REFLECTION))
    mismatch = float(mismatch_loss_db(z, Load.ideal((z_load + z_load.T) / 2)))
    coupling = 0.0
    if len(z) > 1 and not couples_ports:
        coupling = float(mismatch_loss_db(z, Load.of(conjugate_tuner(z, per_port=True))))
    losses = np.array([coupling, mismatch - coupling, total - mismatch])
    return list(LIMITS)[losses.argmax()] if losses.max() >= _WORTH_NAMING_DB else None
