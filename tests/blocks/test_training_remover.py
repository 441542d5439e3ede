# SPDX-License-Identifier: GPL-3.0-or-later
"""The remover's output is what the channel would have made of the payload alone."""

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.protocol.codec import decode, encode, time_from_pmt, time_to_pmt
from gnuradio.antmatch.blocks.protocol.tags import CHANNEL, FRAME, ChannelTag, FrameTag
from support.loop_flowgraph import finish
from support.ofdm import packets_decoded

ONE = antmatch.make_setup(rx_antennas=1, frame={"tx_antennas": 1})


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def framed(setup, payload):
    """Return (N, n) payload with the training in front of each period's share."""
    room = setup.frame.period - setup.frame.length
    shares = np.split(payload, range(room, payload.shape[1], room), axis=1)
    return np.hstack([part for share in shares for part in (setup.frame.waveform, share)])


def channel(setup, sent, taps=(1,), cfo=0.0, snr_db=np.inf, lead=0, switched=True):
    """A fixed channel, whose probe turns the signal. ``taps`` start at no delay."""
    frame = setup.frame
    mixing = noise((setup.rx_antennas, len(sent)), 1) if len(sent) > 1 else np.ones((1, 1))
    received = np.array([np.convolve(row, taps)[: len(row)] for row in mixing @ sent])
    if switched:
        loads = np.zeros(frame.period)
        loads[: frame.length] = np.repeat(frame.slot_loads, frame.slot_length)
        received = received * np.resize(np.where(loads, 0.6 - 0.5j, 1), received.shape[1])
    received = np.pad(
        received * np.exp(2j * np.pi * cfo * np.arange(len(received[0]))), ((0, 0), (lead, 0))
    )
    return (received + noise(received.shape, 2) * 10 ** (-snr_db / 20)).astype(np.complex64)


def remove(setup, samples, tags=(), tagger=True, estimator=False, chunk=None, **options):
    top, remover = gr.top_block(), antmatch.training_remover(setup)
    chain = [antmatch.load_switch_tagger(setup, **options)] if tagger else []
    if estimator:
        chain.append(antmatch.impedance_estimator(setup, channel_output=True))
    if chunk:
        chain[0].set_max_noutput_items(chunk)
        remover.set_max_noutput_items(chunk)
    sinks = [blocks.vector_sink_c() for _ in samples]
    for port, sink in enumerate(sinks):
        source = blocks.vector_source_c(samples[port], tags=tags)
        top.connect(source, *((block, port) for block in (*chain, remover)), sink)
    finish(top)
    return np.array([sink.data() for sink in sinks], np.complex64), [s.tags() for s in sinks]


def payload_of(setup, samples, lead=0):
    frame = setup.frame
    index = np.arange(samples.shape[1]) - lead
    return samples[:, (index >= 0) & (index % frame.period >= frame.length)]


def error_db(output, wanted, span=480):
    """The error's power, where each span may have a phase of its own, as a modem allows."""
    count = min(output.shape[1], wanted.shape[1]) // span * span
    ours, true = (x[:, :count].reshape(len(x), -1, span) for x in (output, wanted))
    turn = np.exp(1j * np.angle(np.sum(ours * true.conj(), axis=(0, 2))))[:, None]
    return 10 * np.log10(np.mean(np.abs(ours - turn * true) ** 2) / np.mean(np.abs(true) ** 2))


FRAMES = {
    "usual": {},
    "two samples": {"period": 162},
    "odd": {"period": 333},
    "long": {"period": 20_011},
    "two slots": {"schedule": ["receive", "probe"]},
    "no guard": {"guard": 0},
    "oversampled": {"block": 128, "guard": 32, "period": 1600, "oversampling": 4},
}


