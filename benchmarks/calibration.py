# SPDX-License-Identifier: GPL-3.0-or-later
"""The error in a pair of dipoles' impedance with probe parts 20 % off, simulated."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.calibration_cases import SOURCES, STATES, TunedBench, trial

TRIALS = 40


def show(name, errors):
    given = 100 * errors[np.isfinite(errors)]
    figures = f"median {np.median(given):.2f} %, worst {given.max():.2f} %, " if len(given) else ""
    print(f"{name}: {figures}{len(errors) - len(given)} of {len(errors)} refused", flush=True)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for count in (3, 4):
        before, after = np.transpose([trial(seed, SOURCES[:count]) for seed in range(TRIALS)])
        if count == 3:
            show("Not calibrated", before)
        show(f"Calibrated with {count} sources", after)
    for off, states in ((0.0, ()), (0.1, ()), (0.2, ()), (0.2, STATES)):
        benches = [TunedBench(seed, off, states) for seed in range(TRIALS)]
        rest, moved = np.transpose([bench.errors() for bench in benches])
        missed = [bench.match() for bench in benches]
        print(f"Tuner's parts {off:.0%} off, calibrated at rest and in {len(states)} more states")
        show("  at rest", rest)
        show("  in a random state", moved)
        median, worst = np.median(missed), max(missed)
        print(f"  the loop misses the best state by: median {median:.2f} dB, worst {worst:.2f} dB")
