# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings: SigMF in all its forms, and raw File Sink output. Samples are always streamed."""

import hashlib
import math
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...link.link import Link
from ..quantities import format_quantity
from ..text import PathLike, file_error, reporting
from .frames import Fields, read_frames
from .meta import (
    COLLECTION,
    DATA,
    FRAMES,
    META,
    Capture,
    Dataset,
    count_samples,
    read_collection,
    read_dataset,
)
from .samples import SampleFormat
from .storage import ARCHIVE_SUFFIXES, Stored, archive_members, stored_file
from .writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "open_recording"]

RATE_TOLERANCE = 1e-4
"""How far a recording's sample rate may be from the setup's, since radios round it."""

_CHUNK = 1 << 16
_OTHER_FORMATS = {
    b"RIFF": "a WAV",
    b"\x93NUMPY": "a NumPy",
    b"MATLAB": "a MATLAB",
    b"\t\x07\x02\x00": "a File Meta Sink",
}


class Recording:
    """One or more data files as M channels. Make one with ``open_recording``.

    Attributes:
        name: What messages call it.
        channels: M.
        length: Samples in each channel.
        captures: The stretches without a break, from sample 0 on.
        sample_rate: That of the first capture, or None for raw files.
        clip_level: The size of I or Q at which integer samples clip, or None.
    """

    def __init__(self, datasets: Sequence[Dataset]) -> None:
        first = datasets[0]
        self._datasets = datasets
        self.name = (first.meta or first.data).label
        self.channels = sum(dataset.channels for dataset in datasets)
        self.length, self.captures = first.length, first.captures
        self.truncate(min(dataset.length for dataset in datasets))  # File Sinks stop unevenly.
        self.sample_rate = self.captures[0].sample_rate
        levels = {dataset.sample_format.clip_level for dataset in datasets}
        self.clip_level = levels.pop() if len(levels) == 1 else None
        for count, other in enumerate(datasets[1:], 1):
            if tuple(c for c in other.captures if c.start < self.length) != self.captures:
                cause = f"its rate, frequency or gaps differ from those of {self.name}"
                raise file_error((other.meta or other.data).label, None, cause)
            if any(other.data.label == earlier.data.label for earlier in datasets[:count]):
                raise file_error(
                    other.data.label, None, "it is named twice; name one file a channel"
                )

    @property
    def files(self) -> list[Path]:
        """The files on disk that it is read from."""
        return [s.on_disk for d in self._datasets for s in (d.data, d.meta, d.frames) if s]

    @property
    def has_frames(self) -> bool:
        """Whether the recorder has saved frames, with the loads that were in force."""
        stored = self._datasets[0].frames
        return stored is not None and stored.size > 0

    def truncate(self, length: int) -> None:
        """Leave out the samples from ``length`` on. The files do not change."""
        self.length = min(self.length, length)
        self.captures = tuple(c for c in self.captures if c.start < self.length)

    def frames(self) -> Iterator[tuple[int, Fields]]:
        """Yield each saved frame's first sample and its fields."""
        stored = self._datasets[0].frames
        return iter(()) if stored is None else read_frames(stored)

    def stretches(self) -> Iterator[tuple[Capture, int]]:
        """Yield each capture with the sample at which it ends."""
        ends = [capture.start for capture in self.captures[1:]]
        return zip(self.captures, [*ends, self.length], strict=True)

    def reader(self) -> "Reader":
        """Return a reader at the first sample."""
        return Reader(self._datasets, self.length)

    def chunks(self, size: int = _CHUNK) -> Iterator[Array]:
        """Yield all samples as complex64 arrays of shape (M, at most ``size``)."""
        with closing(self.reader()) as reader:
            for start in range(0, self.length, size):
                chunk = np.empty((self.channels, min(size, self.length - start)), np.complex64)
                reader.read_into(list(chunk))
                yield chunk

    def verify(self) -> bool:
        """Refuse data that do not match their ``core:sha512``. Return whether all have one."""
        for dataset in self._datasets:
            if dataset.sha512:
                digest = hashlib.sha512()
                with dataset.data.open() as file:
                    while piece := file.read(1 << 20):
                        digest.update(piece)
                if digest.hexdigest() != dataset.sha512.lower():
                    cause = "it does not match core:sha512, so it was cut short or changed"
                    raise file_error(dataset.data.label, None, cause)
        return all(dataset.sha512 for dataset in self._datasets)


class Reader:
    """Reads a recording from its start. ``position`` is the next sample."""

    def __init__(self, datasets: Sequence[Dataset], length: int) -> None:
        self.position = 0
        self._length = length
        self._streams = [(dataset.channels, _stream(dataset)) for dataset in datasets]
        for _, stream in self._streams:
            next(stream)

    def read_into(self, outputs: Sequence[Array]) -> int:
        """Fill one complex64 array a channel, as far as the recording goes. Return the count."""
        count = min(len(outputs[0]), self._length - self.position)
        rest = [output[:count] for output in outputs]
        if count:
            for channels, stream in self._streams:
                stream.send(rest[:channels])
                del rest[:channels]
        self.position += count
        return count

    def close(self) -> None:
        for _, stream in self._streams:
            stream.close()


