# SPDX-License-Identifier: GPL-3.0-or-later
"""The tee probe's error with no calibration standard, with one and with three."""

import argparse
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from gnuradio.antmatch.blas import use_one_blas_thread

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.tee import Outcome, outcomes

FREQUENCIES = (14e6, 98e6, 433e6, 915e6)


def report(name: str, found: list[Outcome]) -> None:
    good = [each for each in found if each.status == "ok"]
    _, inside, sigmas, errors, stated, noise = zip(*good, strict=True)
    refused = Counter(each.status for each in found if each.status != "ok")
    print(
        f"{name}: median error {np.median(errors):.1%}, stated {np.median(stated):.1%}, "
        f"of which noise {np.median(noise):.2%}; "
        f"{np.mean(inside):.1%} of {len(good)} inside the 95 % region; at worst {max(sigmas):.1f} "
        f"total errors off; refused: {dict(refused)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=300, help="at each frequency")
    parser.add_argument("--first-seed", type=int, default=100_000)
    args = parser.parse_args()
    use_one_blas_thread()
    every = []
    for number, frequency in enumerate(FREQUENCIES):
        first = args.first_seed + number * args.benches
        with Pool() as pool:
            found = pool.starmap(outcomes, [(first + k, frequency) for k in range(args.benches)], 5)
        for count, own in zip((0, 1, 3), zip(*found, strict=True), strict=True):
            report(f"{frequency / 1e6:g} MHz, {count} standards", list(own))
            every += own
    report("All", every)


if __name__ == "__main__":
    main()
