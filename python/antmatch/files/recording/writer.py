# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing SigMF recordings as a stream."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ... import __version__
from ...arrays import Array
from ...errors import InputError
from ..text import PathLike, reporting
from .frames import FIELDS, Fields, frame_line
from .meta import DATA, EXTENSION, FRAMES, MAX_INDEX, META
from .samples import SampleFormat

_META_END = b"\n ]\n}\n"


def recording_paths(path: PathLike) -> tuple[Path, Path, Path]:
    """Return the metadata, data and frames files for a name with or without a SigMF suffix."""
    name = Path(path)
    if name.suffix.lower() in (META, DATA, ".sigmf"):
        name = name.with_suffix("")
    if name.name in ("", ".."):
        raise InputError("the recording needs a file name")
    return Path(f"{name}{META}"), Path(f"{name}{DATA}"), Path(f"{name}{FRAMES}")


class RecordingWriter:
    """Writes ``NAME.sigmf-meta`` and ``NAME.sigmf-data``, in place of any that exist.

    The files are complete after every call, so a program that is killed loses nothing, and
    nothing accumulates in memory. Use it in a ``with`` statement, or call ``close``.

    Args:
        path: The name, with or without a SigMF suffix.
        datatype: A complex SigMF type. Integer types clip at 1.
        frames: Also keep ``NAME.antmatch-frames``, for ``add_frame``.

    Attributes:
        path: The metadata file.
        length: Samples written so far.
    """

    def __init__(
        self,
        path: PathLike,
        channels: int,
        sample_rate: float,
        frequency: float | None = None,
        *,
        datatype: str = "cf32_le",
        description: str = "",
        frames: bool = False,
    ) -> None:
        self.path, data_path, frames_path = recording_paths(path)
        self.length = 0
        self._channels = channels
        self._format = SampleFormat.parse(datatype)
        self._fields = FIELDS
        head = {
            "core:version": "1.2.0",
            "core:datatype": self._format.name,
            "core:sample_rate": float(sample_rate),
            "core:num_channels": int(channels),
            "core:recorder": f"gr-antmatch {__version__}",
            "core:extensions": [EXTENSION],
            **({"core:description": description} if description else {}),
            **({"antmatch:frames": True} if frames else {}),
        }
        with reporting(self.path), ExitStack() as files:
            self._meta = files.enter_context(self.path.open("wb"))
            self._data = files.enter_context(data_path.open("wb"))
            self._frames = files.enter_context(frames_path.open("w")) if frames else None
            opening = json.dumps({"global": head, "annotations": [], "captures": []}, indent=1)
            self._meta.write(opening.removesuffix("]\n}").encode())
            self._capture: dict[str, Any] = {"core:sample_start": 0, "core:global_index": 0}
            self._capture_offset = self._meta.tell()
            self.start_capture(frequency=frequency)
            self._files = files.pop_all()

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, samples: Sequence[Array] | Array) -> None:
        """Append (channels, n) samples."""
        if len(samples) != self._channels:
            raise InputError(f"expected {self._channels} channels, not {len(samples)}")
        with reporting(self.path):
            if self._frames:
                self._frames.flush()
            self._data.write(self._format.encode(samples).data)
            self._data.flush()
        self.length += len(samples[0])

    def start_capture(
        self, lost: int = 0, frequency: float | None = None, sample_rate: float | None = None
    ) -> None:
        """Note that ``lost`` samples are missing before the next one, or that a setting changes."""
        capture = self._capture
        elapsed = self.length - capture["core:sample_start"]
        capture["core:sample_start"] = self.length
        index = capture["core:global_index"] + elapsed + int(lost)
        capture["core:global_index"] = min(max(index, 0), MAX_INDEX)
        if frequency is not None:
            capture["core:frequency"] = float(frequency)
        if sample_rate is not None:
            capture["antmatch:sample_rate"] = float(sample_rate)
        # The captures come last in the file, so that a new one only has to move the brackets.
        with reporting(self.path):
            if elapsed:
                self._capture_offset = self._meta.tell() - len(_META_END)
            self._meta.seek(self._capture_offset)
            entry = f"{',' if self.length else ''}\n  {json.dumps(capture)}"
            self._meta.write(entry.encode() + _META_END)
            self._meta.truncate()
            self._meta.flush()

    def add_frame(self, sample: int, fields: Fields) -> None:
        """Note a frame, before the ``write`` that holds its first sample."""
        if self._frames is None:
            raise ValueError("add_frame needs a RecordingWriter with frames=True")
        with reporting(self.path):
            self._frames.write(frame_line(sample, fields, self._fields))
        self._fields = fields

    def close(self) -> None:
        with reporting(self.path):
            self._files.close()
