# SPDX-License-Identifier: GPL-3.0-or-later
"""A setup's ``receiver`` section and its ``antenna_temperature``."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...circuit import noise
from ...link.link import AnyLink
from ..section import Section
from ..touchstone.amplifier import Amplifier
from .loads import read_impedance


def with_receiver(top: Section, link: AnyLink) -> AnyLink:
    """Return the link with the receivers' input impedance and noise, as far as they are given."""
    receiver, ports = top.section("receiver", required=False), link.rx_antennas
    receiver.allow("z", "touchstone", "noise_figure")
    figure_db = receiver.number("noise_figure", None, unit="dB", low=0, high=100)
    kelvin = top.number("antenna_temperature", None, unit="K", low=0, high=1e12)
    amplifier = None
    if "z" in receiver or "touchstone" in receiver or ("receiver" in top and figure_db is None):
        if receiver.either("z", "touchstone") == "z":
            link = replace(link, z_receiver=_read_inputs(receiver, ports))
        else:
            path = receiver.path("touchstone")
            with receiver.blame("touchstone"):
                amplifier = Amplifier(path)
                link = link.with_models({None: partial(_inputs_at, amplifier, ports)})
    if kelvin is None:
        if figure_db is not None:
            raise receiver.error("this needs the setup's 'antenna_temperature'", "noise_figure")
        return link
    if amplifier is None and figure_db is None:
        cause = "this needs a 'receiver' with a 'touchstone' file or a 'noise_figure'"
        raise top.error(cause, "antenna_temperature")
    model = partial(_noise_at, kelvin, amplifier, noise.from_figure(figure_db or 0))
    with receiver.blame("touchstone"):
        model(link.frequency)
    return replace(link, noise=model)


def _read_inputs(receiver: Section, ports: int) -> Array:
    values = receiver.per_port("z", ports, shared=not receiver.is_sequence("z"))
    z = np.array([read_impedance(values, i) for i in values])
    if z.real.min() <= 0:
        raise receiver.error("a receiver's input resistance must be positive", "z")
    return np.resize(z, ports)


def _inputs_at(amplifier: Amplifier, ports: int, frequency: float) -> Array:
    return np.full(ports, amplifier.input_impedance(frequency))


def _noise_at(
    kelvin: float, amplifier: Amplifier | None, radio: Array, frequency: float
) -> noise.Noise:
    if amplifier is None:
        return noise.Noise(kelvin, radio)
    own = amplifier.noise(frequency)
    return noise.Noise(kelvin, noise.of_amplifier(amplifier(frequency), own, radio))
