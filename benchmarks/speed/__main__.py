# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure speed beside baselines. A ratio is the baseline's time over ours: more is better."""

import argparse
import os
import platform
import re
from pathlib import Path

import numpy as np
from gnuradio import gr
from gnuradio.antmatch.bindings._estimation import vector_target
from gnuradio.antmatch.blas import use_one_blas_thread

from . import ambient, builds, loop, recordings, solving, streams, tuning
from .measure import HEADER, Effort

USUAL = (
    streams.locked,
    recordings.file,
    streams.band,
    streams.dense,
    streams.search,
    builds.fftw,
    ambient.ambient,
    solving.solve,
    solving.stack,
    streams.inserter,
    tuning.tuner,
    loop.latency,
    streams.antennas,
    recordings.scaling,
    builds.clang,
)
BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (*USUAL, loop.endurance)}


def machine() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{models[0] if models else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{vector_target()}, load {os.getloadavg()[0]:.1f}; "
        f"GNU Radio {gr.version()}, NumPy {np.__version__}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog="\n".join(f"{name:11}{job.__doc__}" for name, job in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all but endurance")
    parser.add_argument("--endurance", action="store_true", help="add that one; it takes minutes")
    parser.add_argument("--quick", action="store_true", help="one round, a tenth as long")
    args = parser.parse_args()
    for name in args.names:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark '{name}'; choose from {', '.join(BENCHMARKS)}")

    use_one_blas_thread()  # As the blocks do, whichever benchmark runs first.
    names = args.names or [benchmark.__name__ for benchmark in USUAL]
    effort = Effort(0.1, 1) if args.quick else Effort(1.0, 9)
    print(machine(), HEADER, sep="\n", flush=True)
    for name in dict.fromkeys(names + ["endurance"] * args.endurance):
        for line in BENCHMARKS[name](effort):
            print(line, flush=True)


if __name__ == "__main__":
    main()
