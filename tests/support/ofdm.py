# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's OFDM pair over the simulated link, with our frames around it or alone."""

import numpy as np
from gnuradio import antmatch, blocks, digital, gr

SPARE = 20
"""Packets at the end, which flush the receiver and are not counted."""


def packets_decoded(framed, count=250, length=96, bits=2, frame=None, seed=0, **channel):
    """Return how many of ``count`` packets arrive whole. Alone, the switch never moves."""
    packets = np.random.default_rng(seed).integers(0, 256, (count + SPARE, length), np.uint8)
    setup = antmatch.make_setup(rx_antennas=1, frame={"tx_antennas": 1, **(frame or {})})
    switch = channel.pop("switch", "external") if framed else "ordered"
    channel = {"snr_db": 30, "delay": 137, **channel, "switch": switch}
    if not framed:
        channel["latency"] = 2**30  # There is no tagger to wait for.
    air = antmatch.antenna_simulator(setup, 30 + 40j, fading="static", seed=seed, **channel)
    tagger = antmatch.load_switch_tagger(setup, switch)
    link = [air]
    if framed:
        link = [antmatch.training_inserter(setup), air, tagger, antmatch.training_remover(setup)]
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(
        blocks.vector_source_b(packets.ravel().tolist()),
        blocks.stream_to_tagged_stream(1, 1, length, "len"),
        digital.ofdm_tx(packet_length_tag_key="len", bps_payload=bits),
        # Back to back, ofdm_rx misses one packet in 25 even with no channel at all.
        digital.burst_shaper_cc([], 0, 40, False, "len"),
        blocks.multiply_const_cc(1 / 7.2),
        *link,
        digital.ofdm_rx(packet_length_tag_key="rx_len", bps_payload=bits),
        sink,
    )
    if framed and switch == "ordered":
        top.msg_connect(tagger, "switch", air, "switch")
    top.run()
    received = bytes(sink.data())
    return sum(packet.tobytes() in received for packet in packets[:count])
