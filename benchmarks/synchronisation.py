# SPDX-License-Identifier: GPL-3.0-or-later
"""How soon the synchroniser locks, and whether it ever locks to nothing. It takes minutes."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.scenes import make_link
from support.sync import NO_TRAINING, false_locks, frames_to_lock

RUNS = 1000
SAMPLES = 10**8
# Receive antennas, transmit antennas, SNR in dB and fading.
CASES = (
    (2, 2, 20, "iid"),
    (2, 2, 0, "iid"),
    (2, 2, 0, "clarke"),
    (2, 2, 0, "static"),
    (2, 4, 0, "iid"),
    (1, 1, 0, "iid"),
    (1, 1, 0, "clarke"),
    (1, 1, 0, "static"),
    (1, 8, 0, "iid"),
    (8, 8, 0, "iid"),
    (2, 2, -5, "iid"),
)


def main():
    print(f"Frames before the first tag, in {RUNS} runs each")
    for antennas, transmitters, snr_db, fading in CASES:
        link = make_link(antennas, tx_antennas=transmitters)
        frames = np.array([frames_to_lock(link, snr_db, seed, fading) for seed in range(RUNS)])
        print(
            f"  M = {antennas}, N = {transmitters}, {snr_db:3} dB, {fading:7}"
            f"median {np.nanmedian(frames):.0f}, {np.mean(frames <= 20):6.1%} within 20, "
            f"{np.isnan(frames).sum()} wrong",
            flush=True,
        )
    print(f"Locks in {SAMPLES:.0e} samples without training")
    for kind in NO_TRAINING:
        print(f"  {kind:12}{false_locks(kind, make_link(), SAMPLES)}", flush=True)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
