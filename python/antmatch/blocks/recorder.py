# SPDX-License-Identifier: GPL-3.0-or-later
"""The Recorder block."""

import os
import weakref
from contextlib import suppress
from fractions import Fraction

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.recording import RecordingWriter, same_rate
from ..files.recording.writer import recording_paths
from ..files.text import PathLike, free_names
from ..link.link import Link
from .protocol.radio import RadioTags
from .protocol.tags import FrameTags
from .runtime import fast
from .runtime.base import check_setup, warn


class recorder(fast.sync_block):
    """Saves M channels as a SigMF recording, with the loads under which each frame arrived.

    Inputs: one stream per channel. Put it behind the tagger, beside the estimator, and a
    closed-loop run replays to the same estimates. Tags read on channel 0: ``antmatch_frame``,
    ``rx_time`` (gaps), ``rx_rate`` and ``rx_freq``. There are no message ports. The files are
    complete at every moment. If the disk fills, recording stops and the flowgraph carries on.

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
        paths = recording_paths(path)
        name = (
            path
            if overwrite
            else free_names(paths[0].with_suffix(""), [p.suffix for p in paths])[0]
        )
        self._writer = RecordingWriter(
            name,
            setup.rx_antennas,
            setup.sample_rate,
            setup.frequency,
            datatype=datatype,
            frames=True,
            training=setup.frame.training_name,
        )
        super().__init__("recorder", [np.complex64] * setup.rx_antennas, None)
        # Not in stop(), because a flowgraph that is locked or restarted carries on recording.
        weakref.finalize(self, _close, self._writer)
        self.path = self._writer.path
        self.error: InputError | None = None
        if self.path != paths[0]:
            warn(self, f"{os.fspath(path)} exists, so the recording goes to {self.path}")
        self._setup = setup
        self._radio = RadioTags(self, setup)
        self._settings = setup.frequency, setup.sample_rate
        self._frames = FrameTags(self, setup)

    def work(self, inputs: list[Array], _: list[Array]) -> int:
        if self.error is None:
            try:
                self._record(inputs)
            except InputError as error:
                self.error = error
                warn(self, f"stopped recording: {error}")
        return len(inputs[0])

    def stop(self) -> bool:
        """Finalise the files. Recording resumes if the flowgraph is started again."""
        with suppress(InputError):  # A write can fail here only if one has been reported already.
            self._writer.pause()
        return True

    def _record(self, inputs: list[Array]) -> None:
        shift = self._writer.length - self.nitems_read(0)  # Each run's stream counts from 0.
        for index, tag in self._frames.find(len(inputs[0])):
            self._writer.add_frame(index + shift, vars(tag))
        for begin, end, gap, _ in self._radio.stretches(len(inputs[0]), shift):
            self._follow_radio(gap)
            self._writer.write([samples[begin:end] for samples in inputs])

    def _follow_radio(self, lost: int) -> None:
        clock = self._radio.clock
        if self._writer.length == 0 and clock.origin is not None:
            lost = round(sum(map(Fraction, clock.origin)) * Fraction(clock.sample_rate))
        frequency = self._radio.frequency or self._setup.frequency
        rate = clock.sample_rate
        if same_rate(rate, self._setup):
            rate = self._setup.sample_rate
        if lost or (frequency, rate) != self._settings:
            new_rate = None if rate == self._settings[1] else rate
            stale = max(self._radio.fresh_from - self._writer.length, 0)
            self._writer.start_capture(lost, frequency, new_rate, stale)
            self._settings = frequency, rate


def _close(writer: RecordingWriter) -> None:
    with suppress(InputError):  # A write can fail here only if one has been reported already.
        writer.close()
