# SPDX-License-Identifier: GPL-3.0-or-later
"""Parallel dipoles, as NEC-2 has them."""

import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

SEGMENTS = 21


@cache
def nec_impedance(count, spacing, length=0.5, radius=0.001):
    """Drive each wire with 1 V while the others are shorted, at a wavelength of 1 m."""
    wires = [
        f"GW {k + 1} {SEGMENTS} {k * spacing:g} 0 0 {k * spacing:g} 0 {length} {radius}"
        for k in range(count)
    ]
    admittance = []
    for k in range(count):
        drive = f"EX 0 {k + 1} {SEGMENTS // 2 + 1} 0 1 0"
        deck = ["CE", *wires, "GE 0", "FR 0 1 0 0 299.8 0", drive, "XQ", "EN", ""]
        with TemporaryDirectory() as folder:
            Path(folder, "in").write_text("\n".join(deck))
            subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
            table = Path(folder, "out").read_text().split("CURRENTS AND LOCATION")[1].splitlines()
        rows = [row for row in map(str.split, table) if len(row) == 10 and row[0].isdigit()]
        admittance.append([float(r[6]) + 1j * float(r[7]) for r in rows[SEGMENTS // 2 :: SEGMENTS]])
    z = np.linalg.inv(admittance)
    return (z + z.T) / 2
