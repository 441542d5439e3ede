# SPDX-License-Identifier: GPL-3.0-or-later
"""The Recorder block."""

import os
import weakref
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.recording import RecordingWriter, same_rate
from ..files.recording_frames import FIELDS
from ..files.recording_writer import recording_paths
from ..files.text import PathLike
from ..link.clock import StreamClock
from ..link.link import Link
from . import fast
from .base import warn
from .protocol.codec import Pmt
from .protocol.recording import frame_from_pmt, read_setting, read_time
from .protocol.tags import FRAME, RX_FREQ, RX_RATE, RX_TIME, unpack_loads

# On one sample, a new rate must be known before the time stamp that goes with it.
_KEYS = (RX_RATE, RX_FREQ, RX_TIME, FRAME)


class recorder(fast.sync_block):
    """Saves M channels as a SigMF recording, with the loads under which each frame arrived.

    Inputs: one stream a channel. Put it behind the tagger, beside the estimator, and a closed-loop
    run replays to the same estimates. Tags read on channel 0: ``antmatch_frame``, ``rx_time``
    (gaps), ``rx_rate`` and ``rx_freq``. There are no message ports. The files are complete at
    every moment. If the disk fills, recording stops and the flowgraph carries on.

    Args:
        setup: The link.
        path: The recording's name, with or without a SigMF suffix.
        datatype: A complex SigMF type. "ci16_le" halves the size, and clips at 1.
        overwrite: Replace a recording of that name. Otherwise a number is added to the name.

    Attributes:
        path: The metadata file that is being written.
        error: What stopped the recording, or None.
    """

    def __init__(
        self,
        setup: Link,
        path: PathLike = "recording",
        datatype: str = "cf32_le",
        overwrite: bool = False,
    ) -> None:
        name = path if overwrite else _free_name(path)
        self._writer = RecordingWriter(
            name,
            setup.rx_antennas,
            setup.sample_rate,
            setup.frequency,
            datatype=datatype,
            frames=True,
        )
        super().__init__("recorder", [np.complex64] * setup.rx_antennas, None)
        # Not in stop(), because a flowgraph that is locked or restarted carries on recording.
        weakref.finalize(self, _close, self._writer)
        self.path = self._writer.path
        self.error: InputError | None = None
        if self.path != recording_paths(path)[0]:
            warn(self, f"{os.fspath(path)} exists, so the recording goes to {self.path}")
        self._setup = setup
        self._clock = StreamClock(setup.sample_rate)
        self._frequency = setup.frequency
        self._frame: tuple[Pmt, Any] = (None, FIELDS)

    def work(self, inputs: list[Array], _: list[Array]) -> int:
        if self.error is None:
            try:
                self._record(inputs)
            except InputError as error:
                self.error = error
                warn(self, f"stopped recording: {error}")
        return len(inputs[0])

    def _record(self, inputs: list[Array]) -> None:
        first, length = self.nitems_read(0), len(inputs[0])
        tags = [
            (tag.offset - first, order, tag.value)
            for order, key in enumerate(_KEYS)
            for tag in self.get_tags_in_range(0, first, first + length, key)
        ]
        start, done = self._writer.length, 0
        for position, order, value in sorted(tags, key=lambda tag: tag[:2]):
            key = _KEYS[order]
            try:
                change = self._read_tag(key, value, start + position)
            except InputError as error:
                warn(self, f"ignored an '{key}' tag: {error}")
                continue
            if key is FRAME:
                self._writer.add_frame(start + position, self._frame[1])
            elif change:
                self._writer.write([samples[done:position] for samples in inputs])
                self._writer.start_capture(**change)
                done = position
        self._writer.write([samples[done:] for samples in inputs])

    def _read_tag(self, key: Pmt, value: Pmt, sample: int) -> dict[str, Any]:
        """Follow a tag, and return what it changes in the capture."""
        if key is FRAME:
            if value is not self._frame[0]:
                fields = frame_from_pmt(value)
                if fields["loads"] is not None:
                    setup = self._setup
                    unpack_loads(fields["loads"], len(setup.frame.load_names), setup.rx_antennas)
                self._frame = value, fields
        elif key is RX_TIME:
            time, is_first = read_time(value), self._clock.origin is None
            lost = self._clock.stamp(sample, time)
            if is_first and sample == 0:
                lost = round(sum(time) * self._clock.sample_rate)
            return {"lost": lost} if lost else {}
        elif key is RX_FREQ:
            frequency = read_setting(value, 0)
            if frequency != self._frequency:
                self._frequency = frequency
                return {"frequency": frequency}
        else:
            rate = read_setting(value, 1e-3)
            rate = self._setup.sample_rate if same_rate(rate, self._setup) else rate
            if rate != self._clock.sample_rate:
                self._clock = StreamClock(rate)
                return {"sample_rate": rate}
        return {}


def _free_name(path: PathLike) -> Path:
    meta = recording_paths(path)[0]
    names = (meta.with_stem(f"{meta.stem}-{n}") if n > 1 else meta for n in count(1))
    return next(name for name in names if not any(map(os.path.lexists, recording_paths(name))))


def _close(writer: RecordingWriter) -> None:
    with suppress(InputError):  # Only a failure that has been reported leaves anything to flush.
        writer.close()
