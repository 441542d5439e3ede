# SPDX-License-Identifier: GPL-3.0-or-later
"""An RTL-SDR and a HackRF on the FM band, as their Soapy drivers present them.

They follow SoapyRTLSDR 0.3.3 (Streaming.cpp, Settings.cpp) and SoapyHackRF 0.3.4
(HackRF_Streaming.cpp, HackRF_Settings.cpp). Time passes only as samples are read, and the driver's
ring of buffers is always full. So a retune is followed by the most stale samples that it can be.
"""

from collections import deque

import numpy as np
from gnuradio.antmatch.simulation.ambient import Stations
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene

from .server import OVERFLOW, RX, TIMEOUT, VirtualRadio

RING = 15


class Broadcast:
    """FM stations, through an antenna and a probe. Only the nearest to the radio's centre is heard.

    Args:
        setup: The bench as it really is.
        antenna: Gives the impedance at a frequency.
        stations: Their frequencies.
    """

    def __init__(self, setup, antenna, stations, snr_db=30):
        self._setup, self._antenna, self._stations = setup, antenna, stations
        radio = Impairments(level=1.0, switch_ppm=4060)
        self._scene = Scene(setup, [[antenna(stations[0])]], snr_db, "static", impairments=radio)
        self._programme, self._heard = Stations(1, np.random.default_rng(0)), None

    def samples(self, count, centre):
        """Return the next samples of a radio that is tuned to ``centre``, at an RMS of about 1."""
        station, scene = min(self._stations, key=lambda f: abs(f - centre)), self._scene
        if station != self._heard:
            self._heard = station
            scene.retune(self._setup.at(station), [[self._antenna(station)]], None)
        offset = (station - centre) / self._setup.sample_rate
        ticks = scene.tick + np.arange(scene.needed(count))
        shift = np.exp(2j * np.pi * ((offset - self._programme.offsets[0]) * ticks % 1))
        scene.send(self._programme.samples(len(ticks)) * shift * (abs(offset) < 0.45))
        return scene.receive(count).samples[0]


class Dongle(VirtualRadio):
    """8 bits, in buffers of 131,072 samples. A further one is being filled over USB."""

    bits = 8
    backlog = RING  # The buffers that wait whenever one is read.
    is_plugged_in = True
    usual_gain_db: float  # That which gives a fifth of full scale.

    def __init__(self, air):
        super().__init__()
        self._air, self._size = air, 131_072
        self._ring = deque()  # Of (tick, samples).
        self._filling, self._is_reading, self._has_overflowed = None, False, False
        self.tick = self.overflows = self.delivered = 0

    def stall(self, buffers=4):
        """Let so many buffers arrive beyond what the ring holds."""
        with self.lock:
            for _ in range(RING - len(self._ring) + buffers):
                self._receive()

    def on_mtu(self):
        return [self._size]

    def on_open(self, direction, channels, buffer_bytes):
        """Both drivers empty their ring with each new stream."""
        self._ring.clear()
        self._filling, self._is_reading = None, False

    def on_read(self, most, timeout_us):
        if RX not in self.active or not self.is_plugged_in:
            self.lock.wait(timeout_us / 1e6)
            return [TIMEOUT]
        if not self._is_reading and self._has_overflowed:
            self._has_overflowed = False
            self.overflows += 1
            self._after_overflow()
            return [OVERFLOW]
        while len(self._ring) < self.backlog:
            self._receive()
        tick, samples = self._ring.popleft()
        self._is_reading = len(samples) > most
        if self._is_reading:
            self._ring.appendleft((tick + most, samples[most:]))
        self.delivered += len(samples[:most])
        return [len(samples[:most]), *self._time_of(tick), samples[:most]]

    def _receive(self):
        level = 0.2 * 10 ** ((self.gain_db() - self.usual_gain_db) / 20)
        samples = self.converted(level * self._air.samples(self._size, self.frequency()))
        full, self._filling = self._filling, (self.tick, samples)
        self.tick += self._size * self.ticks_per_sample
        if full and len(self._ring) < RING:
            self._ring.append(full)
        elif full:
            self._has_overflowed = True
            self._when_full(full)


class RtlSdr(Dongle):
    """Its clock counts bytes. Setting the rate empties the ring, and a retune does not."""

    name = "R820T"
    gains = {"TUNER": 49.6}  # noqa: RUF012
    oscillators = {"RF": (24e6, 1764e6)}  # noqa: RUF012
    rates = (225_001, 300e3, 900_001, 3.2e6)
    stream_keys = ("bufflen", "buffers", "asyncBuffs")
    has_agc = has_time = True
    ticks_per_sample = 2
    usual_gain_db = 20

    def converted(self, samples):
        """The driver subtracts 127.4 from each byte."""
        return super().converted(samples) + np.complex64(0.6 + 0.6j) / 128

    def on_open(self, direction, channels, buffer_bytes):
        super().on_open(direction, channels, buffer_bytes)
        self._size = buffer_bytes // 2 or self._size

    def on_set(self, name, direction, channel, value):
        super().on_set(name, direction, channel, value)
        if name == "rate":
            self._ring.clear()
            self._is_reading = self._has_overflowed = False

    def on_time(self):
        return self._time_of(self.tick)

    def _time_of(self, tick):
        return [round(tick * 1e9 / self.setting("rate"))]

    def _when_full(self, buffer):
        pass  # It is lost.

    def _after_overflow(self):
        self._ring.clear()


class HackRf(Dongle):
    """It has no clock, and a retune does not empty its ring."""

    name = "HackRF One"
    gains = {"LNA": 40, "AMP": 14, "VGA": 62}  # noqa: RUF012
    oscillators = {"RF": (0, 7250e6)}  # noqa: RUF012
    rates = tuple(1e6 * k for k in range(1, 21) for _ in range(2))
    ticks_per_sample = 1
    usual_gain_db = 32

    def _time_of(self, tick):
        return []

    def _when_full(self, buffer):
        del self._ring[self._is_reading]  # The oldest goes.
        self._ring.append(buffer)

    def _after_overflow(self):
        pass
