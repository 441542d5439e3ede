# SPDX-License-Identifier: GPL-3.0-or-later
import gc
from dataclasses import dataclass, field

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.protocol.codec import decode, encode, time_to_pmt
from gnuradio.antmatch.blocks.protocol.messages import (
    Confirmation,
    LoadsMessage,
    LockStatus,
    SwitchMessage,
)
from gnuradio.antmatch.blocks.protocol.tags import FRAME, FrameTag
from gnuradio.antmatch.blocks.runtime import fast
from gnuradio.antmatch.circuit.networks import pack_loads
from support.scenes import make_link
from support.sync import make_scene

pytestmark = pytest.mark.timeout(60)

LINK = make_link()
OTHER_LOADS = pack_loads(make_link(probe=10 + 5j).loads())


@pytest.fixture(scope="module")
def samples():
    return make_scene(LINK, delay=100).frames(100).samples


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def stamp(offset, tick):
    return tag(offset, "rx_time", time_to_pmt((7, tick / LINK.sample_rate)))


class Interrupter(fast.sync_block):
    """Posts messages to the tagger at exact samples, when it has taken all before them."""

    def __init__(self, tagger, posts, antennas):
        super().__init__("interrupter", [np.complex64] * antennas, [np.complex64] * antennas)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.tagger, self.posts = tagger, list(posts)

    def work(self, inputs, outputs):
        position, count = self.nitems_read(0), len(inputs[0])
        if self.posts and self.posts[0][0] == position:
            _, port, message = self.posts[0]
            if self.tagger.nitems_read(0) == position and message is not None:
                self.tagger.to_basic_block()._post(pmt.intern(port), message)
                self.posts[0] = (position, port, None)
            elif message is None and self.tagger.empty_p():
                del self.posts[0]
            return 0
        if self.posts:
            count = min(count, self.posts[0][0] - position)
        for source, sink in zip(inputs, outputs, strict=True):
            sink[:count] = source[:count]
        return count


@dataclass
class Output:
    samples: np.ndarray
    frames: dict
    other_tags: list
    messages: list = field(default_factory=list)
    statuses: list = field(default_factory=list)

    @property
    def orders(self):
        return [(m.position, m.start) for m in self.messages if m.start is not None]

    def starts(self, wanted=lambda value: True):
        return [start for start, value in self.frames.items() if wanted(value)]


def run(samples, link=LINK, tags=(), posts=(), chunk=None, **options):
    top, tagger = gr.top_block(), antmatch.load_switch_tagger(link, **options)
    if chunk:
        tagger.set_max_noutput_items(chunk)
    before = Interrupter(tagger, posts, len(samples))
    sinks = [blocks.vector_sink_c() for _ in samples]
    for port, sink in enumerate(sinks):
        source = blocks.vector_source_c(samples[port], tags=tags)
        top.connect(source, (before, port), (tagger, port), sink)
    # A message sink could miss the last messages, so they are taken at the port.
    messages, statuses = [], []
    tagger._send_switch = lambda message: messages.append(decode(SwitchMessage, message))
    tagger._send_status = lambda message: statuses.append(decode(LockStatus, message))
    top.run()
    assert not any(pmt.eq(t.key, FRAME) for sink in sinks[1:] for t in sink.tags())
    return Output(
        np.array([sink.data() for sink in sinks], np.complex64),
        {t.offset: decode(FrameTag, t.value) for t in sinks[0].tags() if pmt.eq(t.key, FRAME)},
        [[t.offset for t in sink.tags() if not pmt.eq(t.key, FRAME)] for sink in sinks],
        messages,
        statuses,
    )


def test_frames_are_tagged_and_the_stream_is_untouched(samples):
    samples = samples.copy()
    samples[0, 9000], samples[1, 20_110] = np.nan, np.inf
    output = run(samples, tags=[tag(5, "mine", pmt.PMT_T), tag(39_999, "mine", pmt.PMT_T)])
    assert output.samples.tobytes() == samples.tobytes()
    assert output.other_tags == [[5, 39_999]] * 2
    assert output.starts() == list(range(900, 40_000, 400))
    for value in output.frames.values():
        assert (value.probed, value.epoch, value.delay, value.lock) == (True, 0, 0, 1)
        assert np.array_equal(value.loads, pack_loads(LINK.loads()))
    assert [status.locked for status in output.statuses] == [True]
    assert not output.messages


