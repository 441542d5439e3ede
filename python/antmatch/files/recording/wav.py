# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files of I and Q, as SDR programs save them: RIFF or RF64, with an ``auxi`` chunk or not.

The samples are streamed and the sizes often wrong, and neither ``wave`` nor SciPy reads such files.
"""

import re
import struct
from typing import Any

import numpy as np

from ..quantities import format_quantity, parse_number
from .dataset import Capture, Dataset, count_samples
from .samples import PACKED_24, SampleFormat
from .storage import Stored

MAGICS = (b"RIFF", b"RF64", b"BW64")
MAX_CHUNKS = 1000

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "cu8", (_PCM, 2): "ci16", (_PCM, 4): "ci32", (_FLOAT, 4): "cf32"}
_TYPES |= {(_FLOAT, 8): "cf64"}
_WRAP = 1 << 32
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_IN_NAME = re.compile(r"(?<![\d.,])\d{1,12}(?:\.\d{1,9})? ?[kmg]?hz", re.IGNORECASE)
_IN_GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_(\d{4,12})\b", re.IGNORECASE)
_IN_XML = re.compile(rb'RadioCenterFreq="(\d{1,12})')


def read_wav(data: Stored) -> Dataset:
    """Read the header. Each pair of WAV channels is one channel's I and Q."""
    with data.open() as file:
        if file.read(12)[8:] != b"WAVE":
            raise data.error("this is a RIFF file, but not a WAV file")
        chunks, offset = _read_chunks(file, 12, data.size)
        if b"data" not in chunks or len(chunks.get(b"fmt ", b"")) < 16:
            raise data.error("the WAV header is cut short or damaged: it has no 'fmt' or no 'data'")
        sample_format, channels, rate = _read_format(data, chunks[b"fmt "])
        room, size = data.size - offset, int.from_bytes(chunks[b"data"], "little")
        if size == _WRAP - 1 and len(chunks.get(b"ds64", b"")) >= 16:
            size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        stated = size
        size += max(room - size, 0) // _WRAP * _WRAP  # Past 4 GiB, RIFF's sizes wrap round.
        # The size is right if whole chunks fill the rest of the file, with a pad byte or without.
        right = False
        for end in {offset + size, offset + size + size % 2} if size <= room else ():
            after, reached = _read_chunks(file, end, data.size)
            if data.size <= reached <= data.size + 1:
                right, chunks = True, after | chunks
        width = channels * sample_format.size
        length, warnings = count_samples(data, size if right else room, width)
        if not right:
            sizes = f"its header says {stated} bytes of samples, and it holds {room}"
            warnings = [f"{data.label}: {sizes}, which are all read"]
        file.seek(offset)
        parts = np.frombuffer(
            file.read(min(length, 1 << 14) * width), f"V{sample_format.size // 2}"
        )
    if (parts[::2] == parts[1::2]).all() and (parts != parts[0]).any():
        raise data.error("its left and right channels are the same: it is audio, not I and Q")

    guesses = ["a WAV file's left channel was taken as I and its right as Q"]
    named, frequency = _frequency_in_name(data.name, rate), _frequency_in(chunks.get(b"auxi", b""))
    if named and (not frequency or abs(named % _WRAP - frequency) < 1e3 < named - frequency):
        frequency = named
        guesses.append(f"{format_quantity(named, 'Hz')} was read from the file's name")
    capture = Capture(frequency=frequency, sample_rate=rate)
    return Dataset(
        data,
        sample_format,
        channels,
        length,
        (capture,),
        ((0, offset),),
        warnings=tuple(warnings),
        guesses=tuple(guesses),
    )


def _read_chunks(file: Any, offset: int, end: int) -> tuple[dict[bytes, bytes], int]:
    """Return how each chunk starts, and the byte reached. ``data`` ends it, and gives its size."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(MAX_CHUNKS):
        file.seek(min(offset, end))
        name, size = file.read(4), file.read(4)
        if len(size) < 4 or not _CHUNK_NAME.fullmatch(name):
            break
        if name == b"data":
            return chunks | {name: size}, offset + 8
        count = int.from_bytes(size, "little")
        chunks[name] = file.read(min(count, 1 << 16))
        offset += 8 + count + count % 2
    return chunks, offset


def _read_format(data: Stored, chunk: bytes) -> tuple[SampleFormat, int, float | None]:
    code, parts, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[24:26], "little")
    kind = code, (bits + 7) // 8
    if kind not in (*_TYPES, (_PCM, 3)):
        raise data.error(f"WAV format {code} with {bits} bits is neither PCM nor floating point")
    if parts % 2 or not 0 < parts <= 2048:
        cause = f"it has {parts} WAV channel(s), and I and Q need two each"
        raise data.error(f"{cause}; record the baseband, not the audio")
    sample_format = SampleFormat.parse(_TYPES[kind]) if kind in _TYPES else PACKED_24
    return sample_format, parts // 2, float(rate) or None


def _frequency_in(auxi: bytes) -> float | None:
    """SpectraVue's chunk has it after two times of 16 bytes. SDR Console's holds XML."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:16]:
        return float(found[1]) if (found := _IN_XML.search(text)) else None
    return float(int.from_bytes(auxi[32:36], "little")) or None


def _frequency_in_name(name: str, rate: float | None) -> float | None:
    """Names may also give the sample rate or a bandwidth, which are no larger than the rate."""
    found = [
        parse_number(text, "Hz") for text in _IN_NAME.findall(name) + _IN_GQRX_NAME.findall(name)
    ]
    return max((hertz for hertz in found if hertz > (rate or 0)), default=None)
