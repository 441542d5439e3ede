# SPDX-License-Identifier: GPL-3.0-or-later
"""The Load-Switch Tagger block."""

import math
from bisect import bisect_left, bisect_right
from itertools import groupby
from typing import Any

import numpy as np
from gnuradio import gr

from ..arrays import Array
from ..checks import check_choice, check_range
from ..circuit.networks import pack_loads
from ..circuit.waves import largest_gain
from ..errors import InputError
from ..files.quantities import format_quantity
from ..link.link import Link
from ..link.retuning import is_correction, retuned
from ..measure.gather import FrameGatherer
from ..receiver.estimator import front_end_of
from ..sync.synchroniser import MAX_TICK, FrameFinder, Run
from ..sync.timeline import Loads, LoadsTimeline
from .protocol.codec import Pmt, decode, encode
from .protocol.messages import Confirmation, LoadsMessage, LockStatus, SwitchMessage
from .protocol.radio import UNKNOWN_GAP, RadioTags
from .protocol.tags import FRAME, LOADS, RX_RATE, FrameTag, check_loads, recorded_link
from .runtime import fast
from .runtime.base import begin_run, check_setup, handle_waiting, listen, outlet, warn

SWITCH_MODES = ("external", "ordered", "confirmed")
MAX_LEAD_TIME = 10.0
_MAX_REFLECTION = 1.5  # Measured networks can seem a little active.
_MAX_EPOCH = 2**36
_MAX_WAIT_SECONDS = 1000
_LEARNING_PERIODS = 16  # Between updates of the radio's delay.

_MIN_SPARSE_GAP = 8192  # Samples between frames from which copying frame by frame is faster.
_LOCK_MESSAGES = {
    "locked": "Locked to the frames.",
    "free": "The switch runs freely, and the estimator finds its cycle.",
    "faded": "The frames faded out; searching.",
    "moved": "The frames moved, as if samples were lost unannounced; searching.",
    "interrupted": "The stream was interrupted or the radio retuned; searching.",
    "ambiguous": "The training is there, but any slot could be a frame's first. Give the first "
    "frame's start (--start), leave room between the frames, or use a stronger probe.",
}


