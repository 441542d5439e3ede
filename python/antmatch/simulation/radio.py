# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated radio: its timed probe switch, its carrier, and its receive chains."""

from collections import deque

import numpy as np

from ..arrays import Array, complex_normal
from ..checks import check_range
from ..link.frame import Frame
from .impairments import Impairments, amplitude


class TimedSwitch:
    """A switch that runs the schedule for ordered frames, as a USRP runs timed GPIO commands.

    Moves happen in the order given, and one whose time has passed happens at once. An order that
    finds ``depth`` others waiting is lost.
    """

    def __init__(self, frame: Frame, settling: int, depth: int) -> None:
        self._switchings = frame.switchings
        self._loads = np.arange(len(frame.load_names))[:, None]
        self._limit = depth * len(self._switchings)
        self._moves: deque[tuple[int, int]] = deque()
        self._recent = np.zeros(int(settling) + 1, np.int8)
        self._now = 0
        self.late = 0
        """Orders that came after their first move was due."""
        self.dropped = 0
        """Orders that found the queue full."""

    def order(self, start: int, bounded: bool = True) -> None:
        """Run the schedule for the frame that starts at a tick."""
        if bounded and len(self._moves) + len(self._switchings) > self._limit:
            self.dropped += 1
            return
        self.late += start + self._switchings[0][0] < self._now
        self._moves.extend((start + offset, load) for offset, load in self._switchings)

    def cancel(self) -> None:
        """Forget all orders, and go back to the first load."""
        self._moves.clear()
        self._recent[:] = 0

    def advance(self, count: int) -> Array:
        """Return each load's (loads, count) share of the next ticks; it ramps while settling."""
        ramp = len(self._recent)
        positions = np.empty(ramp + count, np.int8)
        positions[:ramp] = self._recent
        done, load = 0, self._recent[-1]
        while self._moves and self._moves[0][0] < self._now + count:
            tick, following = self._moves.popleft()
            until = max(tick - self._now, done)
            positions[ramp + done : ramp + until] = load
            done, load = until, following
        positions[ramp + done :] = load
        self._recent = positions[-ramp:]
        self._now += count
        if ramp == 1:
            return positions[1:] == self._loads
        totals = np.cumsum(positions == self._loads, axis=1)
        return (totals[:, ramp:] - totals[:, :-ramp]) / ramp


def white_noise(rng: np.random.Generator, channels: int, count: int) -> Array:
    """Return noise of unit power, drawn in order of time so that it does not depend on cuts."""
    return rng.standard_normal((count, 2 * channels)).view(complex).T * np.sqrt(0.5)


class Tone:
    """Gives exp(j 2 pi ``frequency`` n) for a run of n, from a table that grows as needed."""

    def __init__(self, frequency: float) -> None:
        self._frequency, self._table = frequency, np.ones(0, complex)

    def __call__(self, first: int, count: int) -> Array:
        if count > len(self._table):
            self._table = np.exp(2j * np.pi * self._frequency * np.arange(count))
        return self._table[:count] * np.exp(2j * np.pi * (self._frequency * first % 1))


class ReceiveChains:
    """A radio's carrier, interference and noise, and all that follows its filter.

    Attributes:
        count: M.
        noise_scale: Each chain's RMS noise over what the SNR says, as a column.
    """

    def __init__(
        self,
        chains: int,
        sample_rate: float,
        period: int,
        impairments: Impairments,
        rng: np.random.Generator,
    ) -> None:
        self._impairments, self.count = impairments, chains
        self._noise_rng, self._phase_rng, self._burst_rng = (
            np.random.default_rng(seed) for seed in rng.integers(2**63, size=3)
        )
        self.noise_scale = 10 ** (impairments.per_chain("noise_db", chains) / 20)
        self._gains = impairments.per_chain("gains", chains)
        self._dc = impairments.per_chain("dc", chains)
        self._cfo = impairments.cfo_hz / sample_rate
        self._phase_step = np.sqrt(2 * np.pi * impairments.linewidth_hz / sample_rate)
        self._phase = 0.0
        self._burst_gap = period / impairments.bursts if impairments.bursts else np.inf
        self._next_burst = self._burst_gap * self._burst_rng.exponential()
        self._bursts: list[tuple[int, Array]] = []
        self._spurs = []
        for hertz, power_db in impairments.spurs:
            check_range("a spur's frequency", hertz, -sample_rate / 2, sample_rate / 2)
            size = impairments.level * amplitude(power_db)
            phases = np.exp(2j * np.pi * rng.random((chains, 1)))
            self._spurs.append((Tone(hertz / sample_rate), size * phases))
        q_gain = 10 ** (impairments.per_chain("iq_gain_db", chains) / 20)
        self._q_axis = q_gain * np.exp(
            1j * np.radians(impairments.per_chain("iq_phase_deg", chains))
        )

    def turn(self, waves: Array, tick: int) -> None:
        """Give waves from ``tick`` on the carrier's offset and phase noise."""
        count = waves.shape[1]
        if self._cfo or self._phase_step:
            phase = 2 * np.pi * (self._cfo * np.arange(tick, tick + count) % 1)
            if self._phase_step:
                steps = self._phase_step * self._phase_rng.standard_normal(count)
                steps[0] += self._phase
                walk = np.cumsum(steps)
                self._phase = walk[-1]
                phase += walk
            waves *= np.exp(1j * phase)

    def noise(self, count: int, power: float) -> Array:
        """Return the chains' own noise for the next ticks."""
        draws = self._noise_rng.standard_normal((count, 2 * self.count)).view(complex)
        return draws.T * (self.noise_scale / np.sqrt(2) * np.sqrt(power))

    def convert(self, signal: Array, tick: int) -> Array:
        """Return samples with spurs, gain, I/Q imbalance, DC, inversion and clipping, in turn."""
        for tone, amplitudes in self._spurs:
            signal += amplitudes * tone(tick, signal.shape[1])
        signal *= self._gains
        if np.any(self._q_axis != 1):
            signal.imag = (signal * self._q_axis).imag
        signal += self._dc
        if self._impairments.inverted:
            signal = 1j * signal.conj()
        samples = np.ascontiguousarray(signal, np.complex64)
        if (clip := self._impairments.clip) is not None:
            parts = samples.view(np.float32)
            np.clip(parts, -clip, clip, out=parts)
        return samples

    def interfere(self, signal: Array, tick: int) -> None:
        """Add bursts of noise, each from a direction of its own."""
        end, rng = tick + signal.shape[1], self._burst_rng
        length = int(self._impairments.burst_length)
        while self._next_burst < end:
            size = self._impairments.level * 10 ** (self._impairments.burst_db / 20)
            direction = size * np.exp(2j * np.pi * rng.random((self.count, 1)))
            self._bursts.append((int(self._next_burst), direction * complex_normal(rng, (length,))))
            self._next_burst += self._burst_gap * rng.exponential()
        for start, burst in self._bursts:
            first, last = max(start, tick), min(start + length, end)
            signal[:, first - tick : last - tick] += burst[:, first - start : last - start]
        self._bursts = [(start, burst) for start, burst in self._bursts if start + length > end]
