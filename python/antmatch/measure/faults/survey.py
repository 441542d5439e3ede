# SPDX-License-Identifier: GPL-3.0-or-later
"""The survey: run every fault detector on some frames, in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...link.frame import Frame
from ...sync.peak import timing_peak
from ..bins import Bins
from .alignment import find_delay, is_partly_mirrored
from .compression import Compression, find_compression
from .converter import find_clipping, find_coarse_steps
from .fault import MIRRORED, Fault, first_severe
from .findings import Findings
from .repeats import Repeats
from .ringing import settled_window, unsettled
from .slots import arriving, repeated, without_steady
from .spurs import confirm_spurs, find_spurs, spurs_between
from .timing import clean_window

FEWEST_FRAMES = 4
_CARRIER_FRAMES = 8  # The carrier offset is measured on this many frames.
_LONG_ECHO = 0.005  # A short window that leaves this fraction of the power may hide a long echo.
# Flattened noise is a fault of its own if it shows this many times the loss of gain that was
# corrected. By judgement: the noise shows that loss only roughly.
_UNEXPLAINED = 3.0
_SAME_CUBIC = 0.5  # Two cubic terms agree if they differ by less than this fraction. By judgement.
_MOST_FAULT_VALUES = 2**17  # The samples that are searched for faults of the gain.
_MOST_VALUES = 2**16  # Spurs and timing errors that matter show in this many samples.


def survey(
    frames: Array, frame: Frame, blank: Any, delay: int, carrier: float, known: Findings
) -> Findings:
    """Return the faults of (frames, M, length) trainings whose spectrum is not inverted.

    ``blank`` is a kernel that has seen no frame, and ``carrier`` is the tagged offset in radians
    per sample. What is ``known`` from more frames than these is kept, and added to.
    """
    state = _Survey(frames, frame, blank, delay, carrier, known)
    # Each detector works on samples that those before it have corrected.
    if state.alignment() and state.spurs_and_timing():
        state.band_and_compression()
        state.ringing()
        state.gain_faults()
    return state.found


@dataclass
class _Survey:
    """The arguments of ``survey``, and what has been ``found`` so far. Each detector adds to it."""

    frames: Array
    frame: Frame
    blank: Any
    delay: int
    carrier: float
    known: Findings

    def __post_init__(self) -> None:
        frames = self.frames
        known = self.known
        self._slots = frames.reshape(*frames.shape[:2], self.frame.slots, -1).swapaxes(1, 2)
        self._recent = self._slots[-max(_MOST_VALUES // frames[0].size, 8) :].astype(complex)
        is_fresh = known.frames <= len(frames)
        self.found = Findings(len(frames), coarse=known.coarse) if is_fresh else known

    def alignment(self) -> bool:
        """Find where the training lies. Return False if it is lost, or partly mirrored."""
        frame = self.frame
        delay = self.delay
        self._offset = self._measure(replace(self.found, shift=0), _CARRIER_FRAMES).carrier
        carriers = [self.carrier, self._offset]
        path = find_delay(self._slots, frame, delay, carriers)
        mirrored = timing_peak(frame).invertible and is_partly_mirrored(
            self._slots, frame, carriers
        )
        if path != delay or mirrored:  # A strong spur matches any training at any delay.
            sent = arriving(frame, delay, self._offset)
            spurs = find_spurs(self._recent, sent, frame.block, self.found.spurs)
            without_spurs = without_steady(self._recent, spurs)
            if mirrored and is_partly_mirrored(without_spurs, frame, carriers):
                self._note(faults=(Fault("mirrored", "mirrored", MIRRORED, fatal=True),))
                return False
            path = find_delay(without_spurs, frame, delay, carriers)
        if path is None:
            self._note(shift=None)
            return False
        self._note(shift=path - delay)
        first = self.blank.first(path)
        self._default_window = range(first, first + frame.block)
        offset = self._offset
        if path != delay:
            offset = self._measure(self.found, _CARRIER_FRAMES).carrier
        self._training = arriving(frame, path, offset)
        return True

    def spurs_and_timing(self) -> bool:
        """Find spurs, and the samples that the switch leaves clean. Each can hide the other.

        Return False if the kernel then accepts no frame.
        """
        window = self._window
        spurs = self._spurs_in(window)
        if (clean := clean_window(self._recent, window, self.frame.block, spurs)) != window:
            spurs = self._spurs_in(clean)
        if len(clean) >= self.frame.tx_antennas + len(spurs) + 3:
            self._note_window(clean, spurs)
        self._statistics = self._measure(self.found).statistics()
        return self._statistics is not None

    def band_and_compression(self) -> None:
        """Find a change within the band, and compression.

        On a static channel, compression can pass for such a change, or hide one.
        """
        found = self.found
        self._pairs = repeated(self._recent, self.frame, self._statistics.carrier)
        dispersive = found.dispersive
        new = flat = None
        if not dispersive:
            bins = self._bins(found, self._statistics)
            dispersive = _is_dispersive(bins)
            short = len(self._window) < self.frame.block
            if not dispersive and short and (bins is None or bins.excess() > _LONG_ECHO):
                dispersive = _is_dispersive(self._bins(replace(found, window=None)))
            new = self._compression(by_bin=False)
            if new and new.cubic is not None:
                flat = new
                corrected = self._bins(replace(found, compression=flat))
                dispersive = _is_dispersive(corrected) or (dispersive and short)
            if dispersive:
                self._note(dispersive=True, compression=None)
        if dispersive:
            self._revise_for_dispersion()
            new = self._compression(by_bin=True)
            if flat and new and new.unseen:
                new = flat.suspected()
        old = self.found.compression
        if old is None or old.unseen or not (new is None or new.unseen or _agree(old, new)):
            self._note(compression=new)

    def ringing(self) -> None:
        """Find a steady difference between the slots of one load."""
        if self._pairs.size:
            seen = unsettled(self._pairs, self._window, self.found.spurs)
            if seen.fraction:
                self._note(unsettled=seen)

    def gain_faults(self) -> None:
        """Find the faults that cannot be corrected."""
        slots = self._slots[..., self._window.start : self._window.stop]
        faults = _find_faults(slots, self.frame, self.found, self._statistics.carrier)
        # Too few frames would miss a fault that is still there.
        earlier = self.known.faults if self.known.frames > 2 * len(self.frames) else ()
        self._note(faults=faults or earlier)

    @property
    def _window(self) -> range:
        return self.found.window or self._default_window

    def _note(self, **findings: Any) -> None:
        self.found = replace(self.found, **findings)

    def _note_window(self, window: range, spurs: tuple[float, ...]) -> None:
        self._note(spurs=spurs, window=None if window == self._default_window else window)

    def _revise_for_dispersion(self) -> None:
        """Check the spurs and the window, which were found as if the antennas were flat."""
        pairs = self._pairs
        window = self._window
        if pairs.size:
            spurs = confirm_spurs(pairs[..., window], self._training[:, window], self.found.spurs)
            self._note_window(settled_window(pairs, self._default_window, window, spurs), spurs)
        else:
            self._note(window=None)

    def _measure(self, findings: Findings, latest: int = 0) -> Any:
        """Return a kernel that has read the frames with some corrections.

        It reads all frames and makes bins, unless a number of ``latest`` frames is given.
        """
        kernel = self.blank.copy()
        findings.apply(kernel, self.frame, self.delay, inverted=False, split=not latest)
        kernel.reacquire(self.carrier)
        push_all(kernel, np.hstack(list(self.frames[-latest:])), self.frame.length)
        kernel.flush()
        return kernel

    def _spurs_in(self, window: range) -> tuple[float, ...]:
        slots = self._recent[..., window]
        sent = self._training[:, window]
        if self.known.dispersive:  # The signal's own peaks could then pass for spurs.
            pairs = repeated(slots, self.frame, self._offset)
            if pairs.size and not spurs_between(pairs, sent):
                return self.found.spurs
        return find_spurs(slots, sent, len(window) // self.frame.oversampling, self.found.spurs)

    def _bins(self, findings: Findings, statistics: Any = None) -> Bins | None:
        statistics = statistics or self._measure(findings).statistics()
        return statistics and findings.bins(statistics, self.frame)

    def _compression(self, by_bin: bool) -> Compression | None:
        window = self._window
        return find_compression(
            self._slots[..., window.start : window.stop],
            self.frame,
            self._training[:, window],
            self.found.spurs,
            self._statistics.carrier,
            self._statistics.noise,
            by_bin,
        )


def _find_faults(slots: Array, frame: Frame, found: Findings, carrier: float) -> tuple[Fault, ...]:
    """Return the faults that cannot be corrected."""
    slots = slots[-max(_MOST_FAULT_VALUES // slots[0].size, 32) :]
    # A short recording that is played in a loop repeats its noise, which would pass for a fault.
    distinct = np.sort(np.unique(slots.sum(axis=(1, 2, 3)), return_index=True)[1])
    slots = slots[distinct] if len(distinct) >= FEWEST_FRAMES else slots
    loads = np.array(frame.slot_loads)
    by_load = [slots[:, loads == load].swapaxes(1, 2) for load in range(loads.max() + 1)]
    detectors = [
        lambda: find_coarse_steps(by_load, np.hstack(list(slots[:64, 0]))),
        lambda: find_clipping(by_load),
    ]
    compression = found.compression
    if len(by_load) < frame.slots:
        repeats = Repeats(slots, frame, found.spurs, carrier)
        is_trimmed = slots.shape[-1] < frame.block
        detectors.insert(1, lambda: repeats.find_automatic_gain(is_trimmed, found.dispersive))
        detectors.append(repeats.find_neighbour)
        detectors.append(lambda: _uncorrected(repeats.find_flattened_noise(), compression))
    if compression:
        detectors.append(lambda: compression.overload(slots.shape[2]))
    return first_severe(*detectors)


def _uncorrected(fault: Fault | None, compression: Compression | None) -> Fault | None:
    """Drop a trace of compression that the cubic terms account for."""
    if fault is None or compression is None or compression.losses is None:
        return fault
    corrected = np.abs(compression.losses).max()
    return fault if np.abs(fault.errors).max() > _UNEXPLAINED * corrected else None


def _is_dispersive(bins: Bins | None) -> bool:
    return bins is not None and bins.is_dispersive()


def push_all(kernel: Any, line: Array, length: int) -> None:
    """Give a kernel the frames that lie back to back in (M, n) samples."""
    channels = list(line)
    starts = list(range(0, line.shape[1], length))
    while starts:
        del starts[: kernel.push(channels, starts)[0]]


def _agree(old: Compression, new: Compression) -> bool:
    """Whether a finding from fewer frames gives no reason to drop one from more."""
    if new.cubic is None or old.cubic is None:
        return old.cubic is not None
    change = np.abs(new.cubic - old.cubic).max() / np.abs(new.cubic).max()
    return bool(new.precision < old.precision and change < _SAME_CUBIC)
