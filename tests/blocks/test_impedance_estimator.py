# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator block, on streams that the test tags itself."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.antmatch import impedance_estimator
from gnuradio.antmatch.blocks.protocol.codec import decode, encode, time_to_pmt
from gnuradio.antmatch.blocks.protocol.messages import decode_estimate
from gnuradio.antmatch.blocks.protocol.tags import CHANNEL, FRAME, ChannelTag, FrameTag
from gnuradio.antmatch.circuit.networks import ideal_network, pack_loads
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from support.loop_flowgraph import finish
from support.scenes import make_link

ANTENNA = np.array([[73 + 2j, -16 - 28j], [-16 - 28j, 60 - 20j]])


def tag(offset, key, value):
    key = pmt.intern(key) if isinstance(key, str) else key
    return gr.python_to_tag({"offset": offset, "key": key, "value": value})


def frame_tags(link, frames, loads=None, **fields):
    fields = {"probed": True, "loads": pack_loads(loads or link.loads()), **fields}
    value = encode(FrameTag(**fields))
    return [tag(frame * link.frame.period, FRAME, value) for frame in frames]


def run(link, samples, tags, piece=None, **options):
    top, block = gr.top_block(), impedance_estimator(link, **options)
    store, sinks = blocks.message_debug(), []
    if piece:
        block.set_max_noutput_items(piece)
    for port, channel in enumerate(samples):
        top.connect(blocks.vector_source_c(channel, tags=[] if port else tags), (block, port))
        if options.get("channel_output"):
            sinks.append(blocks.vector_sink_c())
            top.connect((block, port), sinks[-1])
    top.msg_connect(block, "estimate", store, "store")
    top.run()
    return (
        block,
        [decode_estimate(store.get_message(i)) for i in range(store.num_messages())],
        sinks,
    )


@pytest.mark.parametrize(
    "frame", [{}, {"period": 160}, {"block": 4096, "period": 17000}], ids=["usual", "dense", "long"]
)
def test_estimates_do_not_depend_on_how_the_stream_is_cut(frame):
    link = make_link(**frame)
    samples, tags = Scene(link, ANTENNA).frames(20).samples, frame_tags(link, range(20))
    block, whole, _ = run(link, samples, tags)
    assert block.estimate().frames_used == 20
    assert block.estimate().contains(ANTENNA, 0.999)
    assert len(whole) >= 2
    for piece in (61, 1000):
        _, cut, _ = run(link, samples, tags, piece)
        assert [e.to_json() | {"at": e.sample} for e in cut] == [
            e.to_json() | {"at": e.sample} for e in whole
        ]


def test_a_frame_across_an_overflow_is_dropped_and_a_repeated_stamp_is_not():
    link = make_link()
    stamps = [(0, 0), (4050, 4050), (8050, 8450), (12000, 12800)]
    tags = [tag(index, "rx_time", time_to_pmt((5, tick / 1e6))) for index, tick in stamps]
    samples = Scene(link, ANTENNA).frames(40).samples
    result = run(link, samples, tags + frame_tags(link, range(40)))[0].estimate()
    assert (result.frames_used, result.frames_rejected) == (39, 1)
    assert result.sample == 39 * 400 + 160 + 800


@pytest.mark.parametrize(("key", "first"), [("rx_freq", 2.1e9), ("rx_rate", 1e6)])
def test_a_retuned_radio_starts_afresh(key, first):
    link = make_link()
    values = [(0, first), (4300, first), (11900, 1.1 * first)]
    tags = [tag(index, key, pmt.from_double(value)) for index, value in values]
    samples = Scene(link, ANTENNA).frames(50).samples
    assert run(link, samples, tags + frame_tags(link, range(50)))[0].estimate().frames_used == 20


def test_each_frame_is_evaluated_with_its_own_loads():
    link, tuner = make_link(), ideal_network(np.diag([20 + 30j, 90 - 40j]))
    scene = Scene(link, ANTENNA)
    scene.set_tuner(tuner, at=32 * 400 + 70)
    moving = encode(FrameTag(True, 1))
    tags = frame_tags(link, range(30)) + [tag(400 * f, FRAME, moving) for f in range(30, 35)]
    tags += frame_tags(link, range(35, 70), link.loads(tuner), epoch=2)
    block, reports, _ = run(link, scene.frames(70).samples, tags)
    assert {report.epoch for report in reports} == {0, 2}
    assert all(report.contains(ANTENNA, 0.999) for report in reports)
    assert block.estimate().frames_used == 35


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        (None, "no-signal"),
        ({"probed": False}, "too-few-frames"),
        ({"loads": None}, "loads-unknown"),
    ],
)
def test_the_block_says_why_it_has_nothing(fields, status):
    link = make_link(period=20000)
    value = fields and encode(
        FrameTag(**{"probed": True, "loads": pack_loads(link.loads())} | fields)
    )
    tags = [tag(20000 * frame, FRAME, value) for frame in range(70)] if fields else []
    block, reports, _ = run(link, np.zeros((2, 1_400_000)), tags)
    assert [(report.status, report.sample) for report in reports] == [(status, 64 * 20000)]
    assert block.estimate().status == status


