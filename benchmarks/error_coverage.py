# SPDX-License-Identifier: GPL-3.0-or-later
"""How often the true impedance lies in the stated 95 % region, over random scenes."""

import argparse
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.scenes import outcome, summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--clean", action="store_true", help="no front end's faults, exact loads")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.scenes)
    with Pool() as pool:
        outcomes = pool.starmap(outcome, [(seed, not args.clean) for seed in seeds], 10)
    coverage, worst_sigmas, share_ok = summary(outcomes)
    print(f"statuses: {dict(Counter(o.status for o in outcomes))}")
    print(f"inside the 95 % region: {coverage:.1%} of the results that are ok")
    print(f"largest error: {worst_sigmas:.1f} standard errors")
    print(f"ok at 10 dB or more: {share_ok:.1%}")


if __name__ == "__main__":
    main()
