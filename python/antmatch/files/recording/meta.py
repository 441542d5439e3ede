# SPDX-License-Identifier: GPL-3.0-or-later
"""What SigMF metadata say about one data file."""

import base64
import io
import json
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...errors import InputError
from ...link.training import ZADOFF_CHU
from ..section import Section
from ..text import file_error, read_text, shorten
from .dataset import MAX_CAPTURES, MAX_INDEX, Capture, Dataset
from .samples import SampleFormat
from .storage import Stored, stored_file

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
FRAMES = ".antmatch-frames"
EXTENSION = {"name": "antmatch", "version": "1.3.0", "optional": True}
MAX_BYTES = 64 << 20
FRAMES_COPY = "antmatch:frames_copy"
MAX_COPY_BYTES = 16 << 20

_DATETIME = re.compile(
    r"(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))? ?(?:z|utc|([+-]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
# What a full disk leaves of the Recorder's metadata: all but the end of the last capture.
_CUT_SHORT = re.compile(
    r'(?=.{,400}"core:recorder": "gr-antmatch )(.*\n  \{"core:sample_start[^\n}]*\})[^}]{,400}',
    re.DOTALL,
)


def read_json(stored: Stored) -> Section:
    """Return the object in a JSON file."""
    with stored.open() as file:
        text = read_text(stored.label, MAX_BYTES, file)
    if not text.strip() and stored.name.lower().endswith(META):
        raise stored.error(
            "the file is empty, as when a disk fills or a program is killed before writing it; "
            "delete it, and name the data file and its sample type"
        )
    if (cut := _CUT_SHORT.fullmatch(text)) and not text.rstrip().endswith("]\n}"):
        text = cut[1] + "]}"
    return parse_json(text, stored.label)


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
    dataset = Dataset(
        meta.beside(head.text("core:dataset", stem + DATA), "its samples are"),
        head.parse("core:datatype", lambda value: SampleFormat.parse(str(value))),
        head.integer("core:num_channels", 1, low=1, high=1024),
        meta,
        sha512=head.text("core:sha512", None),
        training=_read_extensions(head),
    )
    if top.is_sequence("captures") and len(top.raw("captures")) > MAX_CAPTURES:
        raise top.error(f"more than the limit of {MAX_CAPTURES}", "captures")
    listed = top.sequence("captures", required=False)
    entries = [listed.section(i) for i in listed]
    captures, headers = _read_captures(dataset, head, entries)
    _fit_to_file(dataset, captures, headers, head.integer("core:trailing_bytes", 0, low=0))
    if "core:sample_rate" not in head:
        dataset.guesses.append(f"{meta.name} gives no sample rate, so the setup's was assumed")
    if head.flag("antmatch:frames", False):
        name = stem + FRAMES
        dataset.frames = _find_frames(meta, name, head.text("antmatch:id", ""), entries)
        if not dataset.frames and not head.flag("antmatch:steady", False):
            dataset.frames_lost = (
                f"the loads in force are in {name[:200]!r}, which is missing or another "
                "recording's (other programs' archives leave it out); put it beside this file"
            )
    return dataset


def _fit_to_file(
    dataset: Dataset, captures: list[Capture], headers: list[int], trailing_bytes: int
) -> None:
    """Set the length, and keep the captures that the data file reaches."""
    data = dataset.data
    size = data.size - trailing_bytes
    pieces = [
        (capture.start, capture.start * dataset.width + header)
        for capture, header in zip(captures, headers, strict=True)
    ]
    dataset.pieces = [piece for piece in pieces if piece[1] <= size] or pieces[:1]
    count = len(dataset.pieces)
    dataset.captures = captures[:count]
    size -= headers[count - 1]
    if count == len(captures):
        dataset.count_samples(size)
    else:  # The end may lie inside the next capture's header.
        start = captures[count].start
        dataset.count_samples(min(size, start * dataset.width))
        dataset.warning = (
            f"{data.label} is cut short: {dataset.length} samples, but a capture starts at {start}"
        )
    if dataset.warning:
        dataset.guesses.append(
            f"{data.name} was taken to be cut short, and its type and channels to be right"
        )


def _read_extensions(head: Section) -> str | None:
    """Refuse extensions that cannot be read, and return the name of the training if it is known.

    Before version 1.2 our extension did not name the training, and the default was another.
    """
    implied = None
    listed = head.sequence("core:extensions", required=False)
    for extension in map(listed.section, filter(listed.is_section, listed)):
        name = extension.text("name", "")
        if name == EXTENSION["name"]:
            version = extension.text("version")
            if version.split(".")[0] != "1":
                raise extension.error("this version needs a newer gr-antmatch", "version")
            if version.startswith(("1.0.", "1.1.")):
                implied = ZADOFF_CHU[0]
        elif not extension.flag("optional", True):
            raise extension.error(f"the recording cannot be read without {shorten(name)}")
    return head.choice("antmatch:training", (*ZADOFF_CHU, "dft"), implied)


def _find_frames(meta: Stored, name: str, mark: str, captures: list[Section]) -> Stored | None:
    """Return the frames file that opens with the id ``mark``, or else its copy in the metadata."""
    folder = meta.on_disk.parent
    candidates = [meta.sibling(name), stored_file(folder / name)]
    if mark:  # An archive takes a name of its own.
        candidates += map(stored_file, sorted(folder.glob(f"*{FRAMES}")))
    for stored in filter(None, candidates):
        line = stored.read(200).partition(b"\n")[0].decode(errors="replace")
        if mark in line if mark else not line.startswith('{"id"'):
            return stored
    return next((_frames_copy(meta, each) for each in captures if FRAMES_COPY in each), None)


def _frames_copy(meta: Stored, capture: Section) -> Stored:
    text = capture.text(FRAMES_COPY)
    unpacker = zlib.decompressobj()
    with suppress(ValueError, zlib.error):
        lines = unpacker.decompress(base64.b64decode(text), MAX_COPY_BYTES + 1)
        if unpacker.eof:
            label = f"{meta.label} ({FRAMES_COPY})"
            return replace(meta, label=label, size=len(lines), opener=lambda: io.BytesIO(lines))
    raise capture.error("it is damaged, or longer than the limit", FRAMES_COPY)


def read_collection(collection: Stored) -> list[Stored]:
    """Return the metadata files that a ``.sigmf-collection`` names, in its order."""
    streams = read_json(collection).section("collection").sequence("core:streams")
    if not 1 <= len(streams) <= 64:
        raise streams.error("expected one stream for each channel")
    names = [
        streams.section(i).text("name") if streams.is_section(i) else streams.sequence(i).text(0)
        for i in streams
    ]
    return [collection.beside(name.removesuffix(META) + META, "a stream is") for name in names]


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if result.setdefault(key, value) is not value and result[key] != value:
            raise InputError(f"{shorten(key)} is set twice")
    return result


def _read_captures(
    dataset: Dataset, head: Section, entries: list[Section]
) -> tuple[list[Capture], list[int]]:
    """Return captures from sample 0 on, and the header bytes up to each one's first sample."""
    starts = [entry.integer("core:sample_start", 0, low=0, high=MAX_INDEX) for entry in entries]
    first = head.integer("core:offset", 0, low=0, high=MAX_INDEX)
    if starts and starts[0] >= first:  # Writers disagree on whether the starts count the offset.
        starts = [start - first for start in starts]
    rate = _read_rate(head, "core:sample_rate", None)
    gaps = _gaps_by_time(dataset, entries, starts, rate)
    captures = [Capture(0, first, head.number("core:frequency", None, unit="Hz"), rate)]
    headers = [0]
    for entry, start, lost in zip(entries, starts, gaps, strict=True):
        last = captures[-1]
        if start < last.start:
            raise entry.error("the captures are not in order", "core:sample_start")
        index = min(max(last.index + start - last.start + lost, 0), MAX_INDEX)
        capture = Capture(
            start,
            entry.integer("core:global_index", index, low=0, high=MAX_INDEX),
            entry.number("core:frequency", last.frequency, unit="Hz"),
            _read_rate(entry, "antmatch:sample_rate", last.sample_rate),
            entry.integer("antmatch:stale", 0, low=0, high=MAX_INDEX),
        )
        header = headers[-1] + entry.integer("core:header_bytes", 0, low=0)
        if start == last.start:
            del captures[-1], headers[-1]
        elif entry is entries[0]:
            captures[0] = Capture(0, max(capture.index - start, 0), capture.frequency, rate)
        captures.append(capture)
        headers.append(header)
    return captures, headers


def _gaps_by_time(
    dataset: Dataset, entries: list[Section], starts: list[int], rate: float | None
) -> list[int]:
    """Return the samples lost before each capture that has a time stamp and no index."""
    previous = unreadable = None
    steps: list[tuple[float, float]] = []
    for entry, (before, start) in zip(entries, pairwise([0, *starts]), strict=True):
        stamp = _time_stamp(entry)
        step = 0.0, 0.0
        if steps and "core:global_index" not in entry:
            if previous and stamp and rate:
                late = float(stamp[0] - previous[0]) * rate - (start - before)
                step = late, min(stamp[1], previous[1]) * rate
            elif not stamp and "core:datetime" in entry:
                unreadable = shorten(entry.raw("core:datetime"))
        steps.append(step)
        previous = stamp
        rate = _read_rate(entry, "antmatch:sample_rate", rate)
    lost = dataset.find_gaps(steps, rate or 0, "core:datetime")
    if unreadable:
        dataset.guesses.append(
            f"core:datetime {unreadable} is not an ISO 8601 time, so it showed no gap"
        )
    return lost


def _read_rate(section: Section, key: str, default: float | None) -> float | None:
    return section.number(key, default, unit="S/s", low=1e-3, high=1e13)


def _time_stamp(entry: Section) -> tuple[Fraction, float] | None:
    """Return ``core:datetime`` in seconds, and its resolution."""
    with suppress(ValueError):
        if match := _DATETIME.fullmatch(str(entry.raw("core:datetime"))):
            zone = f"{match[4] or '+00'}:{match[5] or '00'}"
            whole = datetime.fromisoformat(f"{match[1]}T{match[2]}{zone}").timestamp()
            return int(whole) + Fraction(f"0.{match[3] or 0}"), 10.0 ** -len(match[3] or "")
    return None