def test_malformed_tags_are_ignored():
    link = make_link()
    values = [
        pmt.PMT_T,
        pmt.from_double(np.nan),
        encode(FrameTag(True, loads=np.ones((2, 2, 3, 3)))),
    ]
    keys = [FRAME, "rx_time", "rx_rate", "rx_freq"]
    junk = [tag(50 + 400 * i, key, value) for i, value in enumerate(values) for key in keys]
    samples = Scene(link, ANTENNA).frames(20).samples
    result = run(link, samples, frame_tags(link, range(20)) + junk)[0].estimate()
    assert (result.status, result.frames_used) == ("ok", 20)


def test_the_channel_from_all_slots_beats_that_from_the_receive_slots():
    link = make_link()
    noisy, clean = (
        Scene(link, ANTENNA, snr_db, impairments=Impairments(cfo_hz=3000)).frames(300).samples
        for snr_db in (5, np.inf)
    )
    _, _, sinks = run(link, noisy, frame_tags(link, range(300)), 977, channel_output=True)
    np.testing.assert_array_equal([sink.data() for sink in sinks], noisy)
    found = [t for t in sinks[0].tags() if pmt.eq(t.key, CHANNEL)]
    assert [t.offset for t in found] == list(range(160, 120000, 400))
    assert all(abs(decode(ChannelTag, t.value).cfo - 3e-3) < 4e-4 for t in found)

    def least_squares(samples, slots):
        turned = samples.reshape(2, 300, 400)[..., :160] * np.exp(6e-3j * np.pi * np.r_[160:0:-1])
        received = turned.reshape(2, 300, 4, 40)[:, :, slots, 8:].mean(axis=2)
        return received.swapaxes(0, 1) @ np.linalg.pinv(link.frame.pilots[0])

    truth = least_squares(clean, [0])[50:]
    published = np.array([decode(ChannelTag, t.value).h for t in found])[50:]
    plain = least_squares(noisy, [0, 3])[50:]
    assert np.linalg.norm(published - truth) < 0.9 * np.linalg.norm(plain - truth)


@pytest.mark.parametrize("channel_output", [False, True])
def test_a_second_run_forgets_the_frame_that_the_first_left_unfinished(channel_output):
    link = make_link()
    samples = Scene(link, ANTENNA).frames(21).samples[:, : 20 * 400 + 50]
    tags = [tag(0, "rx_time", time_to_pmt((0, 0.0))), *frame_tags(link, range(21))]
    top, block = gr.top_block(), impedance_estimator(link, channel_output=channel_output)
    sources = [blocks.vector_source_c(channel, tags=tags) for channel in samples]
    for port, source in enumerate(sources):
        top.connect(source, (block, port))
        if channel_output:
            top.connect((block, port), blocks.null_sink(gr.sizeof_gr_complex))
    finish(top)
    later = [tag(0, "rx_time", time_to_pmt((9, 0.0))), *tags[1:-1]]
    for source, channel in zip(
        sources, Scene(link, ANTENNA, seed=1).frames(20).samples, strict=True
    ):
        source.set_data(channel, later)
    finish(top)
    estimate = block.estimate()
    assert (estimate.frames_used, estimate.frames_rejected) == (40, 0)
    assert estimate.sample == 19 * 400 + 160  # The tagger too counts from 0 again.
    assert estimate.contains(ANTENNA, 0.999)


def test_an_absurd_time_stamp_stops_nothing():
    link = make_link()
    stamps = [
        tag(0, "rx_time", time_to_pmt((0, 0.0))),
        tag(4000, "rx_time", time_to_pmt((2**61, 0.0))),
    ]
    samples = Scene(link, ANTENNA).frames(60).samples
    block, estimates, _ = run(link, samples, stamps + frame_tags(link, range(60)), interval=10)
    assert block.estimate().frames_used == 60
    assert estimates[-1].ok and 20_000 < estimates[-1].sample < 24_000