def test_ports_carry_orders_and_status_and_nobody_need_hold_the_block(samples):
    top, orders, statuses = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    tagger = antmatch.load_switch_tagger(LINK, "ordered")
    for port, channel in enumerate(samples):
        top.connect(blocks.vector_source_c(channel), (tagger, port))
        top.connect((tagger, port), blocks.null_sink(gr.sizeof_gr_complex))
    top.msg_connect(tagger, "switch", orders, "store")
    top.msg_connect(tagger, "status", statuses, "store")
    del tagger
    gc.collect()
    top.run()
    assert decode(LockStatus, statuses.get_message(0)).locked
    assert decode(SwitchMessage, orders.get_message(0)).start == 6100


@pytest.mark.parametrize("chunk", [13, 1000])
def test_tags_and_orders_do_not_depend_on_the_chunks(samples, chunk):
    whole, cut = (run(samples, chunk=c, switch="ordered", probe_every=3) for c in (None, chunk))
    assert cut.orders == whole.orders
    assert cut.starts() == whole.starts()
    assert cut.starts(lambda value: value.probed) == list(range(6100, 40_000, 1200))
    assert all(start - position >= 5000 for position, start in cut.orders)
    positions = [message.position for message in cut.messages]
    assert positions == sorted(positions)
    assert positions[-1] == 40_000


def test_only_confirmed_frames_are_probed(samples):
    posts = [(10_000, "confirm", encode(Confirmation(start))) for start in (9700, 10_100, 12_101)]
    posts.append((20_000, "confirm", encode(Confirmation(24_100))))
    output = run(samples, posts=posts, switch="confirmed")
    assert output.starts(lambda value: value.probed) == [10_100, 24_100]
    assert len(output.frames) == 98


def test_the_lock_and_the_orders_outlast_an_overflow(samples):
    kept = np.delete(samples, np.s_[20_000:21_234], axis=1)
    tags = [stamp(0, 0), stamp(9000, 9000), stamp(20_000, 21_234)]
    output = run(kept, tags=tags, switch="ordered")
    ticks = [tick for tick in range(900, 40_000, 400) if not 20_000 <= tick < 21_234]
    assert output.starts() == [tick - 1234 * (tick > 20_000) for tick in ticks]
    assert len(output.statuses) == 1
    assert {message.origin for message in output.messages} == {(7, 0.0)}
    # The orders that were due within the gap would have left too late.
    unprobed = [start + 1234 for start in output.starts(lambda v: not v.probed) if start > 6000]
    assert unprobed == [25_300, 25_700, 26_100]


def test_a_clock_set_back_voids_the_orders_that_are_out(samples):
    output = run(samples, tags=[stamp(0, 50_000), stamp(20_000, 0)], switch="ordered")
    assert not [start for start in output.starts() if 20_000 <= start < 25_000]
    assert output.frames[25_300].probed


