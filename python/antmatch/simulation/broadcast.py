# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated radio that tunes anywhere, for ``antmatch measure --radio sim``."""

from datetime import datetime, timedelta, timezone

import numpy as np

from ..arrays import Array, complex_normal
from ..circuit.bench import Model
from ..circuit.dipoles import dipole_array
from ..circuit.matching import source_matrix, with_hand
from ..circuit.waves import z_to_s
from ..link.cycle import Cycle, cycle_of
from ..link.link import Link
from .ambient import FreeSwitch, Stations
from .impairments import Impairments
from .radio import white_noise
from .scene import Scene

_CHANNEL = 1 / 4  # The stations' spacing, in sample rates.
_SPREAD_DB = 15  # Of their levels.
_LEVEL = 0.01  # The strongest station's amplitude at a gain of 0 dB.
_SNR_DB = 45.0
_STEPS = 128  # Of the converter, from 0 to full scale.
_CONVERTER_NOISE = 0.5  # RMS steps.
_ATTENUATOR = 0.1  # The fraction of the amplitude that comes through a standard.
_SPACING = 0.3  # Wavelengths between the default dipoles.


def resonant_dipoles(ports: int, low: float, high: float) -> Model:
    """Return dipoles whose resonance and 2:1 bandwidth lie within a range of frequencies."""
    z, centre = dipole_array(ports, _SPACING), np.sqrt(low * high)
    slope = z[0, 0].real * np.clip(1.5 * centre / max(high - low, 1), 2, 200)
    return lambda frequency: (
        z + 1j * slope * (frequency / centre - centre / frequency) * np.eye(ports)
    )


class SimulatedRadio:
    """An 8-bit radio behind a link's switch. Its members are those of ``SoapyRadio``.

    It hears the link's training wherever it is tuned. An ambient link hears FM stations. Waiting
    takes no time.

    Attributes:
        hand_from: The time from which a hand detunes the antennas.
    """

    name = "simulator"
    gains = (0.0, 50.0)
    frequencies = (0.0, np.inf)

    def __init__(self, link: Link, antenna: Model, seed: int = 0) -> None:
        self._link = link.on(link.bench.held())
        self._antenna = antenna
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._standard: tuple[int, Model] | None = None
        self._now = datetime.now(timezone.utc)
        self.hand_from = datetime.max.replace(tzinfo=timezone.utc)

    def now(self) -> datetime:
        return self._now

    def wait(self, seconds: float) -> None:
        self._now += timedelta(seconds=seconds)

    def connect(self, port: int, standard: Model) -> None:
        """Put a calibration standard in front of a port's antenna, in place of any other."""
        self._standard = port, standard

    def capture(self, frequency: float, gain_db: float, count: int) -> Array:
        """Return (M, count) samples."""
        link = self._link.at(frequency)
        if cycle := cycle_of(link.frame):
            samples = self._stations(link, cycle, count)
        else:
            seed = int(self._rng.integers(2**32))
            radio = Impairments(level=1.0, delay=137)
            scene = Scene(link, self._source, _SNR_DB, seed=seed, impairments=radio)
            samples = self._passed()[:, None] * scene.run(count).samples
        self.wait(count / link.sample_rate)
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        noise = _CONVERTER_NOISE * self._rng.standard_normal(parts.shape, np.float32)
        steps = np.rint(parts * np.float32(_STEPS * _LEVEL * 10 ** (gain_db / 20)) + noise)
        return np.asarray(steps.clip(-_STEPS, _STEPS - 1) / _STEPS).view(np.complex64)

    def _source(self, frequency: float) -> Array:
        z = with_hand(self._antenna(frequency), 0.3 * (self._now >= self.hand_from)).copy()
        if self._standard:
            port, standard = self._standard
            z[port] = z[:, port] = 0
            z[port, port] = standard(frequency).item()
        return z

    def _passed(self) -> Array:
        is_standard = np.arange(self._link.rx_antennas) == (self._standard or (-1,))[0]
        return np.where(is_standard, _ATTENUATOR, 1.0)

    def _stations(self, link: Link, cycle: Cycle, count: int) -> Array:
        ports, rate = link.rx_antennas, link.sample_rate
        weights = FreeSwitch(cycle, 300, 0, self._rng).advance(count)[:, None]
        centre = link.frequency / rate / _CHANNEL
        channels = [k for k in range(round(centre) - 2, round(centre) + 3) if abs(k - centre) < 1.6]
        responses = []
        for channel in channels:
            rng, there = (
                np.random.default_rng([self._seed, abs(channel)]),
                abs(channel) * _CHANNEL * rate,
            )
            z, waves = self._source(there or rate), complex_normal(rng, (ports, ports))
            # Each transmitter stands in a direction of its own.
            wave = np.linalg.qr(waves)[0][:, 0] * 10 ** (-rng.uniform(0, _SPREAD_DB) / 20)
            source = self._passed() * (source_matrix(z) @ wave)
            responses.append(
                [load.response(z_to_s(z)) @ source for load in link.at(there or rate).loads()]
            )
        stations = Stations(len(channels), self._rng)
        stations.offsets = (np.array(channels) - centre) * _CHANNEL
        by_load = np.moveaxis(np.array(responses), 0, -1) @ stations.samples(count)
        noise = white_noise(self._rng, ports, count, 10 ** (-_SNR_DB / 20))
        return np.asarray(np.sum(weights * by_load, axis=0) + noise)