@pytest.mark.parametrize("snr_db", [np.inf, 15])
@pytest.mark.parametrize(("name", "ports"), [*((name, 1) for name in FRAMES), ("usual", 3)])
def test_without_an_offset_every_payload_sample_passes_unchanged(name, ports, snr_db):
    setup = antmatch.make_setup(rx_antennas=ports, frame={"tx_antennas": ports, **FRAMES[name]})
    room = setup.frame.period - setup.frame.length
    payload = noise((ports, min(60 * room, 8 * room + 15_000) + room // 3))
    samples = channel(setup, framed(setup, payload), snr_db=snr_db, lead=137)
    assert np.array_equal(remove(setup, samples)[0], payload_of(setup, samples, 137))


@pytest.mark.parametrize("cfo", [-0.0093, 0.0004])
@pytest.mark.parametrize(("name", "ports"), [*((name, 1) for name in FRAMES), ("usual", 2)])
def test_the_carrier_runs_on_as_if_there_had_been_no_training(name, ports, cfo):
    setup = antmatch.make_setup(rx_antennas=ports, frame={"tx_antennas": ports, **FRAMES[name]})
    room = setup.frame.period - setup.frame.length
    payload = noise((ports, max(min(60 * room, 8 * room + 15_000), 500)))
    output, _ = remove(setup, channel(setup, framed(setup, payload), cfo=cfo, snr_db=30))
    assert output.shape == payload.shape
    assert error_db(output, channel(setup, payload, cfo=cfo, switched=False)) < -27


def test_frames_of_tones_are_cut_where_the_start_says():
    setup = antmatch.make_setup(rx_antennas=1, frame={"tx_antennas": 1, "training": "dft"})
    payload = noise((1, 9600))
    samples = channel(setup, framed(setup, payload), cfo=2e-4, snr_db=30, lead=50)
    output, _ = remove(setup, samples, start=50)
    assert output.shape == payload.shape
    assert error_db(output, channel(setup, payload, cfo=2e-4, switched=False)) < -27


@pytest.mark.parametrize("taps", [(1, 0.7j, -0.5, 0.3), (0.5, 0, 1, 0, 0.4j)])
def test_echoes_are_carried_over_the_cut(taps):
    payload = noise((1, 14_400))
    samples = channel(ONE, framed(ONE, payload), taps, 0.003, 40)
    output, _ = remove(ONE, samples)
    wanted = channel(ONE, payload, taps, 0.003, switched=False)[:, np.argmax(np.abs(taps)) :]
    assert error_db(output[:, 480:], wanted[:, 480:]) < -38  # A plain cut leaves about -21 dB.


@pytest.mark.parametrize("ppm", [-100, 100])
def test_drifting_clocks_make_no_jump_in_the_timing(ppm):
    tone = np.exp(2j * np.pi * 0.05 * np.arange(48_000))[None]
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(
        blocks.vector_source_c(tone[0]),
        antmatch.training_inserter(ONE),
        antmatch.antenna_simulator(ONE, 50j + 50, 50, "static", drift_ppm=ppm, cfo_hz=900),
        antmatch.load_switch_tagger(ONE),
        antmatch.training_remover(ONE),
        sink,
    )
    finish(top)
    output = np.array(sink.data())
    assert abs(len(output) - 48_000 - 80_000e-6 * ppm + 8) <= 5  # The simulator keeps its last 8.
    phase = np.unwrap(
        np.angle((output * tone[0, : len(output)].conj())[: 2390 * 20].reshape(-1, 20).sum(1))
    )
    steps = np.diff(phase[24:])
    assert np.abs(steps - np.median(steps)).max() < 0.1  # A slip of one sample is 0.31.


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    samples = channel(ONE, framed(ONE, noise((1, 7200))), (0.4, 1, 0.5j), 0.004, 25, lead=90)
    whole, cut = remove(ONE, samples)[0], remove(ONE, samples, chunk=61)[0]
    assert whole.shape == cut.shape and np.allclose(whole, cut, atol=1e-4)


def test_tags_stay_on_their_samples_through_inserter_and_remover():
    setup, payload = antmatch.make_setup(), noise((2, 6000)).astype(np.complex64)
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    chain = [
        make(setup)
        for make in (
            antmatch.training_inserter,
            antmatch.load_switch_tagger,
            antmatch.training_remover,
        )
    ]
    offsets = [[0, 239, 240, 241, 5999], [7, 480]]
    for port, sink in enumerate(sinks):
        tags = [tag(at, "len", pmt.from_long(at)) for at in offsets[port]]
        source = blocks.vector_source_c(payload[port], tags=tags)
        top.connect(source, *((block, port) for block in chain), sink)
    finish(top)
    assert np.array_equal([sink.data() for sink in sinks], payload)
    for sink, wanted in zip(sinks, offsets, strict=True):
        assert [(t.offset, pmt.to_python(t.value)) for t in sink.tags()] == [(k, k) for k in wanted]


def test_a_time_stamp_and_the_channel_tag_stay_true():
    payload = noise((1, 7200))
    samples = channel(ONE, framed(ONE, payload), cfo=0.002, snr_db=30, lead=100)
    output, (tags,) = remove(
        ONE, samples, [tag(0, "rx_time", time_to_pmt((3, 0.0)))], estimator=True
    )
    assert (tags[0].offset, time_from_pmt(tags[0].value)) == (0, (3, pytest.approx(260e-6)))
    assert len(tags) > 20 and all(t.key is CHANNEL for t in tags[1:])
    for t in tags[1:]:
        value, k = decode(ChannelTag, t.value), t.offset + np.arange(240)
        wanted = value.h[0, 0] * payload[0, k] * np.exp(2j * np.pi * 0.002 * np.arange(240))
        assert value.sample == t.offset and np.abs(output[0, k] - wanted).max() < 0.3


@pytest.mark.parametrize(
    ("first", "last"), [(8200, 8300), (8020, 8100), (8300, 9330), (8100, 8900)]
)
def test_an_overflow_costs_only_the_payload_that_was_lost(first, last):
    samples = channel(ONE, framed(ONE, noise((1, 12_000))), snr_db=30)
    stamps = [tag(at, "rx_time", time_to_pmt((0, t / 1e6))) for at, t in ((0, 0), (first, last))]
    output, _ = remove(ONE, np.delete(samples, np.s_[first:last], axis=1), stamps)
    index = np.arange(samples.shape[1])
    assert np.array_equal(
        output, samples[:, (index % 400 >= 160) & ((index < first) | (index >= last))]
    )


def test_the_phase_outlasts_an_overflow_within_a_training():
    payload = noise((1, 12_000))
    samples = channel(ONE, framed(ONE, payload), cfo=0.003, snr_db=30)
    stamps = [tag(at, "rx_time", time_to_pmt((0, t / 1e6))) for at, t in ((0, 0), (8420, 8500))]
    output, _ = remove(ONE, np.delete(samples, np.s_[8420:8500], axis=1), stamps)
    assert error_db(output, channel(ONE, payload, cfo=0.003, switched=False)) < -27


@pytest.mark.parametrize("lost", [23, 100])
def test_the_payload_after_a_slip_with_no_tag_is_recovered(lost):
    samples = channel(ONE, framed(ONE, noise((1, 36_000))), snr_db=30)
    output, _ = remove(ONE, np.delete(samples, np.s_[20_200 : 20_200 + lost], axis=1))
    index = np.arange(samples.shape[1])
    kept = (index % 400 >= 160) & ((index < 20_200) | (index >= 20_200 + lost))
    assert np.array_equal(output[:, :12_000], samples[:, kept][:, :12_000])
    assert np.array_equal(output[:, -23_760:], samples[:, kept][:, -23_760:])
    assert abs(output.shape[1] - kept.sum()) <= lost


def test_a_fade_keeps_the_count_and_a_new_transmission_is_whole():
    first, second = (channel(ONE, framed(ONE, noise((1, 12_000), k)), snr_db=30) for k in (3, 4))
    first[:, 8000:10_000] = noise((1, 2000)) * 0.03
    silence = (noise((1, 60_077), 5) * 0.03).astype(np.complex64)
    output, _ = remove(ONE, np.hstack([first, silence, second]))
    assert np.array_equal(output[:, :12_000], payload_of(ONE, first))
    assert np.array_equal(output[:, -12_000:], payload_of(ONE, second))
    assert output.shape[1] <= 24_000 + 30 * 240  # The tagger goes on for a while without signal.


def test_noise_alone_gives_nothing():
    assert remove(ONE, noise((1, 60_000)).astype(np.complex64))[0].size == 0


def test_bad_samples_and_tags_stop_nothing():
    samples = channel(ONE, framed(ONE, noise((1, 7200))), (1, 0.5), 0.002, 30)
    samples[0, [4003, 4410, 5000]] = np.nan, np.inf, np.nan
    good = encode(FrameTag(True, cfo=0.002))
    tags = [tag(at, str(FRAME), good) for at in range(0, 12_000, 400)]
    odd = [pmt.PMT_T, encode(FrameTag(True, delay=2**40, cfo=1e300)), good]
    tags += [tag(6010 + k, str(FRAME), value) for k, value in enumerate(odd)]
    output, _ = remove(ONE, samples, [*tags, tag(560, str(CHANNEL), pmt.PMT_T)], tagger=False)
    assert output.shape == (1, 7200) and np.count_nonzero(~np.isfinite(output)) == 1


def test_a_period_with_no_payload_is_refused():
    with pytest.raises(antmatch.InputError, match="no room for a payload"):
        antmatch.training_remover(antmatch.make_setup(frame={"period": 160}))


@pytest.mark.parametrize(("switch", "length"), [("external", 96), ("ordered", 13)])
def test_the_stock_ofdm_pair_decodes_every_packet(switch, length):
    air = {"cfo_hz": 4300, "drift_ppm": 40, "delay": 137.4, "echoes_db": [-6], "switch": switch}
    assert packets_decoded(True, 60, length, **air) == 60
