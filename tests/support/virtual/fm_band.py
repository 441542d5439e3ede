# SPDX-License-Identifier: GPL-3.0-or-later
"""A crowded FM band, through a tee probe that scikit-rf builds, made without the simulator."""

from datetime import datetime, timedelta, timezone

import numpy as np
import skrf
from gnuradio.antmatch import make_setup
from scipy import signal
from support.tee import built_tee, signals
from support.world import gaussian

from .dongles import RtlSdr
from .flowgraph import DRIVER

RATE, UP = 2.4e6, 2
_LOOP = 2**21  # The programme repeats after so many samples, at twice the sample rate.
_TAPS = signal.firwin(16 * UP + 1, 0.9 / UP, window=("kaiser", 7)).astype(np.float32)
_MARGIN = 8


def dipole(frequency):
    """The reflection of a series resonance of 62 ohms at 97 MHz, behind 40 cm of cable."""
    z = 62 + 330j * (frequency / 97e6 - 97e6 / frequency)
    return (z - 50) / (z + 50) * np.exp(-2j * np.pi * frequency * 4e-9)


def _programme(rng):
    """Broadcast FM: 15 kHz of audio, 22 kHz of RMS deviation, and the stereo pilot."""
    hertz = np.fft.rfftfreq(_LOOP, 1 / (UP * RATE))
    spectrum = gaussian(rng, len(hertz)) * (hertz > 50) * (hertz < 15e3) / (1 + hertz / 2e3)
    audio = np.fft.irfft(spectrum)
    pilot = np.cos(2 * np.pi * round(19e3 / hertz[1]) * np.arange(_LOOP) / _LOOP)
    deviation = 22e3 * audio / audio.std() + 6750 * pilot
    return np.exp(2j * np.pi * np.cumsum(deviation) / (UP * RATE)).astype(np.complex64)


class FmBand:
    """Stations 400 kHz or more apart, over 25 dB of level. The probe's parts are off.

    The radio has 75 ohms behind 30 cm of cable. Its noise is 15 dB under the weakest station.

    Attributes:
        source: Gives the reflection of what is on the tee, at a frequency.
        attenuation_db: Of the stations.
        compression: The fraction by which the gain drops at an input power of 1.
    """

    source = staticmethod(dipole)
    attenuation_db = compression = 0.0

    def __init__(self, seed, count=30):
        rng = self._rng = np.random.default_rng([9, seed])
        channels = np.sort(rng.choice(100 - (count - 1), count, replace=False)) + np.arange(count)
        self.stations = 88.1e6 + 200e3 * channels
        self._levels = 10 ** (rng.uniform(-25, 0, count) / 20)
        self._starts = rng.integers(_LOOP, size=count)
        self._two_ports = built_tee(self.stations, rng)
        self._radio = 0.2 * np.exp(-2j * np.pi * self.stations * 3e-9)
        self._programme = _programme(rng)
        self._loads = make_setup(probe="tee", frequency=98e6).frame.cycle.places
        self._stretch = 1 + rng.uniform(-5e-3, 5e-3)  # A ceramic resonator.
        self._tick = 0

    def insert_attenuator(self, decibels=20, mismatch=0.005j):
        self.source = lambda f: mismatch + dipole(f) * 10 ** (-decibels / 10)
        self.attenuation_db = decibels

    def remove_attenuator(self):
        self.source, self.attenuation_db = dipole, 0

    def samples(self, count, centre, gain=1.0):
        """Return the next samples. The strongest station can have an amplitude of 1."""
        ticks = UP * (self._tick - _MARGIN) + np.arange(UP * (count + 2 * _MARGIN))
        self._tick += count
        loads = self._loads[(ticks / (UP * self._stretch)).astype(int) % len(self._loads)]
        source = self.source(self.stations)
        levels = self._levels * np.sqrt(1 - np.abs(source) ** 2) * 0.1 ** (self.attenuation_db / 20)
        waves = (levels[:, None] * signals(self._two_ports, source, self._radio)).astype("c8")
        total = np.zeros(len(ticks), np.complex64)
        for k in np.flatnonzero(np.abs(self.stations - centre) < 0.7 * RATE):
            cycles = (self.stations[k] - centre) / (UP * RATE) * ticks
            phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
            wave = self._programme[(ticks + self._starts[k]) & (_LOOP - 1)] * waves[k, loads]
            total += wave * (np.cos(phase) + 1j * np.sin(phase))
        total *= 1 - np.float32(self.compression * gain**2) * np.abs(total) ** 2
        filtered = signal.resample_poly(total, 1, UP, window=_TAPS)[_MARGIN:-_MARGIN]
        return filtered + 0.01 * gaussian(self._rng, count)


class PlainDongle:
    """An 8-bit radio for ``Analyser``, with no driver. Waiting takes no time."""

    name, gains = "plain", (0, 49.6)

    def __init__(self, air):
        self.air, self.time = air, datetime(2030, 1, 1, tzinfo=timezone.utc)

    def capture(self, frequency, gain_db, count):
        gain = 10 ** ((gain_db - 20) / 20)
        parts = (0.2 * gain * self.air.samples(count, frequency, gain)).astype("c8").view("f4")
        return (np.rint(128 * parts).clip(-128, 127) / 128).view("c8")[None]

    def now(self):
        return self.time

    def wait(self, seconds):
        self.time += timedelta(seconds=seconds)


def two_commands(workshop, folder, seed):
    """Calibrate and measure on the virtual RTL-SDR. Return the points, their errors, the time."""
    air = FmBand(seed)
    radio = RtlSdr(air)
    radio.backlog = 2
    command = ["measure", "--radio", DRIVER, "--probe", "tee", "--from", "88MHz", "--to", "108MHz"]

    def act(prompt):
        if "Put the 20 dB attenuator" in prompt:
            air.insert_attenuator()

    status, _, errors = workshop.converse(radio, [*command, "--calibrate"], folder, act)
    assert status == 0, errors
    air.remove_attenuator()
    status, _, errors = workshop.converse(radio, command, folder)
    assert status == 0, errors
    network = skrf.Network(folder / "antenna.s1p")
    has_point = np.abs(air.stations[:, None] - network.f).min(axis=1) < 50e3
    return has_point, np.abs(network.s.ravel() - dipole(network.f)), radio.delivered / RATE
