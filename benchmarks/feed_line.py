# SPDX-License-Identifier: GPL-3.0-or-later
"""How well ``antmatch line`` finds 10 m of cable before the measured antennas in ../shared."""

import sys
from dataclasses import replace
from pathlib import Path

from gnuradio.antmatch.circuit.waves import SPEED_OF_LIGHT
from gnuradio.antmatch.estimation.reflectometry import end_of_line, profile_of
from gnuradio.antmatch.files.touchstone.curve import read_curve

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.cables import fed  # noqa: E402

if __name__ == "__main__":
    for path in sorted((ROOT.parent / "shared/data/antennas").glob("[A-Zl]*")):
        band = read_curve(path)[0]
        band = replace(band, z=fed(band.to_network(), 10, loss_db=15).z)
        for port in range(band.z.shape[-1]):
            length, error = (
                0.33 * SPEED_OF_LIGHT * each for each in end_of_line(profile_of(band, port))
            )
            print(f"{path.name}, port {port + 1}: {length:.2f} +/- {error:.2f} m")
