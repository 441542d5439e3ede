# SPDX-License-Identifier: GPL-3.0-or-later
"""The Impedance Estimator block."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..circuit.networks import unpack_loads
from ..estimation.result import Estimate
from ..files.quantities import format_quantity
from ..link.link import Link
from ..link.retuning import is_correction
from ..measure.gather import FrameGatherer
from ..receiver.channel import FrameChannel
from ..receiver.estimator import FrameEstimator, front_end_of
from ..receiver.session import Point, Session
from .protocol.codec import Pmt, encode
from .protocol.messages import Progress, encode_estimate
from .protocol.radio import RadioTags
from .protocol.tags import CHANNEL, ChannelTag, FrameTag, FrameTags, recorded_link
from .runtime import fast
from .runtime.base import begin_run, check_setup, has_listeners, outlet

_BAND_BUFFER_FACTOR = 4  # The stream goes on while a curve is fitted, which takes some 10 ms.
# The status and its detail while no probed frame arrives.
_NO_SIGNAL = "no-signal", ""
_LOADS_UNKNOWN = "loads-unknown", ""
_NOT_PROBED = "too-few-frames", "Frames arrive, but none is probed."
_OFF_FREQUENCY = (
    "The radio is at {}, and the loads are not known there. Give the setup loads and a tuner that "
    "cover it, or tune back. Behind a frequency converter, set the tagger's converter_hz."
)


class impedance_estimator(fast.sync_block):
    """Estimates the antennas' impedance matrix from the frames that the tagger has marked.

    Args:
        setup: The link.
        window: The most frames in an estimate; 0 for no limit. The window restarts after a retune,
            a step in the impedance, and a change of the radio's frequency or rate.
        method: "ml", or "paper" for the estimator as it is printed.
        interval: The most probed frames between estimates, rounded up by as many as 3. The default
            is a tenth of a second of signal and at least 25 frames. Reports come sooner at first.
        channel_output: Pass the samples on, with each frame's channel if there is a training.
        clip_level: Drop frames in which I or Q reaches this.
        band: Give each estimate a curve across the training's band. An ambient link's always has a
            point for each signal.

    Streams: M in; M out with ``channel_output``.

    Tags read: ``antmatch_frame``, ``rx_time``, ``rx_rate``, ``rx_freq``.
    Tag written: ``antmatch_channel``, with ``channel_output``.

    Messages out:
        estimate: The impedance with its error, or the reason why there is none.
        channel: The value of each ``antmatch_channel`` tag.
        progress: How far the block has come, for a simulator to keep pace with.
    """

    def __init__(
        self,
        setup: Link,
        window: int = 100,
        method: str = "ml",
        interval: int | None = None,
        channel_output: bool = False,
        clip_level: float | None = None,
        band: bool = False,
    ) -> None:
        self._make_estimator = partial(
            FrameEstimator, method=method, interval=interval, clip_level=clip_level, band=band
        )
        self._estimator = self._make_estimator(check_setup(setup), window)
        self._window = window
        self._session = Session()  # Holds each frequency's result from when the radio left it.
        streams = [np.complex64] * setup.rx_antennas
        items = fast.receive_buffer_items(len(streams)) * (_BAND_BUFFER_FACTOR if band else 1)
        super().__init__("impedance_estimator", streams, streams if channel_output else None, items)
        self._link = setup
        self._lock = threading.Lock()
        self._radio = RadioTags(self, setup, quiet=True)
        self._gatherer = FrameGatherer(setup.frame.length)
        self._channel = front_end_of(setup).channel(setup) if channel_output else None
        self._channel_tags: list[tuple[int, Pmt]] = []
        self._frames = FrameTags(self, setup)
        self._last_tag: FrameTag | None = None
        # Samples without a probed frame after which a refusal is published: half a second, and at
        # least 64 periods. For comparison, the tagger takes up to 30 frames to notice a slip.
        self._timeout = max(64 * setup.frame.period, round(setup.sample_rate / 2))
        self._deadline = self._timeout
        self._timeout_cause = _NO_SIGNAL
        self._tuned: float | None = None  # The radio's frequency during the samples processed last.
        self._loads_frequency = setup.frequency  # That of the last frame with known loads.
        self._sent = 0
        self._reports_progress = False
        self._is_heard = True
        self._send_estimate = outlet(self, "estimate")
        self._send_channel = outlet(self, "channel")
        self._send_progress = outlet(self, "progress")

    def set_window(self, window: int) -> None:
        with self._lock:
            self._estimator.set_window(window)
            self._window = window

    def estimate(self) -> Estimate:
        """Return the estimate from the window as it is now, while running or afterwards."""
        with self._lock:
            return self._explained(self._estimator.estimate())

    def session(self) -> Session:
        """Return the results at each frequency that the radio has been at, the present one too."""
        with self._lock:
            self._keep_point(session := Session(self._session.points))
            return session

    def sweep(self) -> list[Estimate]:
        """Return the last good estimate from each frequency that the radio has been at."""
        return list(self.session().estimates.values())

    def gaps(self) -> list[Estimate]:
        """Return the last refusal from each frequency that ``sweep`` has nothing for."""
        return [replace(gap, tuned_hz=tuned) for tuned, gap in self.session().gaps.items()]

    def start(self) -> bool:
        self._reports_progress = has_listeners(self, "progress")
        self._is_heard = has_listeners(self, "estimate")
        if begin_run(self):
            with self._lock:
                self._sent = 0
                self._radio.restart()
                self._gatherer.clear()
                self._channel_tags.clear()
                self._deadline = self._timeout
                if self._last_tag is not None:  # The tagger's count of locks starts again too.
                    self._last_tag = replace(self._last_tag, lock=-1)
                    self._estimator.follow(self._last_tag)
        return True

    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        origin = self.nitems_read(0)
        count = len(input_items[0])
        with self._lock:
            if recorded := recorded_link(self, self._link):
                self._link = recorded
                self._estimator = self._make_estimator(recorded, self._window)
                self._channel = self._channel and FrameChannel(recorded.training)
            self._gatherer.begin(input_items, origin, self._frames.find(count))
            for begin, end, gap, retuned in self._radio.stretches(count):
                self._interrupt(origin + begin, gap, retuned)
                self._tuned = self._radio.frequency
                self._run_to(origin + end)
            self._gatherer.end()
        for source, sink in zip(input_items, output_items, strict=False):
            sink[:] = source
        while self._channel_tags and self._channel_tags[0][0] < origin + count:
            index, value = self._channel_tags.pop(0)
            self.add_item_tag(0, index, CHANNEL, value)
        if self._reports_progress:
            tick = origin + count + self._radio.clock.lost
            self._send_progress(encode(Progress(tick, self._sent)))
        return count

    def _run_to(self, end: int) -> None:
        lost = self._radio.clock.lost
        length = self._link.frame.length
        for tag, channels, starts, origin in self._gatherer.complete(end):
            if self._channel is None and tag.probed and tag.loads is not None:
                self._take(tag, channels, starts, origin)
                continue
            for start in starts:
                self._take(tag, channels, [start], origin)
                if self._channel:
                    samples = np.array([channel[start : start + length] for channel in channels])
                    self._report_channel(self._channel, tag, samples, origin + start + length)
        self._report_timeouts(end + lost)

    def _take(
        self, tag: FrameTag, channels: Sequence[Array], starts: list[int], origin: int
    ) -> None:
        tick = origin + self._radio.clock.lost
        length = self._link.frame.length
        self._report_timeouts(tick + starts[0] + length - 1)
        frequency = tag.frequency or self._radio.frequency or self._link.frequency
        retuned = frequency != self._estimator.frequency
        if retuned:
            self._estimator.set_loads(self._estimator.loads, self._estimator.epoch, frequency)
        if tag.loads is not None:
            self._loads_frequency = frequency
        elif retuned:  # At once, because a controller learns of the frequency in this way.
            self._publish(self._refusal(*_LOADS_UNKNOWN, tick + starts[0] + length))
        self._adopt(tag)
        if tag.loads is None:
            self._timeout_cause = _LOADS_UNKNOWN
        elif not tag.probed:
            self._timeout_cause = _NOT_PROBED
        else:
            for estimate in self._estimator.push_stream(channels, starts, tick):
                self._publish(estimate)
            self._deadline = tick + starts[-1] + length + self._timeout
            self._timeout_cause = _NO_SIGNAL

    def _adopt(self, tag: FrameTag) -> None:
        """Tell the estimator what has changed since the frame before."""
        before = self._last_tag
        estimator = self._estimator
        if tag is before:
            return
        if before is not None and tag.switch_delay != before.switch_delay:
            estimator.reset()
        estimator.follow(tag)
        if tag.loads is None:
            if self._channel:
                self._channel.set_estimate(None)
            tag = replace(before or tag, switch_delay=tag.switch_delay)
        elif not (
            before is not None
            and (before.epoch, before.tuner_error) == (tag.epoch, tag.tuner_error)
            and np.array_equal(before.loads, tag.loads)  # type: ignore[arg-type]
        ):
            loads = unpack_loads(tag.loads, len(estimator.loads), self._link.rx_antennas)
            estimator.set_loads(
                loads, tag.epoch, None, tag.tuner_error, tag.across, tag.signs_known
            )
            if self._channel:
                self._channel.set_estimate(None)
        self._last_tag = tag

    def _interrupt(self, index: int, gap: int, retuned: bool) -> None:
        if gap or retuned:
            cut = self._gatherer.cut(index)
            self._estimator.count_lost(sum(tag.probed for tag in cut))
            self._deadline += max(gap, 0)
        if retuned:
            self._keep_point(self._session)
            self._estimator.reset()
            self._last_tag = None

    def _explained(self, estimate: Estimate) -> Estimate:
        """Replace an estimate that has no frames with the cause that the tags have shown."""
        if self._is_off_frequency():
            return self._refusal(*_LOADS_UNKNOWN)
        is_silent = estimate.status == "no-signal" or self._timeout_cause is _NOT_PROBED
        if is_silent and not estimate.frames_used:
            return self._refusal(*self._timeout_cause)
        return estimate

    def _keep_point(self, session: Session) -> None:
        estimate, measurement = self._estimator.measure()
        point = Point(self._explained(estimate), measurement)
        session.add(self._tuned or self._estimator.frequency, point)

    def _report_timeouts(self, tick: int) -> None:
        """Say why there is no estimate, when no probed frame has come for a while."""
        while self._deadline <= tick:
            self._publish(self._refusal(*self._timeout_cause, self._deadline))
            self._deadline += self._timeout
            self._timeout_cause = _NO_SIGNAL

    def _is_off_frequency(self) -> bool:
        """Whether frames arrive at a frequency at which none has had loads."""
        return not is_correction(self._estimator.frequency, self._loads_frequency)

    def _refusal(self, status: str, detail: str, sample: int | None = None) -> Estimate:
        refusal = self._estimator.no_estimate(status, detail, sample)
        if status == "loads-unknown" and self._is_off_frequency():
            at = format_quantity(self._estimator.frequency, "Hz")
            return replace(refusal, message=_OFF_FREQUENCY.format(at))
        return refusal

    def _publish(self, estimate: Estimate) -> None:
        self._sent += 1
        if self._is_heard:
            self._send_estimate(encode_estimate(estimate))
        if self._channel:
            self._channel.set_estimate(estimate, self._estimator.loads)

    def _report_channel(
        self, channel: FrameChannel, tag: FrameTag, samples: Array, end: int
    ) -> None:
        if np.isfinite(samples).all():
            cfo = self._estimator.cfo
            samples = samples.conj() if tag.inverted else samples
            if cfo is None:
                cfo = channel.carrier(samples, tag.probed, tag.cfo)
            value = encode(ChannelTag(end, *channel.estimate(samples, tag.probed, cfo), cfo))
            self._channel_tags.append((end, value))
            self._send_channel(value)
