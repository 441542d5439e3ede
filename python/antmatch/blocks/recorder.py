# SPDX-License-Identifier: GPL-3.0-or-later
"""The Recorder block."""

import os
import weakref
from contextlib import suppress
from fractions import Fraction
from itertools import count
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.recording import RecordingWriter, same_rate
from ..files.recording.frames import FIELDS, Fields
from ..files.recording.writer import recording_paths
from ..files.text import PathLike
from ..link.link import Link
from .protocol.codec import Pmt
from .protocol.radio import RadioTags
from .protocol.recording import frame_from_pmt
from .protocol.tags import FRAME, RX_FREQ
from .runtime import fast
from .runtime.base import check_setup, warn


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
        check_setup(setup)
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
        self._radio = RadioTags(self, setup.sample_rate)
        self._settings = setup.frequency, setup.sample_rate
        self._frame: tuple[Pmt, Fields] = (None, FIELDS)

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
        frames = self.get_tags_in_window(0, 0, length, FRAME)
        for tag in sorted(frames, key=lambda tag: tag.offset):
            if (fields := self._read_frame(tag.value)) is not None:
                self._writer.add_frame(self._writer.length + tag.offset - first, fields)
        done = 0
        for index, tags in self._radio.find(length):
            self._writer.write([samples[done : index - first] for samples in inputs])
            done = index - first
            self._follow_radio(tags)
        self._writer.write([samples[done:] for samples in inputs])

    def _read_frame(self, value: Pmt) -> Fields | None:
        if value is not self._frame[0]:
            try:
                self._frame = value, frame_from_pmt(value, self._setup)
            except InputError as error:
                warn(self, f"ignored a frame tag: {error}")
                return None
        return self._frame[1]

    def _follow_radio(self, tags: list[tuple[int, Pmt, Pmt]]) -> None:
        index = self._writer.length  # The stream's own index starts again with each run.
        lost, _ = self._radio.apply([(index, key, value) for _, key, value in tags])
        clock = self._radio.clock
        if index == 0 and clock.origin is not None:
            lost = round(sum(map(Fraction, clock.origin)) * Fraction(clock.sample_rate))
        frequency = self._radio.settings.get(RX_FREQ, self._setup.frequency)
        rate = clock.sample_rate
        if same_rate(rate, self._setup):
            rate = self._setup.sample_rate
        if lost or (frequency, rate) != self._settings:
            self._writer.start_capture(lost, frequency, None if rate == self._settings[1] else rate)
            self._settings = frequency, rate


def _free_name(path: PathLike) -> Path:
    meta = recording_paths(path)[0]
    names = (meta.with_stem(f"{meta.stem}-{n}") if n > 1 else meta for n in count(1))
    return next(name for name in names if not any(map(os.path.lexists, recording_paths(name))))


def _close(writer: RecordingWriter) -> None:
    with suppress(InputError):  # Only a failure that has been reported leaves anything to flush.
        writer.close()