@pytest.mark.parametrize(("key", "old", "new"), [("rx_freq", 2e9, 2.1e9), ("rx_rate", 1e6, 2e6)])
def test_only_a_real_retune_starts_afresh(samples, key, old, new):
    values = ((0, old), (10_000, old), (20_000, new))
    tags = [tag(offset, key, pmt.from_double(value)) for offset, value in values]
    output = run(samples, tags=[*tags, tag(30_000, key, pmt.intern("high"))])
    assert [(s.locked, s.sample // 2000) for s in output.statuses] == [(1, 0), (0, 10), (1, 10)]
    assert {(start > 20_000, value.lock) for start, value in output.frames.items()} == {
        (False, 1),
        (True, 2),
    }


@pytest.mark.parametrize("time", [(2**63, 0.0), (2**61, 0.0), (7, 1e300), (7, -1e300)])
def test_an_absurd_time_stamp_stops_nothing(samples, time):
    tags = [stamp(0, 0), tag(20_000, "rx_time", time_to_pmt(time))]
    assert run(samples, tags=tags, switch="ordered").frames[39_700].probed


def test_the_clock_may_be_set_to_zero_while_running(samples):
    tags = [stamp(0, 0), tag(20_000, "rx_time", time_to_pmt((0, 0.0)))]
    output = run(samples, tags=tags, switch="ordered")
    assert output.messages[-1].origin == (-1, pytest.approx(0.98))


def test_the_lead_follows_the_rate_that_the_radio_reports(samples):
    output = run(samples, tags=[tag(0, "rx_rate", pmt.from_double(2e6))], switch="ordered")
    assert 10_000 <= min(start - position for position, start in output.orders) < 10_100


def test_a_start_counts_only_the_samples_that_arrived(samples):
    tags = [stamp(0, 0), stamp(200, 250)]
    output = run(np.delete(samples, np.s_[200:250], axis=1), tags=tags, start=450)
    assert output.starts() == list(range(450, 39_950, 400))


@pytest.mark.parametrize(
    ("start", "first", "last"),
    [(20_200, 20_100, 22_100), (20_260, 20_500, 22_100), (3000, 10_100, 11_700)],
)
def test_no_frame_has_loads_while_the_tuner_moves(samples, start, first, last):
    change = encode(LoadsMessage(1, OTHER_LOADS, start, settle=1000))
    output = run(samples, posts=[(10_000, "loads", change)], lead_time=0.001)
    assert output.starts(lambda value: value.loads is None) == list(range(first, last + 1, 400))
    for index, value in output.frames.items():
        assert value.epoch == (index >= first)
        assert index <= last or np.array_equal(value.loads, OTHER_LOADS)


def test_a_change_with_no_start_waits_for_the_backlog(samples):
    posts = [
        (10_000, "loads", encode(LoadsMessage(1, OTHER_LOADS))),
        (18_000, "loads", pmt.PMT_NIL),
    ]
    output = run(samples, posts=posts, lead_time=0.001, chunk=100)
    assert output.starts(lambda value: value.loads is None) == list(range(10_100, 19_000, 400))


def test_an_overflow_within_that_backlog_does_not_shorten_the_wait(samples):
    posts = [
        (10_000, "loads", encode(LoadsMessage(1, OTHER_LOADS))),
        (18_000, "loads", pmt.PMT_NIL),
    ]
    tags = [stamp(0, 0), stamp(12_000, 20_000)]
    output = run(samples, tags=tags, posts=posts, lead_time=0.001, chunk=100)
    assert output.starts(lambda value: value.loads is None) == list(range(10_100, 19_000, 400))


def test_a_tuner_is_unknown_until_announced(samples):
    link = antmatch.Setup(
        LINK.frequency, LINK.sample_rate, LINK.frame, LINK.networks, tuner=object()
    )
    posts = [
        (10_000, "loads", encode(LoadsMessage(1, OTHER_LOADS, 10_000))),
        (20_000, "loads", encode(LoadsMessage(2, OTHER_LOADS, 30_000))),
        (22_000, "loads", encode(LoadsMessage(3))),
    ]
    output = run(samples, link, posts=posts)
    assert output.starts(lambda value: value.loads is not None) == list(range(15_300, 22_000, 400))


def test_bad_messages_change_nothing(samples):
    bad = [
        pmt.PMT_NIL,
        pmt.from_long(3),
        pmt.to_pmt({"epoch": "one", "start": 1.5}),
        encode(LoadsMessage(1, OTHER_LOADS[:1])),
        encode(LoadsMessage(1, 5 * OTHER_LOADS)),
        encode(LoadsMessage(1, OTHER_LOADS, settle=-1)),
        encode(LoadsMessage(1, OTHER_LOADS, start=-5)),
    ]
    posts = [(5000, port, message) for port in ("loads", "confirm") for message in bad]
    output = run(samples, posts=posts)
    assert len(output.starts(lambda value: value.epoch == 0 and value.loads is not None)) == 98


@pytest.mark.parametrize(
    "frame", [{"period": 160}, {"period": 150_000}, {"block": 2048, "guard": 64, "period": 9000}]
)
def test_frames_back_to_back_or_longer_than_a_buffer(frame):
    link = make_link(1, tx_antennas=1, max_cfo=0, **frame)
    period = link.frame.period
    count = min(40, 900_000 // period)
    starts = run(make_scene(link, delay=30).frames(count).samples, link).starts()
    assert starts == list(range(starts[0], count * period, period))
    assert starts[0] % period == 30
    assert len(starts) >= count / 2


def test_the_dft_training_needs_a_start():
    link = make_link(training="dft", guard=0, schedule=("receive", "probe"))
    with pytest.raises(antmatch.InputError, match="no timing peak"):
        antmatch.load_switch_tagger(link)
    output = run(make_scene(link).frames(10).samples, link, start=0)
    assert output.starts(lambda value: value.delay == 0) == list(range(0, 4000, 400))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"switch": "timed"}, "switch must be"),
        ({"lead_time": float("nan")}, "lead time"),
        ({"lead_time": -1}, "lead time"),
        ({"probe_every": 0}, "probe_every"),
        ({"start": -1}, "start"),
        ({"start": 1.5}, "start"),
        ({"start": "0"}, "start"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(antmatch.InputError, match=cause):
        antmatch.load_switch_tagger(LINK, **options)
