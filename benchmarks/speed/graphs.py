# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs that are timed."""

from typing import Any

import numpy as np
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.arrays import Array

from .measure import Cost, timed


def play(
    graph: gr.top_block, samples: Array, count: int, block: Any, buffer_items: int | None = None
) -> None:
    """Feed each row of ``samples``, repeated to ``count`` samples, to an input of ``block``."""
    for port, row in enumerate(samples):
        head = blocks.head(gr.sizeof_gr_complex, count)
        if buffer_items:
            head.set_min_output_buffer(0, buffer_items)
        graph.connect(blocks.vector_source_c(row.tolist(), repeat=True), head, (block, port))


def join(graph: gr.top_block, ports: int, source: Any, sink: Any = None) -> None:
    """Connect all ports of two blocks. Without ``sink`` the samples are thrown away."""
    sink = blocks.null_sink(gr.sizeof_gr_complex) if sink is None else sink
    for port in range(ports):
        graph.connect((source, port), (sink, port))


def require_close(z: Array | None, truth: Array) -> None:
    """A quick wrong answer must not pass for speed."""
    if z is None or not np.linalg.norm(z - truth) < 0.1 * np.linalg.norm(truth):
        raise RuntimeError(f"the benchmark's estimate is wrong: {z}")


def receive(
    keys: dict[str, Any],
    samples: Array,
    truth: Array,
    count: int,
    whole: bool = False,
    heard: bool = False,
    **options: Any,
) -> Cost:
    """Time tagger and estimator. ``keys`` are the setup's, and ``options`` the estimator's.

    With ``whole``, the estimate must hold all the frames. With ``heard``, a block listens.
    """
    graph, setup = gr.top_block(), antmatch.make_setup(keys)
    tagger = antmatch.load_switch_tagger(setup)
    estimator = antmatch.impedance_estimator(setup, **options)
    play(graph, samples, count, tagger)
    join(graph, len(samples), tagger, estimator)
    if heard:
        graph.msg_connect(estimator, "estimate", blocks.message_debug(), "store")
    cost, estimate = timed(graph.run), estimator.estimate()
    if not estimate.ok:
        raise RuntimeError(f"the benchmark has no estimate: {estimate.message}")
    require_close(estimate.z, truth)
    if whole and estimate.frames_used < count // setup.frame.period - 2:
        raise RuntimeError(f"the benchmark's estimate has only {estimate.frames_used} frames")
    if options.get("band") and len(estimate.band.z) < 200:
        raise RuntimeError("the benchmark's curve is short")
    return cost.per(count)


def tag(keys: dict[str, Any], samples: Array, count: int, locks: bool) -> Cost:
    """Time the tagger alone."""
    graph, tagger = gr.top_block(), antmatch.load_switch_tagger(antmatch.make_setup(keys))
    play(graph, samples, count, tagger)
    join(graph, len(samples), tagger)
    cost = timed(graph.run)
    if tagger.status().locked != locks:
        raise RuntimeError(f"the benchmark's tagger is wrong: {tagger.status().message}")
    return cost.per(count)
