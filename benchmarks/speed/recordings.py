# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch estimate`` on long recordings, and how time and memory grow with the input."""

import io
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from gnuradio import blocks, gr
from gnuradio.antmatch.cli.main import main

from .measure import (
    Cost,
    Effort,
    comparison,
    duration,
    figure,
    in_new_process,
    memory_mb,
    timed,
    typical,
    verdict,
)
from .signals import DENSE, SPARSE, record
from .streams import receiver

SHORT = 32 * SPARSE


def _estimate(recording: Path, setup: Path) -> Cost:
    def run() -> None:
        with redirect_stdout(io.StringIO()) as text, redirect_stderr(text):
            status = main(["estimate", str(recording), "--setup", str(setup)])
        if status != 0:
            raise RuntimeError(text.getvalue())

    return timed(run)


def _read(recording: Path) -> Cost:
    graph, item = gr.top_block(), 2 * gr.sizeof_gr_complex
    source = blocks.file_source(item, str(recording.with_suffix(".sigmf-data")))
    graph.connect(source, blocks.null_sink(item))
    return timed(graph.run)


def _less(long: Cost, short: Cost) -> Cost:
    return Cost(long.wall - short.wall, long.cpu - short.cpu)


def file(effort: Effort) -> Iterator[str]:
    """antmatch estimate, against a File Source that reads the same file into a Null Sink."""
    count = effort.of(60e6)
    with TemporaryDirectory() as folder:
        (long, setup), (short, _) = record(Path(folder), SHORT + count), record(Path(folder), SHORT)
        _estimate(short, setup)
        # What a short recording takes is start-up, and is taken off on both sides.
        ours, start_up, plain, plain_start_up = typical(
            effort,
            *(partial(_estimate, recording, setup) for recording in (long, short)),
            *(partial(_read, recording) for recording in (long, short)),
        )
    label = f"antmatch estimate, {count / 1e6:.0f} MS"
    yield comparison(label, _less(ours, start_up), _less(plain, plain_start_up), duration, 1 / 1.2)


def _stream(count: int) -> Cost:
    return receiver(DENSE, count)().per(1 / count)


def _time_and_peak(effort: Effort, run: Callable[[], Cost]) -> tuple[float, float]:
    run()
    peak = memory_mb("VmHWM")
    return typical(effort, run)[0].wall, peak


def _growth(effort: Effort, label: str, runs: list[Callable[[], Cost]]) -> Iterator[str]:
    results = [in_new_process(partial(_time_and_peak, effort, run)) for run in runs]
    (time1, peak1), (time10, peak10) = results
    yield figure(
        f"{label}, 10x input: time", f"{time10 / time1:.2f}x", f"{time1:.2f} s to {time10:.2f} s"
    )
    remark = f"{peak1:.0f} MB to {peak10:.0f} MB; {verdict('<= 1.2', peak10 <= 1.2 * peak1)}"
    yield figure(f"{label}, 10x input: memory", f"{peak10 / peak1:.2f}x", remark)


def scaling(effort: Effort) -> Iterator[str]:
    """Time and peak memory for ten times the samples."""
    counts = effort.of(6e6), effort.of(60e6)
    yield from _growth(effort, "Tagger and estimator", [partial(_stream, n) for n in counts])
    with TemporaryDirectory() as folder:
        runs = [partial(_estimate, *record(Path(folder), n)) for n in counts]
        yield from _growth(effort, "antmatch estimate", runs)
