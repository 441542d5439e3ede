# SPDX-License-Identifier: GPL-3.0-or-later
"""Touchstone files, referred to 50 ohms."""

import bisect
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...arrays import Array, transpose
from ...circuit.waves import (
    MAX_ANTENNAS,
    MOST_PASSIVE_GAIN,
    MOST_REFLECTION,
    Z0,
    largest_gain,
    make_passive,
    s_to_z,
    z_to_s,
)
from ..quantities import format_quantity
from ..text import PathLike, file_error, write_text
from .syntax import Point, Scan

PASSIVITY_TOLERANCE = MOST_PASSIVE_GAIN - 1
RECIPROCITY_TOLERANCE = 0.1
"""How far a measured antenna's S_ij and S_ji may differ."""


class Sweep:
    """A file's network. Called with a frequency in hertz, it gives S at 50 ohms."""

    def __init__(self, path: PathLike) -> None:
        self._scan = Scan(path)
        self._points = sorted(self._scan.points, key=lambda point: point.frequency)
        self.name, self.ports = Path(path).name, self._scan.ports
        self.frequencies = [point.frequency for point in self._points]

    def __call__(self, frequency: float) -> Array:
        known = self.frequencies
        above = bisect.bisect_left(known, frequency * (1 - 1e-9))
        if above < len(known) and math.isclose(known[above], frequency, rel_tol=1e-9):
            return _at_50_ohms(self._scan, self._points[above])
        if not 0 < above < len(known):
            ends = " to ".join(dict.fromkeys(format_quantity(known[i], "Hz") for i in (0, -1)))
            cause = f"{format_quantity(frequency, 'Hz')} is outside the file's {ends}"
            raise file_error(self._scan.path, None, cause)
        low, high = (_at_50_ohms(self._scan, self._points[i]) for i in (above - 1, above))
        weight = (frequency - known[above - 1]) / (known[above] - known[above - 1])
        return _interpolate(low, high, weight)


def read_network(path: PathLike, frequency: float) -> Array:
    """Return a file's scattering matrix at 50 ohms and ``frequency``, in hertz."""
    return Sweep(path)(frequency)


def read_antenna(path: PathLike, frequency: float) -> Array:
    """Return a file's impedance matrix in ohms, made symmetric and passive.

    Measurements miss both properties slightly. A file that misses one by far is refused.
    """
    s = read_network(path, frequency)
    where = f"at {format_quantity(frequency, 'Hz')}"
    cause = None
    if len(s) > MAX_ANTENNAS:
        cause = f"it has {len(s)} ports, and the limit for an antenna is {MAX_ANTENNAS}"
    elif (gain := largest_gain(s)) > MOST_PASSIVE_GAIN:
        cause = f"{where} it is not passive (gain {20 * np.log10(gain):.1f} dB), so not an antenna"
    elif np.abs(s - transpose(s)).max() > RECIPROCITY_TOLERANCE:
        cause = f"{where} it is not reciprocal, so not an antenna; were all ports measured?"
    if cause:
        raise file_error(path, None, cause)
    s = (s + transpose(s)) / 2
    z = s_to_z(make_passive(s, MOST_REFLECTION) if largest_gain(s) > MOST_REFLECTION else s)
    return (z + transpose(z)) / 2


