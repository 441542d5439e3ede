# SPDX-License-Identifier: GPL-3.0-or-later
"""A Touchstone file as an antenna's curve, with its errors."""

import re

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...estimation.band import Band, slope_of_z
from ..text import PathLike, file_error, read_text
from .measurement import Measurement, antenna_of, measured_tolerance
from .syntax import MAX_BYTES
from .writer import ERRORS_FOLLOW, UNKNOWN_SIGNS

MAX_POINTS = 20_001
_ERRORS = re.compile(r"^\s*!\s*([\d.e+]{1,30}):((?:[ \t]+\d[\d.e+-]{0,20})+)[ \t]*$", re.MULTILINE)
# How earlier releases stored the errors of a single point.
_OF_A_POINT = re.compile(r"frames; rms error of z in ohms, by rows:((?: \d[\d.e+-]{0,20})+)")


def read_curve(path: PathLike) -> tuple[Band, str]:
    """Return a file's curve, and a remark on what was left out of it, or "".

    Our own files list their errors. Any other gets those of a hobby analyser. Of a two-port that
    was measured one way only, S11 is taken.
    """
    measured = Measurement(path)
    frequencies = np.array([f for f in measured.frequencies if f > 0])
    if not 1 <= len(frequencies) <= MAX_POINTS:
        raise file_error(path, None, f"a curve has from 1 to {MAX_POINTS} frequencies above 0 Hz")
    ports = 1 if measured.unmeasured == [1] and measured.ports == 2 else measured.ports
    z = np.array([antenna_of(measured, measured(f)[:ports, :ports], f) for f in frequencies])
    slopes = slope_of_z(z)
    z_std = _listed_errors(path, frequencies, ports)
    if z_std is None:
        z_std = slopes * np.array(list(map(measured_tolerance, frequencies)))[:, None, None]
    remark = f"{measured.name} was measured one way only, so its S11 alone is used"
    try:
        band = Band(frequencies, z, z_std, s_total_std=np.minimum(z_std / slopes, 2))
    except InputError as error:
        raise file_error(path, None, str(error)) from None
    return band, remark * (ports < measured.ports)


def has_signs(path: PathLike) -> bool:
    """Whether the signs of a file's mutual terms are known, as they are in any analyser's."""
    return UNKNOWN_SIGNS.lower() not in read_text(path, MAX_BYTES).lower()


def _listed_errors(path: PathLike, frequencies: Array, ports: int) -> Array | None:
    text = read_text(path, MAX_BYTES).lower()
    _, found, rest = text.partition(ERRORS_FOLLOW.lower())
    listed = _ERRORS.findall(rest) or [(frequencies[0], own) for own in _OF_A_POINT.findall(text)]
    if not (found or listed):
        return None
    try:
        rows = np.array([[hertz, *errors.split()] for hertz, errors in listed], float)
        nearest = np.searchsorted(rows[:, 0], frequencies * (1 - 1e-9))
        if np.allclose(rows[nearest, 0], frequencies, rtol=1e-9):
            return rows[nearest, 1:].reshape(len(frequencies), ports, ports)
    except (ValueError, IndexError):
        pass
    raise file_error(
        path, None, "the errors in its comment do not fit its data; remove the comment"
    )
