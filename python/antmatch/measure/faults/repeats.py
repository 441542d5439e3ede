# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults that show between two slots of one load, whose samples should differ by noise alone."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, squared
from ...link.frame import Frame
from .envelope import FLATTENED, PHASE_NOISE, compression_fault, neighbour_fault
from .fault import AGC, SIGMAS, Fault, at_each_entry, mean_and_error
from .slots import energy, is_typical, repeated, repeated_slots, without_steady

# An AGC's steady difference is mostly one of amplitude. That of a ringing antenna is half
# amplitude and half phase. The limit between them is by judgement.
_MOSTLY = 0.8
_LEAST_GAIN_CHANGE = 0.003  # By judgement; a little over ``NEGLIGIBLE``.


class Repeats:
    """The pairs of slots that have the same load, as (frames, pairs, M, samples) arrays.

    The *signal* is half their sum, and the *change* is half their difference. The *history* is
    half the difference of the slots before them, which a slow switch would leave in the change.
    """

    def __init__(self, slots: Array, frame: Frame, spurs: Sequence[float], carrier: float) -> None:
        slots = without_steady(slots, spurs)
        first, second = repeated(slots, frame, carrier)
        signal = (second + first) / 2
        change = (second - first) / 2
        typical = is_typical(energy(change).sum(axis=(1, 2)), energy(signal).sum(axis=(1, 2)))
        signal = signal[typical]
        self._change = change[typical]
        self._products = self._change * signal.conj()
        self._power = squared(signal)
        # The payload, which comes before the first slot, has the first slot's load.
        rotation = np.exp(1j * carrier * frame.slot_length)
        before = np.concatenate([slots[typical, :1], rotation * slots[typical, :-1]], axis=1)
        first, second = repeated(before, frame, carrier)
        self._history = (second - first) / 2
        self._loads = np.array(frame.slot_loads)[repeated_slots(frame)[1]]
        self._count = len(frame.load_names)

    def find_automatic_gain(self, is_trimmed: bool, may_ring: bool) -> Fault | None:
        """Find slots that differ in amplitude alone, and not towards the previous load.

        If the slots have been trimmed, most of the change of gain lies in what was cut off.
        """
        power = self._power.sum(axis=0) + 1e-200
        products = self._products
        # Sums over different frames leave out the noise's own product.
        amplitude, phase = (
            (part.sum(axis=0) ** 2 - (part**2).sum(axis=0)) / power
            for part in (products.real, products.imag)
        )
        lag = np.maximum((self._change * self._history.conj()).real.sum(axis=0), 0)
        lagging = np.sum(lag**2 / (squared(self._history).sum(axis=0) + 1e-200))
        mean, error = mean_and_error(products.real.sum(axis=-1))
        sizes = np.sqrt(np.maximum(amplitude.sum(axis=-1), 0) / power.sum(axis=-1))
        found = (
            np.any((np.abs(mean) > SIGMAS * error) & (sizes > _LEAST_GAIN_CHANGE))
            and amplitude.sum() > _MOSTLY * (amplitude.sum() + phase.sum())
            and _MOSTLY * amplitude.sum() > lagging
        )
        if not found:
            return None
        errors = at_each_entry(self._by_load(sizes), 0)
        message = AGC + " An antenna that rings beyond the guard can look the same." * may_ring
        return Fault.if_material("automatic-gain", "gain-varies", message, errors, is_trimmed)

    def find_neighbour(self) -> Fault | None:
        """Find a gain that flickers, as it does when a signal outside the band compresses it."""
        products, power = self._noise_along_signal()
        variance, error = mean_and_error(2 * (products**2).real.sum(axis=-1))
        scale = (power**2).sum(axis=-1).mean(axis=0) + 1e-200
        found = variance.sum() > SIGMAS * np.linalg.norm(error)
        found |= np.any(variance > (SIGMAS + 1) * error)
        return neighbour_fault(self._by_load(variance / scale)) if found else None

    def find_flattened_noise(self) -> Fault | None:
        """Find noise that is weaker along the signal than across it, behind an amplifier's knee.

        Phase noise does the same, and is recognised by the phases of whole slots.
        """
        products, power = self._noise_along_signal()
        gains = self._products.sum(axis=-1) / (self._power.sum(axis=-1) + 1e-200)
        wander = np.maximum(gains.imag.var(axis=0) - gains.real.var(axis=0), 0)
        level = self._power.mean(axis=(0, 3)) + 1e-100
        fourth = (power**2).mean(axis=(0, 3)) + 1e-200
        excess, error = mean_and_error(-2 * (products**2).real.mean(axis=-1) / fourth)
        excess = excess - PHASE_NOISE - wander
        droops = np.maximum(excess, 0) * fourth / (2 * squared(products).mean(axis=(0, 3)) + 1e-200)
        found = excess.sum(axis=0) > SIGMAS * np.linalg.norm(error, axis=0)
        droop = droops.sum(axis=0) * level / level.sum(axis=0)
        return compression_fault(self._by_load(found * droop / FLATTENED))

    def _noise_along_signal(self) -> tuple[Array, Array]:
        """Return the change times the signal's conjugate, and the signal's power.

        What is common to a slot, or to one sample index in all frames, is removed. Strong frames
        count for less, or a few of them would make the whole scatter.
        """
        products = self._products
        power = self._power
        for axis in (0, 3):
            gains = products.sum(axis, keepdims=True) / (power.sum(axis, keepdims=True) + 1e-200)
            products = products - gains * power
        weights = 1 / np.sqrt(power.mean(axis=3, keepdims=True) + 0.1 * power.mean() + 1e-200)
        return weights * products, weights * power

    def _by_load(self, values: Array) -> Array:
        """Return the (L, M) largest of the (pairs, M) values under each load."""
        largest = np.zeros((self._count, values.shape[1]))
        np.maximum.at(largest, self._loads, values)
        return largest
