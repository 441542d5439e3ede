# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream blocks' throughput. Costs are for one sample on every channel."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from gnuradio import antmatch, blocks, digital, gr
from gnuradio.antmatch.arrays import Array, complex_normal
from gnuradio.antmatch.blocks.runtime.fast import BUFFER_ITEMS, receive_buffer_items
from gnuradio.antmatch.files.antenna import simulated_antenna
from gnuradio.antmatch.simulation.scene import Scene

from .graphs import join, play, receive, require_close, tag
from .measure import Cost, Effort, comparison, figure, rate, timed, typical
from .plain import PlainEstimator, PlainTagger
from .signals import DENSE, SPARSE, TX_ANTENNAS, antenna, keys, link, noise, received

WIDE_FRAME = {"block": 256, "guard": 64}


def receiver(period: int, count: int, ports: int = 2) -> Callable[[], Cost]:
    return partial(receive, keys(period, ports), received(period, ports), antenna(ports), count)


def copies(samples: Array, count: int, buffer_items: int) -> Cost:
    """Time C++ copy blocks that have the buffers of ours."""
    graph, copy = gr.top_block(), blocks.copy(gr.sizeof_gr_complex)
    for port in range(len(samples)):
        copy.set_min_output_buffer(port, buffer_items)
    play(graph, samples, count, copy, buffer_items)
    join(graph, len(samples), copy)
    return timed(graph.run).per(count)


def locked(effort: Effort) -> Iterator[str]:
    """Tagger and estimator on sparse frames, against C++ copy blocks."""
    count = effort.of(200e6)
    baseline = partial(copies, received(SPARSE), count, receive_buffer_items(2))
    ours = receiver(SPARSE, count)
    alone, heard, plain = typical(effort, ours, partial(ours, heard=True), baseline)
    yield comparison(f"Tagger and estimator, period {SPARSE}", alone, plain, rate, 0.9)
    yield comparison("  with a listener", heard, plain, rate, 0.9)


def band(effort: Effort) -> Iterator[str]:
    """The curve from 256 bins, against one point from the same frames."""
    wide = keys(SPARSE) | {"frame": keys(SPARSE)["frame"] | WIDE_FRAME}
    setup, runs = antmatch.make_setup(wide), []
    for metres in (0, 3):
        scene = Scene(setup, simulated_antenna(antenna(), setup, cable=metres), seed=1)
        samples = scene.frames(64).samples
        runs.append(partial(receive, wide, samples, scene.z_antenna, effort.of(200e6)))
    flat, cable, point = typical(effort, *(partial(run, band=True) for run in runs), runs[0])
    yield comparison("A curve from 256 bins, flat antennas", flat, point, rate, 3 / 4)
    yield comparison("  behind 3 m of cable", cable, point, rate, 3 / 4)


def dense(effort: Effort) -> Iterator[str]:
    """Tagger and estimator on dense frames, against straightforward NumPy blocks."""

    def baseline(count: int) -> Cost:
        graph, setup = gr.top_block(), link(DENSE)
        # The Impedance Estimator's defaults: 100 frames, ten times in a second of signal.
        interval = round(0.1 * setup.sample_rate / DENSE)
        tagger, estimator = PlainTagger(setup), PlainEstimator(setup, 100, interval)
        play(graph, received(DENSE), count, tagger)
        join(graph, 2, tagger, estimator)
        cost = timed(graph.run)
        require_close(estimator.z, antenna())
        return cost.per(count)

    costs = typical(effort, receiver(DENSE, effort.of(30e6)), partial(baseline, effort.of(3e6)))
    yield comparison(f"Tagger and estimator, period {DENSE}", *costs, rate, 10)


def search(effort: Effort) -> Iterator[str]:
    """The tagger on noise, against M x N corr_est_cc blocks."""
    setup = link(SPARSE)

    def baseline(count: int) -> Cost:
        graph = gr.top_block()
        for row in noise():
            head = blocks.head(gr.sizeof_gr_complex, count)
            graph.connect(blocks.vector_source_c(row.tolist(), repeat=True), head)
            for training in setup.frame.waveform:
                # The absolute threshold is never reached, so no time goes into tags.
                finder = digital.corr_est_cc(training, 1, 0, 0.9, digital.THRESHOLD_ABSOLUTE)
                graph.connect(head, finder, blocks.null_sink(gr.sizeof_gr_complex))
        return timed(graph.run).per(count)

    ours = partial(tag, keys(SPARSE), noise(), effort.of(20e6), False)
    costs = typical(effort, ours, partial(baseline, effort.of(10e6)))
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

    sparse, close, plain = typical(
        effort,
        partial(ours, SPARSE),
        partial(ours, DENSE),
        partial(copies, payload, count, BUFFER_ITEMS),
    )
    yield comparison(f"Training Inserter, period {SPARSE}", sparse, plain, rate, 2 / 3)
    yield comparison(f"Training Inserter, period {DENSE}", close, plain, rate, 2 / 3)


def antennas(effort: Effort) -> Iterator[str]:
    """The rates of tagger and estimator for the other M."""
    for period, ports in (
        (SPARSE, 1),
        (SPARSE, 4),
        (SPARSE, 8),
        (DENSE, 1),
        (DENSE, 4),
        (DENSE, 8),
    ):
        count = effort.of(400e6 / ports if period == SPARSE else 30e6)
        (cost,) = typical(effort, receiver(period, count, ports))
        yield figure(f"M = {ports}, period {period}", rate(cost))
