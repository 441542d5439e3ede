# SPDX-License-Identifier: GPL-3.0-or-later
"""The Recording Source block."""

import weakref
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from heapq import merge
from operator import itemgetter

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.recording import Recording, open_recording, same_rate
from ..files.recording.frames import with_frequency
from ..files.text import PathLike
from ..link.clock import add_seconds
from ..link.link import Link
from .protocol.codec import (
    Pmt,
    encode,
    float_from_pmt,
    float_to_pmt,
    symbol,
    time_from_pmt,
    time_to_pmt,
)
from .protocol.messages import LoadsMessage
from .protocol.tags import FRAME, LOADS, RX_FREQ, RX_RATE, RX_TIME, STALE, TRAINING, FrameTag
from .runtime import fast
from .runtime.base import begin_run, check_setup, warn

_Tag = tuple[int, Pmt, Pmt]
_SOURCE = symbol("recording_source")  # Unlike gr-soapy's, its tags of a retune are on time.
_WORK_DONE = -1  # What ``work`` returns at the end of the stream.


class recording_source(fast.sync_block):
    """Plays a recording as M streams, as fast as they are taken.

    Outputs: one stream per channel. Tags on channel 0, as from a USRP Source: ``rx_time`` at the
    start and at every gap, ``rx_rate`` and ``rx_freq`` at the start and when they change. With
    ``frame_tags``, also ``antmatch_frame``, and without it ``antmatch_loads`` at each
    retune. If the recording names its training and the setup does not, ``antmatch_training`` at
    the start. ``antmatch_stale`` marks a Soapy Source's backlog after a retune. There are no
    message ports.

    Args:
        path: A SigMF, WAV, File Meta Sink or raw recording; or a list, one per channel.
        setup: The link. The recording must have its channels and its sample rate.
        repeat: Play for ever. Each new pass begins with a gap, so that no frame spans the seam.
        frame_tags: Replay the frames and loads that the Recorder saved. The block then takes the
            tagger's place, and feeds the Impedance Estimator directly.
        datatype: The sample type of raw files, such as "ci16_le".

    Attributes:
        recording: The open recording.
        position: Samples played so far.
        error: What ended the stream early, or None.
    """

    def __init__(
        self,
        path: PathLike | Sequence[PathLike] | Recording,
        setup: Link,
        repeat: bool = False,
        frame_tags: bool = False,
        datatype: str | None = None,
    ) -> None:
        check_setup(setup)
        notes = []  # Whoever opened a recording reports on it.
        if not isinstance(path, Recording):
            path = open_recording(path, setup, datatype or None)
            notes = [*path.warnings, *filter(None, [path.frames_lost])]
            notes += [guess for guess in path.guesses if "host's clock" in guess]
        self.recording = path
        if frame_tags and not self.recording.has_frames:
            cause = self.recording.frames_lost or "play it into a tagger"
            raise InputError(f"{self.recording.name} has no saved frames; {cause}")
        super().__init__("recording_source", None, [np.complex64] * self.recording.channels)
        for note in notes:
            warn(self, note)
        self.position = 0
        self.error: InputError | None = None
        self._setup = setup
        self._repeat = repeat
        self._frame_tags = frame_tags
        self._time = Fraction(0)
        self._settings: dict[Pmt, float | None] = {}  # The last rx_rate and rx_freq.
        self._next_tag: _Tag | None = None
        self._last_tags: dict[Pmt, tuple[int, Pmt]] = {}  # By key: the sample and the value.
        self._restarted = False
        self._loads_state = 0, False  # The epoch, and whether its loads are unknown.
        self._rewind()

    def start(self) -> bool:
        self._restarted = begin_run(self)
        return True

    def work(self, _: list[Array], outputs: list[Array]) -> int:
        try:
            if self._reader.position == self.recording.length:
                self._close()
                if not self._repeat:
                    return _WORK_DONE
                self._rewind()
            offset = self.nitems_written(0) - self._reader.position
            if self._restarted:
                self._repeat_tags()
            count = self._reader.read_into(outputs)
            while self._next_tag and self._next_tag[0] < self._reader.position:
                sample, key, value = self._next_tag
                self.add_item_tag(0, offset + sample, key, value, _SOURCE)
                self._last_tags[key] = sample, value
                self._next_tag = next(self._tags, None)
        except InputError as error:
            self.error = error
            warn(self, f"stopped: {error}")
            return _WORK_DONE
        self.position += count
        return count

    def _repeat_tags(self) -> None:
        """Tag the start of a further run as a radio does. The tags in the old buffers are lost."""
        self._restarted = False
        position = self._reader.position
        for key, (sample, value) in self._last_tags.items():
            if key is RX_TIME and sample < position:
                seconds = (position - sample) / float_from_pmt(self._last_tags[RX_RATE][1])
                value = time_to_pmt(add_seconds(time_from_pmt(value), seconds))
            elif key is STALE:
                value = float_to_pmt(max(sample + float_from_pmt(value) - position, 0))
            elif key in (RX_TIME, FRAME):
                continue
            self.add_item_tag(0, 0, key, value)

    def _rewind(self) -> None:
        self._reader = self.recording.reader()
        self._close = weakref.finalize(self, self._reader.close)
        frames = self._frames() if self._frame_tags else self._load_changes()
        name = self.recording.training if getattr(self._setup, "default_training", False) else None
        training = [(0, TRAINING, symbol(name))] if name else []
        self._tags = merge(training, self._captures(), frames, key=itemgetter(0))
        self._next_tag = next(self._tags, None)

    def _captures(self) -> Iterator[_Tag]:
        first_index = self.recording.captures[0].index
        index = first_index if self.position else 0
        for capture, end in self.recording.stretches():
            # A rate that the radio has rounded would make the time stamps drift into false gaps.
            rate = self._setup.sample_rate
            if capture.sample_rate and not same_rate(capture.sample_rate, self._setup):
                rate = capture.sample_rate
            step = 1 / Fraction(rate)
            self._time = max(self._time + (capture.index - index) * step, Fraction(0))
            for key, value in ((RX_RATE, rate), (RX_FREQ, capture.frequency)):
                if value not in (None, self._settings.get(key)):
                    yield capture.start, key, float_to_pmt(value)
                self._settings[key] = value
            if stale := min(capture.stale, self.recording.length - capture.start):
                yield capture.start, STALE, float_to_pmt(stale)
            seconds, fraction = divmod(self._time, 1)
            yield capture.start, RX_TIME, time_to_pmt((min(seconds, 2**62), float(fraction)))
            index = capture.index + end - capture.start
            self._time += (end - capture.start) * step
        # The next pass starts a whole number of periods later, so the tagger keeps its lock.
        ticks = index - first_index
        period = self._setup.frame.period
        self._time += (period - ticks % period) * step

    def _frames(self) -> Iterator[_Tag]:
        captures = self.recording.captures
        starts = [capture.start for capture in captures]
        last_fields = last_tuned = value = None
        for sample, fields in self.recording.frames():
            if sample >= self.recording.length:
                return
            tuned = captures[bisect_right(starts, sample) - 1].frequency
            if fields is not last_fields or tuned != last_tuned:
                last_fields = fields
                last_tuned = tuned
                value = encode(
                    FrameTag(**with_frequency(fields, self._setup, captures[0].frequency, tuned))
                )
            yield sample, FRAME, value

    def _load_changes(self) -> Iterator[_Tag]:
        """Tell a tagger of each retune, so that it does not assume the setup's loads."""
        if self.recording.frames_lost:
            yield 0, LOADS, encode(LoadsMessage(epoch=1))
        if not self.recording.has_frames:
            return
        for sample, fields in self.recording.frames():
            if (state := (fields["epoch"], fields["loads"] is None)) != self._loads_state:
                self._loads_state = state
                tag = FrameTag(**fields)
                change = LoadsMessage(
                    tag.epoch,
                    tag.loads,
                    frequency=tag.frequency,
                    tuner_error=tag.tuner_error,
                    across=tag.across,
                    signs_known=tag.signs_known,
                )
                # The tagger may place the frame a little earlier than it was placed then.
                yield max(sample - self._setup.frame.length // 2, 0), LOADS, encode(change)
