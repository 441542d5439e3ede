# SPDX-License-Identifier: GPL-3.0-or-later
"""The accuracy that the reference benches' tolerances allow."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.benches import BENCHES, rms_errors


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for bench in BENCHES:
            for known, (error, stated) in rms_errors(bench, range(100, 200), Path(folder)).items():
                print(f"{bench}, {known.lower()}: {error:.2g} % RMS, stated {stated:.2g} %")


if __name__ == "__main__":
    main()
