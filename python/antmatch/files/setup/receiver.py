# SPDX-License-Identifier: GPL-3.0-or-later
"""A setup's ``receiver`` section and its ``antenna_temperature``."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ...circuit import noise
from ...circuit.bench import Model, Receiver, typed
from ...circuit.networks import attenuator, cascade, ideal_network
from ...circuit.waves import Z0, impedance, reflection
from ..section import Section
from ..touchstone.amplifier import Amplifier
from .circuit import BLOCK_TOLERANCE
from .loads import read_impedance, read_tolerance

STATED_TOLERANCE = 0.01
"""The RMS error of the reflection of a receiver whose impedance the setup gives."""
UNKNOWN_TOLERANCE = 0.2
"""The same for any other. Cheap dongles are nominally 75 ohms, which reflects this much, and no
maker states a return loss."""
_KEYS = ("z", "touchstone", "pad", "gain", "noise_figure", "tolerance")


def read_receiver(
    top: Section, ports: int, frequency: float, tolerance: float | None
) -> tuple[Receiver, Callable[[float], noise.Noise] | None]:
    """Return the receivers as seen through their pad, and their noise if that is given.

    ``tolerance`` is the setup's own, if it has one.
    """
    section = top.section("receiver", required=False)
    section.allow(*_KEYS)
    model: Model | None = None
    amplifier = None
    is_empty = "receiver" in top and not any(key in section for key in _KEYS)
    if "z" in section or "touchstone" in section or is_empty:
        if section.either("z", "touchstone") == "z":
            model = typed(_read_inputs(section, ports), frequency)
        else:
            path = section.path("touchstone")
            with section.blame("touchstone"):
                amplifier = Amplifier(path)
                model = partial(_inputs_at, amplifier, ports)
                model(frequency)
    default = UNKNOWN_TOLERANCE if model is None else STATED_TOLERANCE
    error = read_tolerance(section, default if tolerance is None else tolerance)
    pad_s21 = 10 ** (-section.number("pad", 0.0, unit="dB", low=0, high=60) / 20)
    noise_at = _read_noise(top, section, amplifier, frequency)
    if pad_s21 < 1:
        error = math.hypot(error * pad_s21**2, BLOCK_TOLERANCE if tolerance is None else tolerance)
        noise_at = noise_at and partial(_noise_behind_pad, noise_at, model, pad_s21)
        model = model and partial(_inputs_behind_pad, model, pad_s21)
    gain_db = section.number("gain", None, unit="dB")
    return Receiver(None if model is None else model(frequency), model, error, gain_db), noise_at


def _read_noise(
    top: Section, section: Section, amplifier: Amplifier | None, frequency: float
) -> Callable[[float], noise.Noise] | None:
    figure_db = section.number("noise_figure", None, unit="dB", low=0, high=100)
    kelvin = top.number("antenna_temperature", None, unit="K", low=0, high=1e12)
    if kelvin is None:
        if figure_db is not None:
            raise section.error("this needs the setup's 'antenna_temperature'", "noise_figure")
        return None
    if amplifier is None and figure_db is None:
        cause = "this needs a 'receiver' with a 'touchstone' file or a 'noise_figure'"
        raise top.error(cause, "antenna_temperature")
    model = partial(_noise_at, kelvin, amplifier, noise.from_figure(figure_db or 0))
    with section.blame("touchstone"):
        model(frequency)
    return model


def _read_inputs(receiver: Section, ports: int) -> Array:
    values = receiver.per_port("z", ports, shared=not receiver.is_sequence("z"))
    z = np.array([read_impedance(values, i) for i in values])
    if z.real.min() <= 0:
        raise receiver.error("a receiver's input resistance must be positive", "z")
    return np.resize(z, ports)


def _inputs_at(amplifier: Amplifier, ports: int, frequency: float) -> Array:
    return np.full(ports, amplifier.input_impedance(frequency))


def _inputs_behind_pad(radio: Model, pad_s21: float, frequency: float) -> Array:
    gamma = pad_s21**2 * reflection(radio(frequency))
    return np.asarray(impedance(gamma))


def _noise_at(
    kelvin: float, amplifier: Amplifier | None, radio: Array, frequency: float
) -> noise.Noise:
    if amplifier is None:
        return noise.Noise(kelvin, radio)
    own = amplifier.noise(frequency)
    return noise.Noise(kelvin, noise.of_amplifier(amplifier(frequency), own, radio))


def _noise_behind_pad(
    noise_at: Callable[[float], noise.Noise], radio: Model | None, pad_s21: float, frequency: float
) -> noise.Noise:
    bare = noise_at(frequency)
    z_radio = Z0 if radio is None else radio(frequency)[0]
    pad = cascade(attenuator(pad_s21), ideal_network(np.array([[z_radio]])))
    thermal = noise.referred(pad, np.zeros((2, 2)))
    return noise.Noise(bare.antenna_kelvin, noise.of_amplifier(pad, thermal, bare.receiver))