def _stream(dataset: Dataset) -> Generator[None, list[Array], None]:
    """Fill each list of arrays that is sent with the next samples of a data file."""
    width = dataset.channels * dataset.sample_format.size
    buffer = np.empty(_CHUNK * width, np.uint8)
    ends = [*(capture.start for capture in dataset.captures[1:]), dataset.length]
    with dataset.data.open() as file:
        outputs, done = (yield), 0
        for capture, offset, end in zip(dataset.captures, dataset.offsets, ends, strict=True):
            file.seek(offset)
            left = end - capture.start
            while left:
                count = min(left, len(outputs[0]) - done, _CHUNK)
                data = buffer[: count * width]
                if file.readinto(data.data) != len(data):
                    raise OSError("the file ends early")
                dataset.sample_format.decode(data, [out[done : done + count] for out in outputs])
                left, done = left - count, done + count
                if done == len(outputs[0]):
                    outputs, done = (yield), 0


def open_recording(
    path: PathLike | Sequence[PathLike], link: Link | None = None, datatype: str | None = None
) -> Recording:
    """Open a recording, and check its channels and sample rate against ``link`` if given.

    Args:
        path: A SigMF recording by any of its names, an archive, a collection or a raw file;
            or a list of these, one a channel. One raw file holds the link's channels interleaved.
        datatype: The type of raw files, as SigMF names it. By default it follows from a suffix
            such as ``.sc16``, and is otherwise ``cf32_le``, which a File Sink writes.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths or not all(map(os.fspath, paths)):
        raise InputError("the recording's file name is empty")
    channels = link.rx_antennas if link is not None and len(paths) == 1 else 1
    datasets = []
    for name in map(Path, paths):
        with reporting(name):
            datasets += _datasets(name, channels, datatype)
    recording = Recording(datasets)
    if link is not None:
        _check_against(recording, link)
    return recording


def same_rate(rate: float | None, link: Link) -> bool:
    """Whether a capture's sample rate is the link's, or is not known."""
    return rate is None or math.isclose(rate, link.sample_rate, rel_tol=RATE_TOLERANCE)


def _check_against(recording: Recording, link: Link) -> None:
    if recording.channels != link.rx_antennas:
        cause = (
            f"the recording has {recording.channels} channel(s), but the setup's rx_antennas is "
            f"{link.rx_antennas}"
        )
        hint = "; with a file a channel, name them all" * (recording.channels < link.rx_antennas)
        raise file_error(recording.name, None, cause + hint)
    if not any(same_rate(capture.sample_rate, link) for capture in recording.captures):
        cause = (
            f"the recording's sample rate is {format_quantity(recording.sample_rate or 0, 'S/s')}, "
            f"but the setup's sample_rate is {format_quantity(link.sample_rate, 'S/s')}"
        )
        raise file_error(recording.name, None, cause)


def _datasets(path: Path, channels: int, datatype: str | None) -> list[Dataset]:
    if path.is_dir() and not os.path.exists(f"{path}{META}"):
        files = (stored_file(p) for p in sorted(path.iterdir()) if not p.name.startswith("."))
        return _only_recording([file for file in files if file], path)
    stored, suffix = stored_file(path), path.suffix.lower()
    if stored is None:
        for ending in (META, ".sigmf", COLLECTION):
            if stored_file(Path(f"{path}{ending}")):
                return _datasets(Path(f"{path}{ending}"), channels, datatype)
        raise file_error(path, None, "not a regular file" if path.exists() else "no such file")
    if suffix in ARCHIVE_SUFFIXES:
        return _only_recording(archive_members(stored.on_disk), path)
    if suffix in (META, COLLECTION):
        return _only_recording([stored], path)
    if meta := stored.sibling(path.stem + META):
        dataset = read_dataset(meta)
        if suffix in (DATA, FRAMES) or dataset.data.label == stored.label:
            return [dataset]
    if suffix == DATA and datatype is None:
        raise file_error(
            path, None, f"{path.stem}{META} is missing; without it, name the sample type"
        )
    return [_raw_dataset(stored, channels, datatype)]


def _only_recording(files: list[Stored], path: Path) -> list[Dataset]:
    for suffix in (COLLECTION, META):
        found = [file for file in files if file.name.lower().endswith(suffix)]
        if len(found) > 1:
            names = ", ".join(repr(file.name[:60]) for file in found[:4])
            cause = f"it holds several recordings ({names}); name one, or one for each channel"
            raise file_error(path, None, cause)
        if found:
            metas = read_collection(found[0]) if suffix == COLLECTION else found
            return [read_dataset(meta) for meta in metas]
    raise file_error(path, None, f"it holds no {META} file")


def _raw_dataset(data: Stored, channels: int, datatype: str | None) -> Dataset:
    if datatype is None:
        try:
            sample_format = SampleFormat.parse(Path(data.name).suffix[1:])
        except InputError:
            sample_format = SampleFormat.parse("cf32_le")
            _check_floats(data)
    else:
        sample_format = SampleFormat.parse(datatype)
    length = count_samples(data, data.size, sample_format, channels)
    return Dataset(data, sample_format, channels, length)


def _check_floats(data: Stored) -> None:
    """Refuse a file of unknown type unless it looks like 32-bit floats."""
    with data.open() as file:
        head = file.read(_CHUNK)
    kinds = [kind for magic, kind in _OTHER_FORMATS.items() if head.startswith(magic)]
    if head.isascii() and head and b"\0" not in head:
        kinds.append("a text")
    if kinds:
        raise file_error(data.label, None, f"this is {kinds[0]} file, not SigMF or raw samples")
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(head, "<f4", len(head) // 4))
        odd = (sizes != 0) & ~((sizes > 1e-20) & (sizes < 1e12))
    if odd.sum() > 0.2 * np.count_nonzero(sizes):
        cause = "the values do not look like cf32_le; name the sample type, such as ci16_le"
        raise file_error(data.label, None, cause)
