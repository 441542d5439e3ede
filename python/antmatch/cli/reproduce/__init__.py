# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch reproduce``: the paper's figures as PNG and CSV."""

import argparse
import os
import signal
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from tqdm import tqdm

from ...checks import check_whole
from ...files.text import file_error, reporting, write_text
from ...paper.experiments import BEYOND, PAPER, Experiment, Row
from ..output import EXIT_OK
from .plots import draw_figure

QUICK_TRIALS = 10_000
FULL_TRIALS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="folder to write to")
    add("--quick", action="store_true", help="a tenth of the trials, good to about 0.3 dB")
    beyond = "also draw the designed probe with the ML fit, and the correlated ML estimator"
    add("--beyond", action="store_true", help=beyond)
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--jobs", type=int, metavar="N", help="processes (default: one a core)")


def run(args: argparse.Namespace) -> int:
    check_whole("--seed", args.seed, 0)
    jobs = _cores() if args.jobs is None else min(check_whole("--jobs", args.jobs, 1), _cores())
    with reporting(args.out):
        if args.out.exists() and not args.out.is_dir():
            raise file_error(args.out, None, "--out must be a folder")
        args.out.mkdir(parents=True, exist_ok=True)
    if not os.access(args.out, os.W_OK | os.X_OK):
        raise file_error(args.out, None, "the folder cannot be written to")

    experiments = PAPER | BEYOND if args.beyond else PAPER
    trials = QUICK_TRIALS if args.quick else FULL_TRIALS
    for name, rows in _measure(experiments, trials, args.seed, jobs).items():
        table, picture = args.out / f"{name}.csv", args.out / f"{name}.png"
        lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
        write_text(table, "".join(",".join(line) + "\n" for line in lines))
        draw_figure(name, rows, picture)
        print(picture, table)
    return EXIT_OK


def _measure(
    experiments: dict[str, Experiment], trials: int, seed: int, jobs: int
) -> dict[str, list[Row]]:
    # Only this process answers Ctrl-C, and it then drops the points that have not started.
    pool = ProcessPoolExecutor(
        jobs, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        runs = [
            (name, point, pool.submit(each.measure, round(trials * each.share), seed, **point))
            for name, each in experiments.items()
            for point in each.points
        ]
        finished = as_completed(future for _, _, future in runs)
        for future in tqdm(finished, total=len(runs), unit="point", leave=False, disable=None):
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return {name: [p | f.result() for n, p, f in runs if n == name] for name in experiments}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cell(value: float | str) -> str:
    return value if isinstance(value, str) else f"{round(value, 3) + 0:g}"
