# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: segments, each with a header inline or in ``NAME.hdr``.

A header is two serialised PMT dictionaries: the sink's own, and the last value of every other tag.
The few entries that matter are found by their keys, so the others' types need not be known.
"""

import math
import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from .dataset import MAX_CAPTURES, MAX_INDEX, Capture, Dataset, count_samples, lost_samples
from .samples import SampleFormat
from .storage import Stored

MAGICS = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")  # From GNU Radio 3.9 on, and before.
DETACHED = ".hdr"
MAX_SEGMENTS = 1_000_000
MAX_HEADER_BYTES = 1 << 20

_FIXED_BYTES = 149
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # By PMT's type codes.
_TIME = re.compile(rb"\x02\x00\x07rx_time\x0c\0\0\0\x02\x0b(.{8})\x04(.{8})", re.DOTALL)
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}  # By gr_file_types.


class _Segment(NamedTuple):
    offset: int
    size: int
    time: Fraction
    rate: float | None
    frequency: float | None
    kind: tuple[float | None, float | None, bool]
    steady: bool


def read_file_meta(data: Stored, header: Stored | None = None) -> Dataset:
    """Read the headers. A vector stream has a channel for each element."""
    segments = list(_segments(data, header))
    if not segments:
        raise data.error("the file holds no samples, or its first header is cut short")
    code, width, is_complex = segments[0].kind
    if code not in _TYPES or not width or any(s.kind != segments[0].kind for s in segments):
        raise data.error("its headers give no single, known type of item")
    sample_format, width = SampleFormat.parse(_TYPES[int(code)]), int(width)
    channels, odd = divmod(width, sample_format.size)
    if odd or not 0 < channels <= 1024:
        raise data.error(f"its items of {width} bytes are real; complex I/Q samples are needed")
    guesses = [] if is_complex else ["pairs of real values were taken as I and Q"]

    starts = [0]
    for segment in segments[:-1]:
        starts.append(starts[-1] + segment.size // width)
    length, warnings = count_samples(data, starts[-1] * width + segments[-1].size, width)
    gaps, about_time = lost_samples(_steps(segments, starts), segments[0].rate or 0, "rx_time")
    captures = _captures(segments, starts, gaps)
    if len(captures) > MAX_CAPTURES:
        raise data.error(f"more gaps and retunes than the limit of {MAX_CAPTURES}")
    lost = "its tags show that the loads changed or frames went unprobed; use the Recorder block"
    return Dataset(
        data,
        sample_format,
        channels,
        length,
        captures,
        tuple(zip(starts, (segment.offset for segment in segments), strict=True)),
        meta=header,
        timed=captures != (Capture(sample_rate=segments[0].rate),),
        frames_lost="" if all(segment.steady for segment in segments) else lost,
        warnings=tuple(warnings),
        guesses=(*guesses, *about_time),
        guessed_gaps=any(gaps),
    )


def _segments(data: Stored, header: Stored | None) -> Iterator[_Segment]:
    """Yield the segments that hold samples. A sink that is killed leaves the last size at 0."""
    source, place, offset = header or data, 0, 0
    with source.open() as file:
        for _ in range(MAX_SEGMENTS):
            file.seek(place)
            fixed = file.read(_FIXED_BYTES)
            if len(fixed) < _FIXED_BYTES:
                return
            extent, stated, time = _number(fixed, "strt"), _number(fixed, "bytes"), _time(fixed)
            if (
                stated is None
                or stated < 0
                or time is None
                or not _FIXED_BYTES <= (extent or 0) <= MAX_HEADER_BYTES
            ):
                raise source.error(f"the File Meta Sink header at byte {place} is damaged")
            extras = file.read(int(extent or 0) - _FIXED_BYTES)
            place += _FIXED_BYTES + len(extras)
            offset = offset if header else place
            unfinished = not stated and file.read(4) not in MAGICS
            size = data.size - offset if unfinished else min(int(stated), data.size - offset)
            if size > 0:
                rate = _number(fixed, "rx_rate") or 0
                kind = _number(fixed, "type"), _number(fixed, "size"), b"cplx\0" in fixed
                moved = _number(extras, "epoch") or _key("probed") + b"\x01" in extras
                steady = not (moved and _key("antmatch_frame") in extras)
                settings = rate if 1e-3 <= rate <= 1e13 else None, _number(extras, "rx_freq")
                yield _Segment(offset, size, time, *settings, kind, steady)
            offset += size
            place = place if header else offset
            if offset >= data.size:
                return
    raise source.error(f"more segments than the limit of {MAX_SEGMENTS}")


def _steps(segments: list[_Segment], starts: list[int]) -> list[tuple[float, float]]:
    """Return by how many samples each segment is late, as ``lost_samples`` takes it.

    Only an ``rx_time`` tag brings news. At another tag the sink repeats the last time, and at its
    size limit it adds that one segment's duration, so either time may lag.
    """
    steps, expected = [(0.0, 0.0)], segments[0].time
    for k, (last, segment) in enumerate(pairwise(segments)):
        rate = Fraction(last.rate or 1)
        count = starts[k + 1] - starts[k]
        expected += count / rate
        advance = (segment.time - last.time) * rate
        fresh = last.rate and advance and abs(advance - count) > 0.01
        steps.append((float((segment.time - expected) * rate) if fresh else 0.0, 0.0))
        expected = segment.time if fresh else expected
    return steps


def _captures(segments: list[_Segment], starts: list[int], lost: list[int]) -> tuple[Capture, ...]:
    """Join the segments that continue one another."""
    first = segments[0]
    index = min(round(first.time * Fraction(first.rate or 0)), MAX_INDEX)
    captures = [Capture(0, index, first.frequency, first.rate)]
    for segment, start, gap in zip(segments, starts, lost, strict=True):
        before = captures[-1]
        if gap or (segment.frequency, segment.rate) != (before.frequency, before.sample_rate):
            index = min(max(before.index + start - before.start + gap, 0), MAX_INDEX)
            captures.append(Capture(start, index, segment.frequency, segment.rate))
    return tuple(captures)


@cache
def _key(name: str) -> bytes:
    return b"\x02" + struct.pack(">H", len(name)) + name.encode()


def _number(header: bytes, name: str) -> float | None:
    value = header.partition(_key(name))[2][:9]
    if not value or value[0] not in _NUMBERS:
        return None
    number: float = struct.unpack_from(_NUMBERS[value[0]], value.ljust(9), 1)[0]
    return number if math.isfinite(number) else None


def _time(header: bytes) -> Fraction | None:
    if (found := _TIME.search(header)) is None:
        return None
    seconds, fraction = struct.unpack(">Qd", found[1] + found[2])
    return seconds + Fraction(fraction) if abs(fraction) < 1e12 else None