def write_touchstone(
    path: PathLike,
    frequency: float | Array,
    *,
    s: Array | None = None,
    z: Array | None = None,
    comment: str = "",
) -> None:
    """Write ``s`` (at 50 ohms) or ``z``: one matrix, or a stack with a frequency for each.

    A name that ends in ``.sNp`` gives version 1, and ``.ts`` version 2.
    """
    matrices = z_to_s(np.asarray(z, complex)) if s is None else np.asarray(s, complex)
    ports = matrices.shape[-1]
    check_touchstone_name(path, ports)
    frequencies = np.atleast_1d(frequency)
    lines = [f"! {ascii(line)[1:-1]}" for line in comment.splitlines()]
    options = f"# Hz S RI R {Z0:g}"
    version_2 = Path(path).suffix.lower() == ".ts"
    if version_2:
        lines += ["[Version] 2.0", options, f"[Number of Ports] {ports}"]
        lines += ["[Two-Port Data Order] 21_12"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(frequencies)}", "[Network Data]"]
    else:
        lines.append(options)
    for hertz, matrix in zip(frequencies, matrices.reshape(-1, ports, ports), strict=True):
        rows = transpose(matrix).reshape(1, -1) if ports == 2 else matrix
        pieces = [row[i : i + 4] for row in rows for i in range(0, len(row), 4)]
        text = [" ".join(f"{v.real:.15g} {v.imag:.15g}" for v in piece) for piece in pieces]
        lines.append(f"{hertz:.15g} " + "\n  ".join(text))
    write_text(path, "\n".join(lines + ["[End]"] * version_2) + "\n")


def check_touchstone_name(path: PathLike, ports: int) -> None:
    """Refuse a name under which other programs would misread a network of ``ports`` ports."""
    if Path(path).suffix.lower() not in (f".s{ports}p", ".ts"):
        raise file_error(path, None, f"the name of a {ports}-port must end in .s{ports}p or .ts")


def _interpolate(low: Array, high: Array, weight: float) -> Array:
    """Interpolate along the arc that a delay draws: a straight chord would add loss.

    An entry that turns by more than a right angle is passing close to zero, and follows the chord.
    """
    turn = np.angle(high * low.conj())
    arc = ((1 - weight) * np.abs(low) + weight * np.abs(high)) * np.exp(
        1j * (np.angle(low) + weight * turn)
    )
    on_arc = (high * low.conj()).real > 0
    return np.where(on_arc, arc, (1 - weight) * low + weight * high)


def _at_50_ohms(scan: Scan, point: Point) -> Array:
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        s = _convert(scan, scan.matrix(point), _port_impedances(scan, point))
        if np.abs(s).max() < 1e9:
            return s
    raise file_error(scan.path, point.line, "these numbers describe no real network")


def _port_impedances(scan: Scan, point: Point) -> Array:
    n = scan.ports
    if not scan.has_impedances:
        return np.resize(np.array(scan.reference, complex), n)
    if len(point.impedances) not in (2 * n, 2 * n * n):
        cause = f"the '! Port Impedance' comment is missing here, or does not fit {n} ports"
        raise file_error(scan.path, point.line, cause)
    z = np.array(point.impedances).view(complex)
    if len(z) > n:
        if np.count_nonzero(z) > n:
            cause = "the port impedances are coupled; export with renormalisation to 50 ohms"
            raise file_error(scan.path, point.line, cause)
        z = z[:: n + 1]
    if not (z.real > 0).all():
        cause = "a port impedance has no resistance, as in a waveguide mode below cut-off"
        raise file_error(scan.path, point.line, cause)
    return z


def _convert(scan: Scan, matrix: Array, reference: Array) -> Array:
    """Refer any kind of parameters to 50 ohms, without the Z matrix that a plain wire lacks.

    Each column of ``v`` and ``i`` is one state of the ports' voltages and currents.
    """
    eye = np.eye(scan.ports)
    z = reference[:, None]
    if scan.parameter == "s":
        waves = scan.waves or ("traveling" if scan.has_impedances else "power")
        scale = {
            "power": 1 / np.sqrt(z.real),
            "pseudo": np.abs(z) / (z * np.sqrt(z.real)),
            "traveling": 1 / np.sqrt(z),
        }[waves]
        v = scale * ((z.conj() if waves == "power" else z) * eye + z * matrix)
        i = scale * (eye - matrix)
    else:
        gives_voltage = {"z": [True], "y": [False], "h": [True, False], "g": [False, True]}
        rows = np.array(gives_voltage[scan.parameter])[:, None]
        v, i = np.where(rows, matrix, eye), np.where(rows, eye, matrix)
        if scan.normalised:
            v, i = v * np.sqrt(z), i / np.sqrt(z)
    return transpose(np.linalg.solve(transpose(v + Z0 * i), transpose(v - Z0 * i)))
