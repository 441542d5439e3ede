# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing Touchstone files."""

from pathlib import Path

import numpy as np

from ...arrays import Array, transpose
from ...circuit.waves import Z0, z_to_s
from ...estimation.band import Band
from ..text import PathLike, file_error, write_text

ERRORS_FOLLOW = "The frequency in hertz, and the RMS error of Z in ohms, by rows:"
UNKNOWN_SIGNS = "With unknown chains, each port's mutual terms may have the opposite sign."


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


def write_band(path: PathLike, band: Band, title: str, signs_known: bool = True) -> None:
    """Write an estimated curve, with the error of each point in the comment."""
    lines = [title, *[UNKNOWN_SIGNS] * (not signs_known)]
    lines.append(ERRORS_FOLLOW)
    for hertz, stds in zip(band.frequency_hz, band.z_error, strict=True):
        lines.append(f"{hertz:.15g}: " + " ".join(f"{std:.3g}" for std in stds.ravel()))
    write_touchstone(path, band.frequency_hz, s=band.s, comment="\n".join(lines))


def check_touchstone_name(path: PathLike, ports: int) -> None:
    """Refuse a name under which other programs would misread a network of ``ports`` ports."""
    if Path(path).suffix.lower() not in (f".s{ports}p", ".ts"):
        raise file_error(path, None, f"the name of a {ports}-port must end in .s{ports}p or .ts")
