# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream blocks' throughput. Costs are for one sample on every channel."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import antmatch, blocks, digital, gr
from gnuradio.antmatch.arrays import Array, complex_normal
from gnuradio.antmatch.blocks.runtime.fast import BUFFER_ITEMS
from gnuradio.antmatch.files.antenna import simulated_antenna
from gnuradio.antmatch.simulation.scene import Scene

from .measure import Cost, Effort, best, comparison, figure, rate, timed
from .plain import BareEstimator, PlainEstimator, PlainTagger
from .signals import (
    DENSE,
    SPARSE,
    TX_ANTENNAS,
    antenna,
    join,
    keys,
    link,
    play,
    received,
    require_close,
)

WIDE_FRAME = {"block": 256, "guard": 64}


def receiver(period: int, count: int, ports: int = 2) -> Cost:
    graph, setup = gr.top_block(), link(period, ports)
    tagger, estimator = antmatch.load_switch_tagger(setup), antmatch.impedance_estimator(setup)
    play(graph, received(period, ports), count, tagger)
    join(graph, ports, tagger, estimator)
    cost = timed(graph.run)
    require_close(estimator.estimate().z, antenna(ports))
    return cost.per(count)


def copies(samples: Array, count: int, large_buffers: bool = False) -> Cost:
    graph, copy = gr.top_block(), blocks.copy(gr.sizeof_gr_complex)
    for port in range(len(samples) if large_buffers else 0):
        copy.set_min_output_buffer(port, BUFFER_ITEMS)
    play(graph, samples, count, copy, BUFFER_ITEMS if large_buffers else None)
    join(graph, len(samples), copy)
    return timed(graph.run).per(count)


def locked(effort: Effort) -> Iterator[str]:
    """Tagger and estimator on sparse frames, against C++ copy blocks."""
    count, samples = effort.of(200e6), received(SPARSE)
    ours, plain, large = best(
        effort,
        partial(receiver, SPARSE, count),
        partial(copies, samples, count),
        partial(copies, samples, count, large_buffers=True),
    )
    yield comparison(f"Tagger and estimator, period {SPARSE}", ours, plain, rate, 2 / 3)
    yield comparison("  with large buffers for the baseline too", ours, large, rate)


def band(effort: Effort) -> Iterator[str]:
    """The curve from 256 bins, against one point from the same frames."""
    setup = antmatch.make_setup(keys(SPARSE), frame=keys(SPARSE)["frame"] | WIDE_FRAME)
    count, signals, truths = effort.of(200e6), {}, {}
    for name, cable in (("flat", 0), ("cable", 3)):
        scene = Scene(setup, simulated_antenna(antenna(), setup, cable=cable), seed=1)
        signals[name], truths[name] = scene.frames(64).samples, scene.z_antenna

    def run(name: str, wanted: bool) -> Cost:
        graph, tagger = gr.top_block(), antmatch.load_switch_tagger(setup)
        estimator = antmatch.impedance_estimator(setup, band=wanted)
        play(graph, signals[name], count, tagger)
        join(graph, 2, tagger, estimator)
        cost, estimate = timed(graph.run), estimator.estimate()
        require_close(estimate.z, truths[name])
        if wanted and len(estimate.band.z) < 200:
            raise RuntimeError("the benchmark's curve is short")
        return cost.per(count)

    flat, cable, point = best(
        effort, partial(run, "flat", True), partial(run, "cable", True), partial(run, "flat", False)
    )
    yield comparison("A curve from 256 bins, flat antennas", flat, point, rate, 3 / 4)
    yield comparison("  behind 3 m of cable", cable, point, rate, 3 / 4)


def dense(effort: Effort) -> Iterator[str]:
    """Tagger and estimator on dense frames, against straightforward NumPy blocks."""

    def baseline(kind: type[BareEstimator], count: int) -> Cost:
        graph, setup = gr.top_block(), link(DENSE)
        # The Impedance Estimator's defaults: 100 frames, ten times in a second of signal.
        interval = round(0.1 * setup.sample_rate / DENSE)
        tagger, estimator = PlainTagger(setup), kind(setup, 100, interval)
        play(graph, received(DENSE), count, tagger)
        join(graph, 2, tagger, estimator)
        cost = timed(graph.run)
        require_close(estimator.z, antenna())
        return cost.per(count)

    ours, plain, bare = best(
        effort,
        partial(receiver, DENSE, effort.of(30e6)),
        *(partial(baseline, kind, effort.of(3e6)) for kind in (PlainEstimator, BareEstimator)),
    )
    yield comparison(f"Tagger and estimator, period {DENSE}", ours, plain, rate, 10)
    yield comparison("  with a baseline that only despreads", ours, bare, rate)


def search(effort: Effort) -> Iterator[str]:
    """The tagger on noise, against M x N corr_est_cc blocks."""
    setup = link(SPARSE)
    noise = 0.01 * complex_normal(np.random.default_rng(0), (2, 250_007))

    def ours(count: int) -> Cost:
        graph, tagger = gr.top_block(), antmatch.load_switch_tagger(setup)
        play(graph, noise, count, tagger)
        join(graph, 2, tagger)
        return timed(graph.run).per(count)

    def baseline(count: int) -> Cost:
        graph = gr.top_block()
        for row in noise:
            head = blocks.head(gr.sizeof_gr_complex, count)
            graph.connect(blocks.vector_source_c(row.tolist(), repeat=True), head)
            for training in setup.frame.waveform:
                # The absolute threshold is never reached, so no time goes into tags.
                finder = digital.corr_est_cc(training, 1, 0, 0.9, digital.THRESHOLD_ABSOLUTE)
                graph.connect(head, finder, blocks.null_sink(gr.sizeof_gr_complex))
        return timed(graph.run).per(count)

    costs = best(effort, partial(ours, effort.of(20e6)), partial(baseline, effort.of(10e6)))
    yield comparison("Searching for frames", *costs, rate, 2)


def inserter(effort: Effort) -> Iterator[str]:
    """The Training Inserter, against C++ copy blocks. Rates are at the output."""
    count = effort.of(80e6)
    payload = complex_normal(np.random.default_rng(0), (TX_ANTENNAS, 1 << 16))

    def ours(period: int) -> Cost:
        graph, setup = gr.top_block(), link(period)
        block = antmatch.training_inserter(setup)
        play(graph, payload, count * (period - setup.frame.length) // period, block)
        join(graph, TX_ANTENNAS, block)
        return timed(graph.run).per(count)

    sparse, close, plain, large = best(
        effort,
        partial(ours, SPARSE),
        partial(ours, DENSE),
        partial(copies, payload, count),
        partial(copies, payload, count, large_buffers=True),
    )
    yield comparison(f"Training Inserter, period {SPARSE}", sparse, plain, rate, 2 / 3)
    yield comparison("  with large buffers for the baseline too", sparse, large, rate)
    yield comparison(f"Training Inserter, period {DENSE}", close, plain, rate, 2 / 3)


def antennas(effort: Effort) -> Iterator[str]:
    """How the cost of tagger and estimator grows with M."""
    for ports in (1, 2, 4, 8):
        sparse, close = best(
            effort,
            partial(receiver, SPARSE, effort.of(120e6 / ports), ports),
            partial(receiver, DENSE, effort.of(max(16e6 / ports**2, 1e6)), ports),
        )
        remark = f"period {DENSE}: {rate(close)}, {close.cpu * DENSE * 1e6:.1f} us of CPU a frame"
        yield figure(f"M = {ports}, period {SPARSE}", rate(sparse), remark)
