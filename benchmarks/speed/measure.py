# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing two jobs against each other, and reporting the result."""

import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import numpy as np

T = TypeVar("T")

HEADER = f"{'':46}{'ours':>14}{'baseline':>14}{'ratio':>8}{'by CPU':>8}  target"


@dataclass(frozen=True)
class Effort:
    """``size`` scales the length of every run; the median of ``rounds`` runs counts."""

    size: float
    rounds: int

    def of(self, count: float) -> int:
        return max(1, round(count * self.size))


@dataclass(frozen=True)
class Cost:
    """Seconds on the clock, and of CPU time in all threads."""

    wall: float
    cpu: float

    def per(self, count: float) -> "Cost":
        return Cost(self.wall / count, self.cpu / count)


def timed(job: Callable[[], object]) -> Cost:
    wall, cpu = time.perf_counter(), time.process_time()
    job()
    return Cost(time.perf_counter() - wall, time.process_time() - cpu)


def typical(effort: Effort, *runs: Callable[[], Cost]) -> list[Cost]:
    """Take turns, and return each one's median cost.

    A shared machine's speed drifts, so each round is first scaled to the median round's level. The
    ratio of two results is then the median of the rounds' ratios, and no lucky run decides it.
    """
    logs = np.log([[astuple(run()) for run in runs] for _ in range(effort.rounds)])
    levels = logs.mean(axis=1, keepdims=True)
    medians = np.median(logs - levels, axis=0) + np.median(levels, axis=0)
    return [Cost(*cost) for cost in np.exp(medians).tolist()]


def rate(cost: Cost) -> str:
    return f"{1e-6 / cost.wall:.1f} MS/s"


def duration(cost: Cost) -> str:
    return f"{cost.wall * 1e6:.2f} us" if cost.wall < 1e-3 else f"{cost.wall * 1e3:.1f} ms"


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def comparison(
    label: str, ours: Cost, baseline: Cost, show: Callable[[Cost], str], target: float | None = None
) -> str:
    """A line of the table. The ratios are the baseline's cost over ours: more is better."""
    ratio = baseline.wall / ours.wall
    line = f"{label:46}{show(ours):>14}{show(baseline):>14}{ratio:8.2f}"
    line += f"{baseline.cpu / ours.cpu:8.2f}"
    return line if target is None else f"{line}  {verdict(f'>= {target:.3g}', ratio >= target)}"


def figure(label: str, value: str, remark: str = "") -> str:
    """A line of the table that has no baseline."""
    return f"{label:46}{value:>14}  {remark}".rstrip()


def memory_mb(field: str) -> float:
    """This process's "VmRSS" (resident now) or "VmHWM" (its peak)."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024


def in_new_process(job: Callable[[], T]) -> T:
    """A peak of memory is for life, and earlier runs leave their own behind."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job).result()
