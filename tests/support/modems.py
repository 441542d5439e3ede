# SPDX-License-Identifier: GPL-3.0-or-later
"""Signals from GNU Radio's own transmitters, at unit power."""

import numpy as np
from gnuradio import analog, blocks, digital, dtv, filter, gr
from support.ambient import unit


def _run(count, *chain):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(*chain, blocks.head(gr.sizeof_gr_complex, count), sink)
    flowgraph.run()
    assert len(sink.data()) == count
    return unit(np.array(sink.data()))[None]


def _bytes(count, rng):
    return rng.integers(0, 256, count)


def wfm(count, rng):
    """Broadcast FM of noise, 300 kHz above the centre of 2.4 MS/s."""
    audio = np.convolve(rng.normal(size=count // 50 + 1000), np.ones(4) / 8)
    return _run(
        count,
        blocks.vector_source_f(audio),
        analog.wfm_tx(audio_rate=48_000, quad_rate=480_000),
        filter.rational_resampler_ccc(5, 1),
        blocks.rotator_cc(np.pi / 4),
    )


def ofdm_tx(count, rng):
    source = blocks.vector_source_b(_bytes(count // 8, rng).tolist())
    packets = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, 96, "length")
    return _run(count, source, packets, digital.ofdm_tx(packet_length_tag_key="length"))


def dvbt(count, rng):
    """The 2k mode with 16-QAM and a guard interval of an eighth."""
    stream = _bytes((count // 400, 188), rng)
    stream[:, 0] = 0x47
    qam, flat, rate, mode = dtv.MOD_16QAM, dtv.NH, dtv.C1_2, dtv.T2k
    return _run(
        count,
        blocks.vector_source_b(stream.ravel().tolist()),
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(2, 8, 0x11D, 255, 239, 8, 51, 8),
        dtv.dvbt_convolutional_interleaver(136, 12, 17),
        dtv.dvbt_inner_coder(1, 1512, qam, flat, rate),
        dtv.dvbt_bit_inner_interleaver(1512, qam, flat, mode),
        dtv.dvbt_symbol_inner_interleaver(1512, mode, 1),
        dtv.dvbt_map(1512, qam, flat, mode, 1),
        dtv.dvbt_reference_signals(8, 1512, 2048, qam, flat, rate, rate, dtv.GI_1_8, mode, 1, 0),
        digital.ofdm_cyclic_prefixer(2048, 2048 + 256, 0, ""),
    )
