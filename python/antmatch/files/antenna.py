# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways to name a simulated antenna."""

import numbers
import os
from typing import Any

import numpy as np

from ..arrays import Array
from ..circuit.dipoles import dipole_array
from ..circuit.networks import check_antenna
from ..errors import InputError
from ..link.link import Link
from .touchstone import read_antenna

DEFAULT_SPACING = 0.5
_WIDEST_SPACING = 10


def antenna_impedance(antenna: Any, link: Link) -> Array:
    """Return the (M, M) impedance of a link's receiving antennas.

    ``antenna`` is the path of a Touchstone file, a real number for the spacing of a row of dipoles
    in wavelengths, or ohms: one complex number for all ports, a list of M, or an (M, M) matrix.
    """
    ports = link.rx_antennas
    if isinstance(antenna, str | os.PathLike):
        return check_antenna(read_antenna(antenna, link.frequency, ports=ports), ports)
    if isinstance(antenna, numbers.Real):
        if float(antenna) > _WIDEST_SPACING:
            raise InputError(
                f"a real number is a spacing of at most {_WIDEST_SPACING} wavelengths; "
                f"write {antenna}+0j for an impedance"
            )
        return dipole_array(ports, float(antenna))
    try:
        z = np.array(antenna, complex)
    except (TypeError, ValueError):
        raise InputError("an antenna is a Touchstone file, a spacing or an impedance") from None
    if z.ndim < 2:
        z = np.diag(np.full(ports, z) if z.ndim == 0 else z)
    return check_antenna(z, ports)
