# SPDX-License-Identifier: GPL-3.0-or-later
"""What a recording's metadata say about one data file."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import PurePosixPath
from typing import Any

from ...errors import InputError
from ..section import Section
from ..text import file_error, read_text, shorten
from .samples import SampleFormat
from .storage import Stored

META, DATA = ".sigmf-meta", ".sigmf-data"
COLLECTION, FRAMES = ".sigmf-collection", ".antmatch-frames"
EXTENSION = {"name": "antmatch", "version": "1.0.0", "optional": True}
MAX_BYTES = 64 << 20
MAX_CAPTURES = 100_000

MAX_INDEX = 2**62
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d:\d\d)(?:\.(\d{1,18}))?z?", re.IGNORECASE)


@dataclass(frozen=True)
class Capture:
    """A stretch of samples without a break.

    Attributes:
        start: Its first sample in the recording.
        index: That sample's place in the radio's stream. A jump means lost samples.
        frequency: The centre frequency in hertz, if known.
        sample_rate: If known.
    """

    start: int = 0
    index: int = 0
    frequency: float | None = None
    sample_rate: float | None = None


@dataclass(frozen=True)
class Dataset:
    """A file of interleaved samples. ``offsets`` holds the byte at which each capture begins."""

    data: Stored
    sample_format: SampleFormat
    channels: int
    length: int
    captures: tuple[Capture, ...] = (Capture(),)
    offsets: tuple[int, ...] = (0,)
    sha512: str | None = None
    meta: Stored | None = None
    frames: Stored | None = None

    @property
    def width(self) -> int:
        """Bytes in a sample of all channels."""
        return self.channels * self.sample_format.size

    @property
    def source(self) -> Stored:
        """The file that messages name."""
        return self.meta or self.data


def count_samples(data: Stored, size: int, sample_format: SampleFormat, channels: int) -> int:
    """Return how many samples ``size`` bytes of a file hold, which must be a whole number."""
    length, rest = divmod(size, channels * sample_format.size)
    if size <= 0:
        raise data.error("the file holds no samples")
    if rest:
        kind = f"{channels} channel(s) of {sample_format.name}"
        raise data.error(
            f"it ends {rest} bytes into a sample, so it is cut short, or is not {kind}"
        )
    return length


def read_json(stored: Stored) -> Section:
    """Return the object in a JSON file."""
    with stored.open() as file:
        return parse_json(read_text(stored.label, MAX_BYTES, file), stored.label)


def parse_json(text: str, label: str, line: int | None = None) -> Section:
    """Return the object in a text. ``line`` is given where the text is one line of a file."""
    try:
        value = json.loads(text, object_pairs_hook=_without_conflicts)
    except json.JSONDecodeError as error:
        raise file_error(label, line or error.lineno, f"not valid JSON: {error.msg}") from None
    except InputError as error:
        raise file_error(label, line, str(error)) from None
    except (RecursionError, ValueError):
        cause = "the JSON is nested too deeply, or holds a vast number"
        raise file_error(label, line, cause) from None
    if not isinstance(value, dict):
        raise file_error(label, line, "expected a JSON object")
    return Section(value, file=label, line=line)


def read_dataset(meta: Stored) -> Dataset:
    """Read a ``.sigmf-meta`` file, and find the files that go with it."""
    top = read_json(meta)
    head = top.section("global")
    stem = meta.name[: -len(META)]
    data = _beside(meta, head.text("core:dataset", stem + DATA), "its samples are")
    sample_format = head.parse("core:datatype", lambda value: SampleFormat.parse(str(value)))
    channels = head.integer("core:num_channels", 1, low=1, high=1024)
    if top.is_sequence("captures") and len(top.raw("captures")) > MAX_CAPTURES:
        raise top.error(f"more than the limit of {MAX_CAPTURES}", "captures")
    entries = top.sequence("captures", required=False)
    captures, headers = _read_captures(head, [entries.section(i) for i in entries])

    size = data.size - headers[-1] - head.integer("core:trailing_bytes", 0, low=0)
    length = count_samples(data, size, sample_format, channels)
    if captures[-1].start > length:
        cause = f"it is cut short: {length} samples, but a capture starts at {captures[-1].start}"
        raise data.error(cause)
    width = channels * sample_format.size
    offsets = tuple(c.start * width + skip for c, skip in zip(captures, headers, strict=True))
    _check_extensions(head.sequence("core:extensions", required=False))
    has_frames = head.flag("antmatch:frames", False)
    frames = _beside(meta, stem + FRAMES, "the loads in force are") if has_frames else None
    sha512 = head.text("core:sha512", None)
    return Dataset(data, sample_format, channels, length, captures, offsets, sha512, meta, frames)


def read_collection(collection: Stored) -> list[Stored]:
    """Return the metadata files that a ``.sigmf-collection`` names, in its order."""
    streams = read_json(collection).section("collection").sequence("core:streams")
    if not 1 <= len(streams) <= 64:
        raise streams.error("expected one stream for each channel")
    names = [
        streams.section(i).text("name") if streams.is_section(i) else streams.sequence(i).text(0)
        for i in streams
    ]
    return [_beside(collection, name.removesuffix(META) + META, "a stream is") for name in names]


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if result.setdefault(key, value) is not value and result[key] != value:
            raise InputError(f"{shorten(key)} is set twice")
    return result


def _beside(stored: Stored, name: str, what: str) -> Stored:
    if PurePosixPath(name.replace("\\", "/")).name != name:
        raise stored.error(f"{shorten(name)} must be a name without a folder")
    if (found := stored.sibling(name)) is None:
        raise stored.error(f"{what} in {name[:200]!r}, which is missing")
    return found


def _check_extensions(extensions: Section) -> None:
    for extension in (extensions.section(i) for i in extensions if extensions.is_section(i)):
        name = extension.text("name", "")
        if name == EXTENSION["name"]:
            if extension.text("version").split(".")[0] != "1":
                raise extension.error("this version needs a newer gr-antmatch", "version")
        elif not extension.flag("optional", True):
            raise extension.error(f"the recording cannot be read without {shorten(name)}")


def _read_captures(head: Section, entries: list[Section]) -> tuple[tuple[Capture, ...], list[int]]:
    """Return captures from sample 0 on, and the header bytes up to each one's first sample."""
    rate = head.number("core:sample_rate", None, unit="S/s", low=1e-3, high=1e13)
    frequency = head.number("core:frequency", None, unit="Hz")
    starts = [entry.integer("core:sample_start", 0, low=0, high=MAX_INDEX) for entry in entries]
    first = head.integer("core:offset", 0, low=0, high=MAX_INDEX)
    if starts and starts[0] >= first:  # Writers disagree on whether the starts count the offset.
        starts = [start - first for start in starts]

    captures, headers, stamp = [Capture(0, first, frequency, rate)], [0], None
    for number, (entry, start) in enumerate(zip(entries, starts, strict=True)):
        last = captures[-1]
        if start < last.start:
            raise entry.error("the captures are not in order", "core:sample_start")
        index = last.index + start - last.start
        previous, stamp = stamp, _time_stamp(entry)
        if previous and stamp and last.sample_rate:
            # Without core:global_index, a time stamp that is clearly off shows a gap.
            lost = float(stamp[0] - previous[0]) * last.sample_rate - (start - last.start)
            if abs(lost) > max(0.5, min(stamp[1], previous[1]) * last.sample_rate):
                index = min(max(index + round(lost), 0), MAX_INDEX)
        capture = Capture(
            start,
            entry.integer("core:global_index", index, low=0, high=MAX_INDEX),
            entry.number("core:frequency", last.frequency, unit="Hz"),
            entry.number("antmatch:sample_rate", last.sample_rate, low=1e-3, high=1e13),
        )
        header = headers[-1] + entry.integer("core:header_bytes", 0, low=0)
        if start == last.start:
            del captures[-1], headers[-1]
        elif number == 0:
            captures[0] = Capture(0, max(capture.index - start, 0), capture.frequency, rate)
        captures.append(capture)
        headers.append(header)
    return tuple(captures), headers


def _time_stamp(entry: Section) -> tuple[Fraction, float] | None:
    """Return ``core:datetime`` in seconds, and its resolution."""
    with suppress(ValueError):
        if match := _DATETIME.fullmatch(str(entry.raw("core:datetime"))):
            whole = datetime.fromisoformat(f"{match[1]}T{match[2]}+00:00").timestamp()
            return int(whole) + Fraction(f"0.{match[3] or 0}"), 10.0 ** -len(match[3] or "")
    return None
