# SPDX-License-Identifier: GPL-3.0-or-later
"""The baseline in NumPy: a receiver as one would first write it.

It is told the timing, and leaves out the watch for steps, the ML fit and the standard errors. All
of that favours it.
"""

from collections import deque

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.antmatch.arrays import Array
from gnuradio.antmatch.link.link import Link

FRAME = pmt.intern("frame")
EARLY_AND_LATE = 1
TRACK_EVERY = 8  # Frames; the real tagger does not measure every one either.


class PlainSolver:
    """Covariance to Z_A by ``eigh`` and ``solve``, for one matrix or a stack."""

    def __init__(self, link: Link) -> None:
        z1, z2 = (load.z for load in link.loads())
        first, second = (np.diag(np.diag(z).real ** -0.5) for z in (z1, z2))
        self._currents, self._voltages = (
            np.hstack([-first, second]),
            np.hstack([z1 @ first, -z2 @ second]),
        )

    def impedance(self, covariance: Array) -> Array:
        signal = np.linalg.eigh(covariance)[1][..., len(self._currents) :]
        currents, voltages = self._currents @ signal, self._voltages @ signal
        z = np.linalg.solve(currents.swapaxes(-1, -2), voltages.swapaxes(-1, -2))
        return (z + z.swapaxes(-1, -2)) / 2


class PlainTagger(gr.sync_block):
    """Tags a frame each period, and follows drift by correlating early, on time and late."""

    def __init__(self, link: Link) -> None:
        streams = [np.complex64] * link.rx_antennas
        super().__init__("plain_tagger", streams, streams)
        self._frame, self._next, self._score = link.frame, 0, np.zeros(2 * EARLY_AND_LATE + 1)
        self._template = link.frame.pilots[0].conj().T

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        frame, first, samples = self._frame, self.nitems_read(0), np.array(input_items)
        while (start := self._next - first) < samples.shape[1]:
            self.add_item_tag(0, self._next, FRAME, pmt.PMT_T)
            due = self._next // frame.period % TRACK_EVERY == 0
            if due and start + frame.slot_length + EARLY_AND_LATE <= samples.shape[1]:
                for index in range(len(self._score)):
                    at = start + frame.guard + index - EARLY_AND_LATE
                    correlation = samples[:, at : at + frame.block] @ self._template
                    self._score[index] = 0.9 * self._score[index] + np.linalg.norm(correlation)
                self._next += int(self._score.argmax()) - EARLY_AND_LATE
            self._next += frame.period
        for output, row in zip(output_items, samples, strict=True):
            output[:] = row
        return int(samples.shape[1])


class PlainEstimator(gr.sync_block):
    """Despreads each tagged frame of a mirrored schedule, and solves every ``interval`` frames.

    It removes DC and the carrier offset, and drops frames with bad samples or interference.
    """

    def __init__(self, link: Link, window: int, interval: int) -> None:
        super().__init__("plain_estimator", [np.complex64] * link.rx_antennas, None)
        self._frame, self._solver, self._interval = link.frame, PlainSolver(link), interval
        self._despreader = np.linalg.pinv(link.frame.pilots[0])
        loads = np.arange(len(link.frame.load_names))[:, None] == link.frame.slot_loads
        self._average = loads / loads.sum(axis=1, keepdims=True)
        self._window: deque[Array] = deque(maxlen=window)
        self._starts: deque[int] = deque()
        self._tail = np.zeros((link.rx_antennas, 0), np.complex64)
        self._times = self._slots(np.arange(link.frame.length))
        self._turn = 0j
        self._noises: deque[Array] = deque(maxlen=32)
        self.frames, self.noise = 0, 0.0
        self.z: Array | None = None

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count, length = len(input_items[0]), self._frame.length
        self._starts.extend(tag.offset for tag in self.get_tags_in_window(0, 0, count, FRAME))
        first = self.nitems_read(0) - self._tail.shape[1]
        samples = np.hstack([self._tail, np.array(input_items)])
        while self._starts and self._starts[0] - first + length <= samples.shape[1]:
            start = self._starts.popleft() - first
            self._take(samples[:, start : start + length])
        self._tail = samples[:, -length:]
        return count

    def _slots(self, training: Array) -> Array:
        frame = self._frame
        return training.reshape(-1, frame.slots, frame.slot_length)[..., frame.guard :]

    def _accumulate(self, channels: Array) -> None:
        stacked = np.vstack((self._average @ channels).swapaxes(0, 1))
        self._window.append(stacked @ stacked.conj().T)
        self.frames += 1
        if self.frames % self._interval == 0:
            self.z = self._solver.impedance(np.mean(self._window, axis=0))

    def _take(self, training: Array) -> None:
        frame, slots = self._frame, self._slots(training)
        if not np.isfinite(slots).all():
            return
        carrier = np.angle(self._turn) / ((frame.slots - 1) * frame.slot_length)
        slots = (slots - slots.mean(axis=-1, keepdims=True)) * np.exp(-1j * carrier * self._times)
        channels = slots @ self._despreader
        span = np.exp(1j * carrier * (frame.slots - 1) * frame.slot_length)
        self._turn = 0.99 * self._turn + span * np.vdot(channels[:, 0], channels[:, -1])
        self.noise = np.mean(np.abs(slots - channels @ frame.pilots[0]) ** 2, axis=(1, 2))
        self._noises.append(self.noise)
        if np.all(self.noise < 2 * np.median(self._noises, axis=0)):
            self._accumulate(channels)
