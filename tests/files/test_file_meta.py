# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that GNU Radio's File Meta Sink writes."""

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch import InputError
from gnuradio.antmatch.blocks.protocol.codec import encode
from gnuradio.antmatch.blocks.protocol.tags import FrameTag
from gnuradio.antmatch.files.recording import open_recording
from gnuradio.antmatch.files.recording.frames import FIELDS

PARTS = np.random.default_rng(0).integers(-128, 128, (2, 1000, 2)) / 128
SAMPLES = PARTS @ [1, 1j]
either_way = pytest.mark.parametrize("detached", [False, True])


def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(seconds))


# 77 samples are lost at sample 600. The tag at 130 makes the sink's own times lag.
RADIO = [
    (0, "rx_time", time(0.5)),
    (0, "rx_rate", pmt.from_double(1e6)),
    (0, "rx_freq", pmt.from_double(868e6)),
    (130, "burst", pmt.init_c32vector(2, [1j, 2])),
    (600, "rx_time", time(0.500677)),
    (800, "rx_freq", pmt.from_long(869_000_000)),
]


def save(path, values, detached=False, tags=(), width=1, kind="c"):
    tags = [gr.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in tags]
    source = getattr(blocks, f"vector_source_{kind}")(np.ravel(values).tolist(), False, width, tags)
    size, code = {"c": (8, "FLOAT"), "f": (4, "FLOAT"), "s": (2, "SHORT")}[kind]
    code = getattr(blocks, f"GR_FILE_{code}")
    sink = blocks.file_meta_sink(
        size * width, str(path), 1e6, 1, code, kind == "c", 170, pmt.make_dict(), detached
    )
    top = gr.top_block()
    top.connect(source, sink)
    top.run()
    sink.close()
    return path


def read(path, link=None):
    return np.hstack(list(open_recording(path, link).chunks(333)))


@either_way
def test_gaps_and_retunes_from_the_one_channel_that_has_tags(tmp_path, detached):
    paths = (
        save(tmp_path / "a", SAMPLES[0], detached, RADIO),
        save(tmp_path / "b", SAMPLES[1], detached),
    )
    np.testing.assert_array_equal(read(paths), SAMPLES)
    recording = open_recording(paths)
    origin = 1_700_000_000_500_000
    found = [(c.start, c.index - origin, c.frequency) for c in recording.captures]
    assert found == [(0, 0, 868e6), (600, 677, 868e6), (800, 877, 869e6)]
    assert (recording.sample_rate, recording.warnings) == (1e6, [])


def test_channels_that_start_at_different_times_are_refused(tmp_path):
    paths = [
        save(tmp_path / f"{m}", SAMPLES[m], tags=[(0, "rx_time", time(m / 2))]) for m in (0, 1)
    ]
    with pytest.raises(InputError, match="gaps differ"):
        read(paths)


@either_way
def test_item_types(tmp_path, detached):
    np.testing.assert_array_equal(read(save(tmp_path / "a", SAMPLES.T, detached, width=2)), SAMPLES)
    shorts = save(tmp_path / "b", (PARTS[0] * 2**15).astype(int), detached, width=2, kind="s")
    np.testing.assert_array_equal(read(shorts), SAMPLES[:1])
    with pytest.raises(InputError, match="real"):
        read(save(tmp_path / "c", PARTS, detached, kind="f"))


def test_a_detached_header_by_its_own_name_and_beside_interleaved_channels(tmp_path):
    save(tmp_path / "a.dat", SAMPLES.T, detached=True)
    np.testing.assert_array_equal(read(tmp_path / "a.dat.hdr")[0], SAMPLES.T.ravel())
    np.testing.assert_array_equal(read(tmp_path / "a.dat", antmatch.make_setup()), SAMPLES)


@either_way
def test_a_sink_that_was_killed(tmp_path, detached):
    path = save(tmp_path / "a", SAMPLES[0], detached)
    header = tmp_path / ("a.hdr" if detached else "a")
    before, key, after = header.read_bytes().rpartition(b"bytes\x0b")
    header.write_bytes(before + key + bytes(8) + after[8:])
    path.write_bytes(path.read_bytes()[:-11])
    np.testing.assert_array_equal(read(path), SAMPLES[:1, :998])
    assert "cut short" in open_recording(path).warnings[0]


@pytest.mark.parametrize(("probed", "epoch"), [(True, 0), (True, 1), (False, 0)])
def test_our_own_tags_show_that_the_loads_changed(tmp_path, probed, epoch):
    tag = encode(FrameTag(**{**FIELDS, "probed": probed, "epoch": epoch}))
    path = save(tmp_path / "a", SAMPLES[0], tags=[(400, "antmatch_frame", tag)])
    assert bool(open_recording(path).frames_lost) == (epoch > 0 or not probed)


def test_any_damage_to_a_header_gives_samples_or_an_input_error(tmp_path):
    path = save(tmp_path / "a", SAMPLES[0, :200], tags=RADIO[:3])
    whole, refused = path.read_bytes(), 0
    second = whole.index(whole[:4], 1000)
    for at in (*range(4, 180), *range(second, second + 180)):
        for content in (whole[:at], *(whole[:at] + b + whole[at + 1 :] for b in (b"\0", b"\xff"))):
            path.write_bytes(content)
            try:
                assert read(path).size
            except InputError:
                refused += 1
    assert refused > 200


def test_a_hosts_jitter_is_no_gap(tmp_path):
    late = np.random.default_rng(1).integers(0, 90, 10)
    tags = [(100 * k, "rx_time", time((100 * k + d) / 1e6)) for k, d in enumerate(late.tolist())]
    recording = open_recording(save(tmp_path / "a", SAMPLES[0], tags=tags))
    assert len(recording.captures) == 1 and "rx_time jitters" in recording.guessed()