class load_switch_tagger(fast.basic_block):
    """Finds and tracks the frames, orders the probe switch, and tags each frame with its loads.

    Inputs and outputs: M streams, which pass unchanged with their tags and with no delay.

    Args:
        setup: The link. If it has a tuner, the loads are unknown until a ``loads`` message comes.
        switch: "external" if other hardware runs the schedule in every frame; "ordered" if the
            orders on the ``switch`` port are obeyed; "confirmed" if a frame counts as probed only
            when its order has been confirmed.
        lead_time: The least time in seconds from an order to its frame.
        probe_every: Order the switch for one frame in this many.
        start: The first frame's first sample, in place of the search. The dft training needs it.
        converter_hz: The antennas' frequency minus ``rx_freq``, behind a frequency converter.
        frames_only: Copy only the frames to the outputs, and leave the samples between them
            undefined. That halves the work where only an estimator follows.

    Tags read: ``rx_time``, ``rx_rate`` and ``rx_freq``. The loads are the setup's at that
    frequency, or the announced ones if they hold there, or else unknown. After a Soapy Source's
    retune, no frame counts as probed until its driver can hold no more of the old frequency.

    With an ambient setup it cuts the stream into frames back to back, and gives no orders.

    When it orders the switch, it learns how late the switching shows behind the radio's filters,
    and sends its orders earlier by that delay.

    Tags added: ``antmatch_frame`` (FrameTag), on channel 0 at each frame's first sample.

    Messages in:
        loads: LoadsMessage, from the Match Controller.
        confirm: Confirmation, from the USRP Switch.

    Messages out:
        switch: SwitchMessage: each order, and the position reached. Silent if "external".
        status: LockStatus, at each change.
    """

    _uncopied: list[int]  # The stream indices of frames that have not been passed on whole.

    def __init__(
        self,
        setup: Link,
        switch: str = "external",
        lead_time: float = 0.005,
        probe_every: int = 1,
        start: int | None = None,
        converter_hz: float = 0.0,
        frames_only: bool = False,
    ) -> None:
        has_tuner = check_setup(setup).tuner is not None
        check_choice("switch", switch, SWITCH_MODES)
        self._setup = setup
        self._first_frame = start
        self._gives_orders = switch != "external"
        self._needs_confirmation = switch == "confirmed"
        self._lead_time = _check_lead_time(lead_time)
        self._probe_every = probe_every
        self._setup_loads = None if has_tuner else pack_loads(setup.loads())
        self._timeline = LoadsTimeline(self._setup_loads)
        self._first_used: tuple[Array | None, float] = None, setup.frequency
        check_range("converter_hz", converter_hz, -1e13, 1e13)
        self._radio = RadioTags(self, setup, converter_hz)
        self._announced: list[LoadsMessage] = []
        self._front_end = front_end_of(setup)
        if not self._front_end.takes_orders and (switch == "confirmed" or start is not None):
            raise InputError("this link's switch runs freely: it has no start to give or confirm")
        self._delay = self._front_end.switch_delay(setup)
        self._frames_only = (
            frames_only and setup.frame.period - setup.frame.length >= _MIN_SPARSE_GAP
        )
        self._reset()

        streams = [np.complex64] * setup.rx_antennas
        items = fast.receive_buffer_items(len(streams))
        super().__init__("load_switch_tagger", streams, streams, items)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._send_switch = outlet(self, "switch")
        self._send_status = outlet(self, "status")
        listen(self, "loads", self._on_loads)
        listen(self, "confirm", self._on_confirm)

    def set_lead_time(self, lead_time: float) -> None:
        self._lead_time = _check_lead_time(lead_time)
        self._synchroniser.set_probing(self._lead(), self._probe_every)

    def set_probe_every(self, probe_every: int) -> None:
        self._synchroniser.set_probing(self._lead(), probe_every)
        self._probe_every = probe_every

    def status(self) -> LockStatus:
        """Return the last status, also after the run."""
        return self._status

    def switch_delay(self) -> int:
        """Return the samples by which the switch is ordered early, beyond the setup's ``delay``."""
        return self._delay.samples

    def start(self) -> bool:
        if begin_run(self, "confirm"):
            handle_waiting(self, "loads")
            if self._announced:  # Its tick is from the last run. The simulator retunes at once too.
                self._schedule_loads(self._announced[-1], 0, 0)
            self._announced.clear()
            self._timeline.restart()
            self._radio.restart()
            self._reset()
        return True

    def general_work(self, inputs: list[Array], outputs: list[Array]) -> int:
        if recorded := recorded_link(self, self._setup):
            self._setup = recorded
            self._reset()
        backlog = min(map(len, inputs))
        count = min(backlog, len(outputs[0]))
        while self._announced:
            self._adopt(self._announced.pop(0), backlog)
        first = self.nitems_read(0)
        lead = self._lead() if self._gives_orders else None
        for begin, end, gap, was_retuned in self._radio.stretches(count):
            if gap or was_retuned:
                self._interrupt(first + begin, gap, was_retuned)
            if lead is not None and self._lead() != lead:
                self._synchroniser.set_probing(lead := self._lead(), self._probe_every)
            for tag in self.get_tags_in_window(0, begin, end, LOADS):
                self._adopt_recorded(tag)
            self._push([stream[begin:end] for stream in inputs])
        self._pass_on(inputs, outputs, count)
        if self._gives_orders:
            position = first + count + self._lost
            self._report_to_switch(position, None)
            passed = position - max(self._delay.samples, self._superseded[1], 0)
            while self._ordered and (oldest := next(iter(self._ordered))) < passed:
                del self._ordered[oldest]
        self.consume_each(count)
        return count

    def _pass_on(self, inputs: list[Array], outputs: list[Array], count: int) -> None:
        first = self.nitems_read(0)
        length = self._setup.frame.length
        parts = [slice(count)]
        if self._frames_only:
            parts = [
                slice(max(s - first, 0), min(s + length - first, count)) for s in self._uncopied
            ]
            self._uncopied = [start for start in self._uncopied if start + length > first + count]
        for source, sink in zip(inputs, outputs, strict=True):
            for part in parts:
                sink[part] = source[part]

    def _reset(self) -> None:
        setup = self._setup
        self._setup_inverts = setup.inverted and not self._front_end.shows_inversion(setup)
        self._uncopied = []
        self._synchroniser = self._make_synchroniser(self._first_frame)
        self._gatherer = FrameGatherer(setup.frame.length)
        self._last_order = -1  # The start of the last frame that was ordered.
        self._superseded = -1, 0  # Frames up to this start were ordered with this earlier delay.
        self._lost = 0
        self._untimed: tuple[int, LoadsMessage] | None = None  # With the end of its input backlog.
        self._ordered: dict[int, bool] = {}  # By the order's start: whether it is confirmed.
        self._loads: Loads | None = None
        self._frequency: float | None = None
        self._packed: Array | None = None
        self._tag_values: dict[tuple[object, ...], Pmt] = {}
        self._status = LockStatus(locked=False, message="Searching for the frames.")

    def _make_synchroniser(self, start: int | None) -> FrameFinder:
        lead = self._lead() if self._gives_orders else None
        return self._front_end.synchroniser(self._setup, start, lead, self._probe_every)

    def _lead(self) -> int:
        """Return the samples by which an order must precede its frame."""
        rate = self._radio.clock.sample_rate
        if self._radio.clock.origin is None:  # Without rx_time, either rate could be the true one.
            rate = max(rate, self._radio.settings.get(RX_RATE, rate))
        return math.ceil(min(self._lead_time * rate, 2**39)) + max(self._delay.samples, 0)

    def _push(self, samples: list[Array]) -> None:
        # The delay changes only at fixed ticks, so that orders do not depend on the scheduler.
        stride = _LEARNING_PERIODS * self._setup.frame.period
        done = 0
        while self._gives_orders and self._delay.learning and done < len(samples[0]):
            origin = self._synchroniser.position
            piece = [stream[done : done + stride - origin % stride] for stream in samples]
            done += len(piece[0])
            self._gatherer.begin(piece, origin, ((start, None) for start in self._follow(piece)))
            for _, channels, starts, _ in self._gatherer.complete(origin + len(piece[0])):
                for start in starts:
                    length = self._setup.frame.length
                    self._delay.add(np.array([c[start : start + length] for c in channels]))
            self._gatherer.end()
            if self._synchroniser.position % stride == 0:
                self._learn()
        if done < len(samples[0]):
            self._follow([stream[done:] for stream in samples] if done else samples)

    def _learn(self) -> None:
        before = self._delay.samples
        if self._delay.update():
            self._superseded = self._last_order, before
            self._gatherer.clear()
            self._synchroniser.set_probing(self._lead(), self._probe_every)

    def _follow(self, samples: list[Array]) -> list[int]:
        """Order and tag frames. Return the starts of those probed under the present delay."""
        runs, orders, changes = self._synchroniser.push(samples)
        for position, self._last_order in orders:
            start = self._last_order - self._delay.samples
            self._report_to_switch(position, start)
            if self._needs_confirmation:
                self._ordered[start] = False
        for tick, change in changes:
            message = _LOCK_MESSAGES[change]
            self._status = LockStatus(
                locked=change in ("locked", "free"), sample=tick, message=message
            )
            self._send_status(encode(self._status))
        fresh: list[int] = []
        for run in runs:
            if stale := bisect_left(run.starts, self._radio.fresh_from + self._lost):
                self._tag(run, run.starts[:stale], False, self._delay.samples)
                run = run._replace(starts=run.starts[stale:])
            if older := bisect_right(run.starts, self._superseded[0]):
                self._tag_probed(run, run.starts[:older], self._superseded[1])
            fresh += self._tag_probed(run, run.starts[older:], self._delay.samples)
        return fresh

    def _tag_probed(self, run: Run, starts: list[int], delay: int) -> list[int]:
        if not (run.probed and self._needs_confirmation):
            self._tag(run, starts, run.probed, delay)
            return starts if run.probed else []
        probed = []
        for confirmed, group in groupby(starts, lambda s: self._ordered.pop(s - delay, False)):
            self._tag(run, frames := list(group), confirmed, delay)
            probed += frames if confirmed else []
        return probed

    def _report_to_switch(self, position: int, start: int | None) -> None:
        clock = self._radio.clock
        rate = None if clock.sample_rate == self._setup.sample_rate else clock.sample_rate
        origin = clock.origin if clock.origin and abs(clock.origin[0]) < MAX_TICK else None
        self._send_switch(encode(SwitchMessage(position, start=start, origin=origin, rate=rate)))

    def _tag(self, run: Run, frames: list[int], probed: bool, delay: int) -> None:
        add = self.add_item_tag
        lost = self._lost
        key = (probed, delay, *run[2:])
        if self._frames_only:
            self._uncopied += [start - lost for start in frames]
        frequency = self._radio.frequency
        for starts, loads in self._timeline.split(frames) if frames else ():
            if loads is not self._loads or frequency != self._frequency:
                self._loads = loads
                self._frequency = frequency
                self._tag_values = {}
                self._packed = self._loads_at(loads, frequency or self._setup.frequency)
            elif len(self._tag_values) > 16:
                self._tag_values = {}
            if key not in self._tag_values:
                tag = FrameTag(
                    probed=probed,
                    epoch=loads.epoch,
                    loads=self._packed,
                    delay=run.delay,
                    cfo=-run.cfo if self._setup_inverts else run.cfo,
                    lock=run.lock,
                    frequency=frequency,
                    inverted=run.inverted or self._setup_inverts,
                    switch_delay=delay,
                    tuner_error=loads.tuner_error,
                    across=None if self._packed is None else loads.across,
                    signs_known=loads.signs_known,
                )
                self._tag_values[key] = encode(tag)
            value = self._tag_values[key]
            for start in starts:
                add(0, start - lost, FRAME, value)

    def _loads_at(self, loads: Loads, frequency: float) -> Array | None:
        """Return the packed loads at the radio's frequency, or None if they are unknown there."""
        if loads.packed is None:
            return None
        if loads.packed is not self._setup_loads:
            if loads.packed is not self._first_used[0]:
                self._first_used = loads.packed, frequency
            holds = is_correction(loads.frequency or self._first_used[1], frequency)
            return loads.packed if holds else None
        try:
            return pack_loads(retuned(self._setup, frequency).loads())
        except InputError as error:
            at = format_quantity(frequency, "Hz")
            hint = "Behind a frequency converter, set converter_hz"
            warn(self, f"the radio is at {at}, where the loads are not known: {error}. {hint}")
            return None

    def _interrupt(self, index: int, gap: int, was_retuned: bool) -> None:
        clock = self._radio.clock
        first = self._first_frame
        if gap > 0 and first is not None and index <= first and not self._gives_orders:
            # The start is a stream index, so samples lost before it put it at a later tick.
            self._synchroniser = self._make_synchroniser(first + clock.lost)
        self._lost = clock.lost
        self._gatherer.clear()
        self._synchroniser.skip(index + self._lost - self._synchroniser.position)
        if gap > 0 and self._untimed is not None and index < self._untimed[0]:
            # The backlog reaches further in time than its length said.
            self._adopt(self._untimed[1], self._untimed[0] - index)
        if gap < 0:
            self._synchroniser.void_orders()
        if was_retuned or gap == UNKNOWN_GAP:
            self._synchroniser.restart()
        if was_retuned:
            self._delay.restart()

    def _adopt_recorded(self, tag: Any) -> None:
        try:
            change = self._read_loads(tag.value)
        except InputError as error:
            warn(self, f"the recording's loads are not usable: {error}")
            change = LoadsMessage(epoch=1)
        tick = tag.offset + self._lost
        self._schedule_loads(change, tick, tick)

    def _on_loads(self, message: Pmt) -> None:
        change = self._read_loads(message)
        if len(self._announced) > 1024:  # No samples are coming, so only the latest can matter.
            self._announced[:] = [LoadsMessage(change.epoch)]
        self._announced.append(change)

    def _read_loads(self, message: Pmt) -> LoadsMessage:
        change = decode(LoadsMessage, message)
        if min(change.epoch, change.settle, change.start or 0) < 0:
            raise InputError("the epoch, start and settling time cannot be negative")
        wait = change.settle + max((change.start or 0) - self._synchroniser.position, 0)
        if change.epoch > _MAX_EPOCH or wait > _MAX_WAIT_SECONDS * self._setup.sample_rate:
            raise InputError("the epoch, start or settling time is out of range")
        check_loads(change, self._setup)
        if change.loads is not None and largest_gain(change.loads[:, 0]).max() > _MAX_REFLECTION:
            raise InputError("the loads are not passive")
        return change

    def _adopt(self, change: LoadsMessage, backlog: int) -> None:
        """Schedule announced loads. An untimed retune may be anywhere in the input backlog."""
        position = self._synchroniser.position
        self._untimed = None
        if change.start is None:
            self._untimed = position - self._lost + backlog, change
            first = position
            retune = position + backlog
        else:
            first = change.start - self._setup.frame.length + 1
            retune = max(change.start, position)
        self._timeline.forget(position)
        self._schedule_loads(change, first, retune + self._lead() + change.settle)

    def _schedule_loads(self, change: LoadsMessage, unknown_from: int, known_from: int) -> None:
        """Enter a change in the timeline. Frames between the two ticks have no known loads."""
        loads = Loads(
            known_from,
            change.epoch,
            change.loads,
            change.frequency,
            change.tuner_error,
            change.across,
            change.signs_known,
        )
        self._timeline.change(loads, unknown_from)

    def _on_confirm(self, message: Pmt) -> None:
        start = decode(Confirmation, message).start
        if start in self._ordered:
            self._ordered[start] = True


def _check_lead_time(lead_time: float) -> float:
    return check_range("the lead time in seconds", lead_time, 0, MAX_LEAD_TIME)
