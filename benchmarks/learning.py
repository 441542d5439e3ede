# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop on a tuner that is not what its setup says: python benchmarks/learning.py [RUNS]."""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.learning import trial

CASES = {
    "parts 20 % off, not learning": {"tuner": {"tolerance": 0}},
    "parts 20 % off": {},
    "with strays and a hand": {"strays": 0.15, "hand": True},
    "and with the switch off by 0.02": {"strays": 0.15, "hand": True, "switch": 0.02},
}


def run(seed, options):
    bench, start = trial(seed, **options)
    return bench.miss_db(), bench.loss_db() - start, bench.moves, bench.worst_error()


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with Pool() as pool:
        for name, options in CASES.items():
            miss, change, moves, error = np.array(
                pool.starmap(run, [(s, options) for s in range(runs)])
            ).T
            near = miss <= 0.2
            print(f"{name}:\n  within 0.2 dB of the best state: {near.mean():.1%}")
            print(f"  and in at most 12 moves: {np.mean(near & (moves <= 12)):.1%}")
            print(f"  moves: median {np.median(moves):.0f}, at most {moves.max():.0f}")
            print(f"  over 0.2 dB worse: {np.mean(change > 0.2):.1%}; worst {change.max():+.2f} dB")
            print(f"  an estimate 6 total errors off: {np.mean(error > 6):.1%}")
