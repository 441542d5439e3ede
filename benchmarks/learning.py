# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop on a tuner that is not what its setup says: python benchmarks/learning.py [RUNS]."""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from gnuradio.antmatch.blas import use_one_blas_thread

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.learning import pair_trial, trial

DISTURBED = {"strays": 0.15, "hand": True}
UNSTATED = {"radio": 0.3, "degrees": 5}
CASES = {
    "parts 20 % off, not learning": (trial, {"tuner": {"tolerance": 0}}),
    "parts 20 % off": (trial, {}),
    "with strays and a hand": (trial, DISTURBED),
    "and with the switch off by 0.02": (trial, DISTURBED | {"bench": {"switch": 0.02}}),
    "one port, radio up to VSWR 2": (trial, {"ports": 1, "bench": {"radio": 1 / 3}}),
    "radio reflects 0.3, paths 5 degrees off": (trial, {"bench": UNSTATED}),
    "NEC-2 pairs, bridge, parts 10 % off": (pair_trial, {}),
    "the pairs with that radio and those paths": (pair_trial, {"bench": UNSTATED}),
    "the pairs with unknown chains": (pair_trial, {"chains": "unknown"}),
}


def run(seed, kind, options):
    bench, start = kind(seed, **options)
    return bench.miss_db(), bench.loss_db() - start, bench.moves, bench.worst_error()


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    use_one_blas_thread()
    with Pool() as pool:
        for name, case in CASES.items():
            results = pool.starmap(run, [(seed, *case) for seed in range(runs)], 1)
            miss, change, moves, error = np.array(results).T
            near = miss <= 0.2
            print(f"{name}:\n  within 0.2 dB of the best state: {near.mean():.1%}")
            print(f"  and in at most 20 moves: {np.mean(near & (moves <= 20)):.1%}")
            print(f"  moves: median {np.median(moves):.0f}, at most {moves.max():.0f}")
            print(f"  over 0.2 dB worse: {np.mean(change > 0.2):.1%}; worst {change.max():+.2f} dB")
            print(f"  an estimate 6 total errors off: {np.mean(error > 6):.1%}", flush=True)
