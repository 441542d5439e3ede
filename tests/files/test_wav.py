# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files from real writers, and with the chunks and faults of SDR programs added."""

import struct
import wave

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.antmatch import InputError
from gnuradio.antmatch.files.recording import open_recording
from scipy.io import wavfile

PARTS = np.random.default_rng(0).integers(-127, 128, (1000, 4)) / 128
SAMPLES = (PARTS[:, ::2] + 1j * PARTS[:, 1::2]).T
DATA = (PARTS[:, :2] * 2**15).astype("<i2").tobytes()


def read(path):
    return np.hstack(list(open_recording(path).chunks(333)))


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def auxi(hertz):
    return chunk(b"auxi", bytes(32) + struct.pack("<I", hertz) + bytes(128))


def wav(before=b"", size=None, after=b"", magic=b"RIFF", data=DATA):
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10**6, 4 * 10**6, 4, 16))
    return chunk(magic, b"WAVE" + form + before + chunk(b"data", data, size) + after, size)


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_from_scipy(tmp_path, kind):
    scale = 1 if kind[0] == "f" else 2 ** (8 * int(kind[1]) - 1)
    wavfile.write(tmp_path / "a.wav", 10**6, ((PARTS + (kind == "u1")) * scale).astype(kind))
    np.testing.assert_array_equal(read(tmp_path / "a.wav"), SAMPLES)
    recording = open_recording(tmp_path / "a.wav")
    assert (recording.sample_rate, recording.warnings) == (1e6, [])


@pytest.mark.parametrize("container", ["WAV", "RF64"])
@pytest.mark.parametrize("kind", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_from_gnu_radio(tmp_path, container, kind):
    formats = (getattr(blocks, f"FORMAT_{name}") for name in (container, kind))
    sink, top = blocks.wavfile_sink(str(tmp_path / "a.wav"), 4, 10**6, *formats), gr.top_block()
    for n, part in enumerate(PARTS.T):
        top.connect(blocks.vector_source_f(part), (sink, n))
    top.run()
    sink.close()
    step = {"PCM_U8": 2**-7, "PCM_16": 2**-15}.get(kind, 2**-22)
    np.testing.assert_allclose(read(tmp_path / "a.wav"), SAMPLES, atol=1.5 * step)
    assert open_recording(tmp_path / "a.wav").warnings == []


@pytest.mark.parametrize(
    ("content", "length", "warns"),
    [
        (wav(chunk(b"JUNK", b"odd"), after=chunk(b"LIST", b"notes")), 1000, False),
        (wav(size=0), 1000, True),
        (wav(size=0, data=bytes(64) + DATA[64:]), 1000, True),
        (wav(size=400), 1000, True),
        (wav(size=2**32 - 1), 1000, True),
        (wav()[:-5], 998, True),
        (wav(chunk(b"ds64", bytes(28)), 2**32 - 1, magic=b"RF64"), 1000, True),
    ],
    ids=["chunks", "zero", "zero and silence", "stale", "streamed", "cut", "unfinished RF64"],
)
def test_sizes(tmp_path, content, length, warns):
    (tmp_path / "a.wav").write_bytes(content)
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[0, 16:], SAMPLES[0, 16:length])
    assert bool(open_recording(tmp_path / "a.wav").warnings) == warns


def test_a_size_that_has_wrapped_round(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.seek(file.write(wav()) + 2**32)  # A hole, which takes no room.
        file.write(auxi(7_100_000))
    recording = open_recording(tmp_path / "a.wav")
    assert (recording.length, recording.captures[0].frequency) == (2**30 + 1000, 7.1e6)


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="868000000"/></SDR-XML-Root>'


@pytest.mark.parametrize(
    ("name", "chunks", "hertz"),
    [
        ("SDRSharp_20250101_120000Z_868000000Hz_IQ.wav", b"", 868e6),
        ("HDSDR_20250101_120000Z_7100kHz_RF.wav", auxi(7_100_250), 7_100_250),
        ("SDRuno_20250101_120000Z_868300kHz.WAV", auxi(0), 868.3e6),
        ("baseband_433920000Hz_12-00-00_01-01-2025.wav", b"", 433.92e6),
        ("gqrx_20250101_120000_145500000.wav", b"", 145.5e6),
        ("01-Jan-2025 120000.000 868.500MHz.wav", b"", 868.5e6),
        ("console.wav", chunk(b"auxi", XML.encode("utf-16-le")), 868e6),
        ("5800MHz.wav", auxi(5_800_000_000 % 2**32), 5.8e9),
        ("renamed_915MHz.wav", auxi(868_000_000), 868e6),
        ("wide_1000kHz.wav", b"", None),
        ("868,5MHz.wav", b"", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_frequencies(tmp_path, name, chunks, hertz):
    (tmp_path / name).write_bytes(wav(chunks))
    assert open_recording(tmp_path / name).captures[0].frequency == hertz


@pytest.mark.parametrize(("channels", "cause"), [(1, "record the baseband"), (2, "it is audio")])
def test_audio_is_refused(tmp_path, channels, cause):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((channels, 2, 48000, 0, "NONE", ""))
        file.writeframes(np.frombuffer(DATA, "<i2").repeat(channels).tobytes())
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.wav")


def test_any_damage_to_the_header_gives_samples_or_an_input_error(tmp_path):
    whole, refused = wav(auxi(1)), 0
    for at in range(4, 220):
        for content in (whole[:at], *(whole[:at] + b + whole[at + 1 :] for b in (b"\0", b"\xff"))):
            (tmp_path / "a.wav").write_bytes(content)
            try:
                assert read(tmp_path / "a.wav").size
            except InputError as error:
                refused += "a.wav" in str(error)
    assert refused > 200
