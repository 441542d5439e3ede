# SPDX-License-Identifier: GPL-3.0-or-later
import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.antmatch.blocks.runtime import fast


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
        self.count = 0

    def work(self, inputs, outputs):
        self.count += len(inputs[0])
        return len(inputs[0])


class Wrapped(gr.hier_block2):
    def __init__(self):
        signature = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("wrapped", signature, signature)
        self.connect(self, Copy(), self)


@pytest.mark.parametrize("count", [1, 1000, 3 * fast.BUFFER_ITEMS + 7])
def test_every_sample_and_tag_passes(count):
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
    assert source.max_output_buffer(0) >= fast.BUFFER_ITEMS
    assert copy.max_output_buffer(0) >= fast.BUFFER_ITEMS


@pytest.mark.parametrize("kind", [Copy, Wrapped])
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
