#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the setup's switch.delay from a recording made with bench.py --record.

Every slot sends the same block, so a sample differs in size from the one a slot earlier only where
the load differs. The script finds how far that pattern lies from where the schedule puts it.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from gnuradio import antmatch
from gnuradio.antmatch.files.recording import open_recording

MAX_SAMPLES = 10_000_000


def probed_trainings(recording, frame):
    """Return the (frames, antennas, length) trainings in which the switch moved."""
    recording.truncate(MAX_SAMPLES)
    starts = [start for start, fields in recording.frames() if fields["probed"]]
    starts = [start for start in starts if start + frame.length <= recording.length]
    if len(starts) < 10:
        raise antmatch.InputError(f"only {len(starts)} frames were probed; record for longer")
    samples = np.hstack(list(recording.chunks()))
    return np.array([samples[:, start : start + frame.length] for start in starts])


def switching_lag(trainings, frame):
    """Return the samples by which the load changes later than it should."""
    slot = frame.slot_length
    index = np.arange(slot + frame.guard, frame.length)
    sizes = np.abs(trainings)
    change = np.log(np.median((sizes[..., index] - sizes[..., index - slot]) ** 2, 0).sum(0))
    loads = np.array([0, *frame.slot_loads, 0])
    lags = np.arange(1 - slot, slot)
    fits = []
    for lag in lags:
        slots = (index - lag) // slot
        differs = loads[slots + 1] != loads[slots]
        fits.append(np.corrcoef(change, differs)[0, 1] if np.ptp(differs.astype(int)) else 0)
    if not np.max(fits) > 0.7:
        raise antmatch.InputError(
            f"no switching shows within {slot} samples of its place; check the switch, raise the "
            "gain, or lengthen the block"
        )
    return int(lags[np.argmax(fits)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("--setup", default=Path(__file__).with_name("setup.yaml"), metavar="FILE")
    args = parser.parse_args()
    setup = antmatch.load_setup(args.setup)
    if setup.switch is None or not setup.frame.repeats_training:
        raise antmatch.InputError(
            "the setup needs a 'switch' section, and a training other than dft"
        )
    trainings = probed_trainings(open_recording(args.recording, setup), setup.frame)
    lag = switching_lag(trainings, setup.frame)
    print(f"In {len(trainings)} frames the load changes {lag} samples late. Under 'switch', set")
    print(f"  delay: {setup.switch.delay + lag:g}")


if __name__ == "__main__":
    try:
        main()
    except antmatch.InputError as error:
        print(f"measure_delay.py: {error}", file=sys.stderr)
        sys.exit(2)
