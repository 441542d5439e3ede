# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.link.link import Link


def link(**keys):
    return Link(1e9, 1e6, Frame(**keys), {})


@pytest.mark.parametrize(
    ("antennas", "period", "count", "chunk"),
    [(1, 161, 50, None), (2, 400, 2400, 7), (8, 400, 5000, None), (2, 200_000, 450_000, None)],
)
def test_payload_and_tags_follow_the_training(antennas, period, count, chunk):
    setup = link(tx_antennas=antennas, period=period)
    payload = complex_normal(np.random.default_rng(0), (antennas, count)).astype(np.complex64)
    marked = [0, count // 2, count - 1]
    tags = [gr.python_to_tag((i, pmt.intern("mark"), pmt.PMT_T, pmt.PMT_F)) for i in marked]
    top, inserter = gr.top_block(), antmatch.training_inserter(setup)
    if chunk:
        inserter.set_max_noutput_items(chunk)
    sinks = [blocks.vector_sink_c() for _ in payload]
    for port, sink in enumerate(sinks):
        top.connect(blocks.vector_source_c(payload[port], tags=tags), (inserter, port))
        top.connect((inserter, port), sink)
    top.run()

    room = period - setup.frame.length
    parts = [(setup.frame.waveform, payload[:, i : i + room]) for i in range(0, count, room)]
    expected = np.hstack([part for pair in parts for part in pair]).astype(np.complex64)
    for port, sink in enumerate(sinks):
        assert np.array_equal(sink.data(), expected[port])
        assert np.array_equal(
            expected[port, [t.offset for t in sink.tags()]], payload[port, marked]
        )


@pytest.mark.parametrize("period", [160, 400])
def test_a_beacon_is_silent_between_trainings(period):
    setup = link(tx_antennas=1, period=period)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    beacon = antmatch.training_inserter(setup, beacon=True, amplitude=0.25)
    top.connect(beacon, blocks.head(gr.sizeof_gr_complex, 500 * period), sink)
    top.run()
    frames = np.reshape(sink.data(), (500, period))
    assert np.abs(frames[:, :160] - 0.25 * setup.frame.waveform).max() < 1e-7
    assert not frames[:, 160:].any()


def test_bad_settings_are_refused():
    with pytest.raises(antmatch.InputError, match="no room for a payload"):
        antmatch.training_inserter(link(period=160))
    with pytest.raises(antmatch.InputError, match="amplitude"):
        antmatch.training_inserter(link(), amplitude=float("nan"))
