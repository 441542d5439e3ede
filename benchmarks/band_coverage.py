# SPDX-License-Identifier: GPL-3.0-or-later
"""How often a curve's 95 % regions hold the truth, over random resonant antennas and cables."""

import argparse
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from gnuradio.antmatch.blas import use_one_blas_thread

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.bands import flat_losses_db, outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=10_000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.scenes)
    use_one_blas_thread()
    with Pool() as pool:
        flat = pool.apply_async(flat_losses_db, [seeds])
        outcomes = pool.map(outcome, seeds, 5)
        centre, curve = flat.get()
    good = [o for o in outcomes if o.status == "ok"]
    print(f"statuses: {dict(Counter(o.status for o in outcomes))}")
    print(f"points inside their 95 % region: {np.mean([o.inside for o in good]):.1%}")
    print(f"z inside its own: {np.mean([o.centre_inside for o in good]):.1%}")
    print(f"largest error of z: {max(o.sigmas for o in good):.1f} standard errors")
    print(f"flat antennas, against one point: z loses {centre:.2f} dB, the curve {curve:.2f} dB")


if __name__ == "__main__":
    main()
