# SPDX-License-Identifier: GPL-3.0-or-later
"""Antennas and loads that change within the band, as causal filters around the switch."""

from functools import lru_cache

import numpy as np

from ..arrays import Array, hermitian, psd_power
from ..circuit.matching import source_matrix
from ..circuit.networks import Load
from ..circuit.waves import s_to_z

REACH = 0.56
"""In sample rates from the centre: as far as the transmitter's interpolated samples reach."""
OFFSETS = np.linspace(-REACH, REACH, 449)
"""Where the antennas and the loads are read."""
_PASSED = 0.46  # Beyond this the radio's filter hides what a response gets wrong.
_LENGTHS = (6, 16, 48, 160)  # In ticks. The shortest that is good enough is taken.
_GOOD_ENOUGH = 2e-4
_RIDGE = 1e-7


class Memory:
    """What the amplifiers receive from such antennas.

    Under the load m the steady wave is E_m b, with E_m = (I - S Gamma_m)^-1. After a switching,
    the antennas still answer to what the earlier load reflected. That adds E_m S (r - Gamma_m a),
    where a and r are the steady incident and reflected waves under whichever load held. It is exact
    if it dies within a slot.
    """

    def __init__(self, ports: int, rate: int) -> None:
        longest = _LENGTHS[-1] * rate
        self._rate = rate
        self._waves = np.zeros((ports, longest), complex)
        self._held = np.zeros((2, 1, ports, longest), complex)

    def connect(self, s: Array, networks: Array) -> None:
        """Name the antennas and the (loads, 2M, 2M) networks at each of ``OFFSETS``."""
        s, load = s[:, None], Load.of(networks)
        echo = np.linalg.inv(np.eye(s.shape[-1]) - s @ load.gamma)
        steady = echo @ _source(s[:, 0])[:, None]
        answer = load.transfer @ echo @ s
        responses = [
            load.transfer @ steady,
            load.gamma @ steady,
            steady,
            answer,
            -answer @ load.gamma,
        ]
        wanted = np.stack(responses, 1)
        flat = wanted.reshape(len(OFFSETS), -1)
        for length in _LENGTHS:
            to_taps, to_response = _design(length, self._rate)
            taps = to_taps @ flat
            if np.abs(to_response @ taps - flat)[np.abs(OFFSETS) < 0.4].max() < _GOOD_ENOUGH:
                break
        self._taps = np.moveaxis(taps.reshape(-1, *wanted.shape[1:]), 0, -1)
        self._spectra = self._taps[..., :0]

    def __call__(self, waves: Array, shares: Array) -> Array:
        """Return (loads, M, n): what each load would pass on, given the switch's shares."""
        count, length = waves.shape[-1], self._taps.shape[-1]
        if (size := 1 << (count + length).bit_length()) != self._spectra.shape[-1]:
            self._spectra = np.fft.fft(self._taps, size)

        def filtered(spectra: Array, line: Array) -> Array:
            spectrum = np.fft.fft(line[..., -count - length :], size)[..., None, :, :]
            return np.fft.ifft((spectra * spectrum).sum(axis=-2))[..., length : length + count]

        waves = np.concatenate([self._waves, waves], axis=-1)
        steady = filtered(self._spectra[:3], waves)
        held = (steady[1:] * shares[:, None]).sum(axis=1, keepdims=True)
        held = np.concatenate([self._held, held], axis=-1)
        self._waves, self._held = waves[..., count:], held[..., count:]
        return np.asarray(steady[0] + filtered(self._spectra[3:], held).sum(axis=0))


def _source(s: Array) -> Array:
    """Return the source wave of antennas whose available power is the same at every frequency.

    It is the centre's matrix times the causal gain of that size, found by folding the cepstrum.
    """
    centre = len(s) // 2
    power = np.einsum("kii->k", np.eye(s.shape[-1]) - s @ hermitian(s)).real.clip(1e-6)
    cepstrum = np.fft.ifft(np.log(np.concatenate([power, power[-2:0:-1]]) / power[centre]))
    cepstrum[len(s) :] = 0
    cepstrum[[0, len(s) - 1]] /= 2
    gain = np.exp(np.fft.fft(cepstrum)[: len(s)])
    return (gain / gain[centre])[:, None, None] * source_matrix(s_to_z(s[centre]))


@lru_cache(maxsize=len(_LENGTHS))
def _design(length: int, rate: int) -> tuple[Array, Array]:
    """Return the least-squares map from a response to taps that fade out, and the map back."""
    times = np.arange(length * rate) / rate
    response = np.exp(-2j * np.pi * np.outer(OFFSETS, times))
    prior = np.exp(-4 * times / length)
    weights = np.where(np.abs(OFFSETS) < _PASSED, 1, 0.03)
    weighted = weights[:, None] * response * prior
    gram = weighted @ hermitian(weighted)
    inverse = psd_power(gram + _RIDGE * len(OFFSETS) * np.eye(len(gram)), -1)
    return prior[:, None] * hermitian(weighted) @ inverse * weights, response
