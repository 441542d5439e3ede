# SPDX-License-Identifier: GPL-3.0-or-later
import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.runtime import fast, internals
from support.waiting import wait_until


class Copy(fast.sync_block):
    def __init__(self):
        super().__init__("copy", [np.complex64], [np.complex64])

    def start(self):
        self.started = True

    def work(self, inputs, outputs):
        outputs[0][:] = inputs[0]
        return len(inputs[0])


class Count(fast.sync_block):
    def __init__(self):
        super().__init__("count", [np.complex64], None)
        self.count = self.largest = 0

    def work(self, inputs, outputs):
        self.count += len(inputs[0])
        self.largest = max(self.largest, len(inputs[0]))
        return len(inputs[0])


class Wrapped(gr.hier_block2):
    def __init__(self):
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("wrapped", signature, signature)
        self.connect(self, Copy(), self)


@pytest.fixture(params=["direct", "fallback"])
def gateway(request, monkeypatch):
    if request.param == "fallback":
        for name in ("_address", "_ensure"):
            monkeypatch.setattr(internals, name, None)
    assert internals.can_view_buffers() == (request.param == "direct")


@pytest.mark.parametrize("count", [1, 1000, 3 * fast.BUFFER_ITEMS + 7])
def test_every_sample_and_tag_passes(count, gateway):
    data = np.arange(count).astype(np.complex64)
    tag = gr.python_to_tag((count - 1, pmt.intern("last"), pmt.PMT_T, pmt.PMT_F))
    top, copy, counter = gr.top_block(), Copy(), Count()
    source, sink = blocks.vector_source_c(data, tags=[tag]), blocks.vector_sink_c()
    top.connect(source, copy, sink)
    top.connect(copy, counter)
    top.run()
    assert np.array_equal(sink.data(), data)
    assert [t.offset for t in sink.tags()] == [count - 1]
    assert counter.count == count
    assert copy.started
    assert counter.largest >= min(count, fast.BUFFER_ITEMS // 4)  # The default gives 4,096.


class Trickle(fast.sync_block):
    """Hands over one sample more each time, once the last have arrived."""

    def __init__(self, counter, total):
        super().__init__("trickle", None, [np.complex64])
        self.counter, self.total, self.step = counter, total, 0

    def work(self, inputs, outputs):
        if self.nitems_written(0) >= self.total:
            return -1
        wait_until(lambda: self.counter.count == self.nitems_written(0))
        self.step += 1
        return self.step


class Asked(Copy):
    asked = 0

    def forecast(self, noutput_items, ninputs):
        self.asked += 1
        return super().forecast(noutput_items, ninputs)


@pytest.mark.parametrize("most", [100, 10**8])
def test_a_waiting_block_is_asked_seldom_and_passes_a_trickle_at_once(most):
    top, copy, counter = gr.top_block(), Asked(), Count()
    top.connect(Trickle(counter, 210), copy, counter)
    top.run(most)
    assert counter.count == 210
    assert copy.asked < 7 * 20  # Left to itself, the scheduler asks 8 or 18 times for each piece.
    assert copy.output_multiple() == 1


class Nested(gr.hier_block2):
    def __init__(self):
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("nested", signature, signature)
        self.connect(self, Wrapped(), self)


@pytest.mark.parametrize("kind", [Copy, Wrapped, Nested])
def test_a_block_lives_as_long_as_its_flowgraph(kind):
    top, sink, block = gr.top_block(), blocks.vector_sink_c(), kind()
    top.connect(blocks.vector_source_c([1j] * 10), block, sink)
    alive = weakref.ref(block)
    del block
    gc.collect()
    top.run()
    assert len(sink.data()) == 10
    del top
    gc.collect()
    assert alive() is None


def runs_after_collection(top, sink, alive):
    gc.collect()
    assert alive() is not None
    top.run()
    return len(sink.data()) == 10


def test_a_hierarchical_block_may_be_filled_after_it_is_connected():
    signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
    top, sink, block = gr.top_block(), blocks.vector_sink_c(), Copy()
    outer = gr.hier_block2("outer", signature, signature)
    top.connect(blocks.vector_source_c([1j] * 10), outer, sink)
    outer.connect(outer, block, outer)
    alive = weakref.ref(block)
    del outer, block
    assert runs_after_collection(top, sink, alive)


def test_a_block_whose_flowgraph_cannot_be_found_is_kept():
    top, sink, block = gr.top_block(), blocks.vector_sink_c(), Copy()
    top.connect(blocks.vector_source_c([1j] * 10), block.to_basic_block(), sink)
    alive = weakref.ref(block)
    del block
    assert runs_after_collection(top, sink, alive)


def test_a_loop_built_in_a_function_outlives_it():
    def build():
        setup, top = antmatch.make_setup(rx_antennas=1, frame={"tx_antennas": 1}), gr.top_block()
        air = antmatch.antenna_simulator(setup, antenna=20 - 35j, switch="ordered")
        receiver = antmatch.adaptive_receiver(setup)
        beacon = antmatch.training_inserter(setup, beacon=True)
        top.connect(beacon, blocks.head(gr.sizeof_gr_complex, 300_000), air, receiver)
        for port in ("switch", "tuner"):
            top.msg_connect(receiver, port, air, port)
        return top, air, weakref.ref(receiver)

    top, air, alive = build()
    gc.collect()
    assert alive() is not None
    top.run()
    assert air.truth().loss_db < 0.1
