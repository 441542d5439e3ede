# SPDX-License-Identifier: GPL-3.0-or-later
"""How fast and how safely the loop retunes."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.closed_loop import random_trial, steady_trial, step_trial
from support.loop_flowgraph import flowgraph_step_trial


def step():
    for name, trial, runs in (
        ("no delay", step_trial, 500),
        ("flowgraph", flowgraph_step_trial, 100),
    ):
        frames = [trial(seed) for seed in range(runs)]
        print(
            f"5 dB step, {name}, {runs} runs: back in {np.median(frames):.0f} frames (median), "
            f"{max(frames):.0f} at most"
        )


def steady():
    for snr_db in (0, 10, 20, 30):
        trials = [steady_trial(seed, snr_db, 1000, 2000) for seed in range(25)]
        retunes, losses = zip(*trials, strict=True)
        print(
            f"steady at {snr_db} dB, 25 runs: {sum(retunes)} retunes in frames 1000 to 3000, "
            f"final loss at most {max(losses):.2f} dB"
        )


def random():
    changes = [new - old for seed in range(500) for _, old, new in random_trial(seed).retunes]
    print(
        f"500 random links: {len(changes)} retunes, of which {sum(c > 0 for c in changes)} "
        f"raised the loss; the worst changed it by {max(changes):+.2f} dB"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (step, steady, random)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    names = parser.parse_args().names
    if not set(names) <= set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    for name in names or parts:
        parts[name]()
