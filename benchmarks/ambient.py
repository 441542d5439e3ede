# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring from ambient signals: the stated error, the refusals, and the cost to a listener."""

import argparse
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from gnuradio.antmatch.link.cycle_design import propose_cycle
from gnuradio.antmatch.simulation.ambient import Stations
from scipy import signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.ambient import RATE, ambient_link, estimate_of, ofdm, outcome, receive

ANTENNA = np.array([[31 + 42j]])


def scenes(count: int, hopeless: int) -> None:
    with Pool() as pool:
        outcomes = pool.map(outcome, range(1000, 1000 + count), 5)
        refused = pool.starmap(outcome, [(seed, True) for seed in range(5000, 5000 + hopeless)], 5)
    good = [o for o in outcomes if o.status == "ok"]
    print(f"statuses: {dict(Counter(o.status for o in outcomes))}")
    print(f"inside the 95 % region: {np.mean([o.inside for o in good]):.1%} of those that are ok")
    print(f"largest error: {max(o.sigmas for o in good):.1f} standard errors")
    for kind, total in sorted(Counter(o.kind for o in outcomes).items()):
        errors = [o.error for o in good if o.kind == kind] or [np.nan]
        print(f"  {kind}: {len(errors)} of {total} ok, median error {np.median(errors):.1%}")
    print(f"hopeless scenes: {dict(Counter(o.status for o in refused))}")


def audio(samples: np.ndarray) -> np.ndarray:
    """Demodulate the simulator's first station: 240 kHz of channel, and 15 kHz of audio."""
    channel = signal.resample_poly(
        samples * np.exp(-0.25j * np.pi * np.arange(len(samples))), 1, 10
    )
    return signal.resample_poly(np.angle(channel[1:] * channel[:-1].conj()), 1, 8)[100:-100]


def over_rest(wanted: np.ndarray, heard: np.ndarray) -> float:
    """The part of `heard` that follows `wanted`, over all else, in decibels."""
    part = wanted * np.vdot(wanted, heard) / np.vdot(wanted, wanted)
    return float(20 * np.log10(np.linalg.norm(part) / np.linalg.norm(heard - part)))


def listener() -> None:
    """A second of signal at 30 dB, under cycles that rest ever longer, and under no switch."""
    print("on the receive load, FM's audio SINAD, a wide signal's SINR, stated error from FM")
    rng, count = np.random.default_rng(0), round(RATE)
    sent = Stations(1, rng).samples(count), ofdm(count, rng)
    for rest, stuck in ((0, False), (0.9, False), (0.99, False), (0, True)):
        cycle = propose_cycle(RATE, "narrow", ("receive", "probe"), 2, rest)
        link = ambient_link(cycle=list(zip(cycle.names, cycle.dwells, strict=True)))
        fm, wide = (receive(link, ANTENNA, each, 30, stuck=stuck) for each in sent)
        sinad = over_rest(audio(sent[0][0, : fm.shape[1]]), audio(fm[0]))
        sinr = over_rest(sent[1][0, : wide.shape[1]], wide[0])
        estimate = estimate_of(link, fm)
        error = estimate.describe_budget() if estimate.ok else estimate.status
        share = 1 if stuck else np.mean(cycle.places == 0)
        print(f"  {share:.0%}, {sinad:.0f} dB, {sinr:.0f} dB, {error}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=500)
    parser.add_argument("--hopeless", type=int, default=200)
    args = parser.parse_args()
    listener()
    if args.scenes:
        scenes(args.scenes, args.hopeless)


if __name__ == "__main__":
    main()
