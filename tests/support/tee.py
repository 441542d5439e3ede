# SPDX-License-Identifier: GPL-3.0-or-later
"""The shipped tee probes, built in scikit-rf with parts that are off and strays that they lack."""

from typing import NamedTuple

import numpy as np
import skrf
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.calibration.standards import CalibrationError, Standard, calibrate_port
from gnuradio.antmatch.estimation.loads import LoadSet
from gnuradio.antmatch.estimation.verdict import estimate_antenna
from gnuradio.antmatch.files.quantities import parse_number
from gnuradio.antmatch.files.setup.probes import read_probe
from gnuradio.antmatch.measure.statistics import Measurement, Moments, Statistics
from skrf.media import DefinedGammaZ0

RATIO_NOISE = 0.003
PICKUP = 10 ** (-55 / 20)  # By the cable and the radio, past the probe.


def built_tee(frequencies, rng=None, probe="tee"):
    """Return each load's (frequencies, 2, 2) two-ports. Without ``rng`` they are as listed."""
    media = DefinedGammaZ0(skrf.Frequency.from_f(frequencies, unit="Hz"))
    omega, named = 2 * np.pi * np.asarray(frequencies), {}

    def drawn(low, high):
        return rng.uniform(low, high) if rng else 0.0

    def value(part, key, unit, default=0.0):
        nominal = parse_number(part[key], unit)
        limit = parse_number(part["tolerance"], unit) if "tolerance" in part else default * nominal
        return nominal + limit * drawn(-1, 1)

    def element(part):
        if "line" in part:
            nepers = drawn(0, 0.002) * np.sqrt(omega / 6e8)
            turn = np.exp(-nepers - 1j * omega * value(part, "line", "s"))
            ohms = 50 * (1 + drawn(-0.02, 0.02))
            line = skrf.Network(
                frequency=media.frequency, s=turn[:, None, None] * (1 - np.eye(2)), z0=ohms
            )
            line.renormalize(50)
            return line
        if "attenuator" in part:
            return media.attenuator(
                -parse_number(part["attenuator"], "dB") * (1 + drawn(-0.3, 0.3))
            )
        key = "series" if "series" in part else "shunt"
        if part[key].endswith("ohm"):
            z = value(part, key, "ohm", 0.01) + 0 * omega
        elif part[key].endswith("H"):
            z = omega * value(part, key, "H", 0.05) * (1j + 1 / part.get("q", 50))
        else:
            z = (1 / part.get("q", 200) - 1j) / (omega * value(part, key, "F", 0.05))
        z = z + 1j * omega * parse_number(part.get("esl", 0), "H") * (1 + drawn(-0.3, 0.3))
        return media.resistor(z) if key == "series" else media.shunt_resistor(z)

    def physical(part):
        return named.setdefault(part["name"], element(part)) if "name" in part else element(part)

    loads, throws = read_probe(probe).loads, {}
    for name, load in loads.items():
        lead, tee = load["circuit"]
        own = [physical(part) for part in tee["branch"] if "name" not in part]
        contact = media.resistor(drawn(0, 0.2) + 1j * omega * drawn(-0.1e-9, 0.1e-9))
        throws[name] = skrf.network.cascade_list([contact, *own, getattr(media, tee["end"])()])
    arm = skrf.network.cascade_list([physical(part) for part in tee["branch"] if "name" in part])
    # The strays: a connector's inductance, the tee's capacitance, and that across each open throw.
    front = (
        media.inductor(drawn(0, 0.3e-9))
        ** physical(lead)
        ** media.shunt_capacitor(drawn(0, 0.2e-12))
    )
    across = media.resistor(1 / (1j * omega * (drawn(0.02e-12, 0.06e-12) + 1e-24)))
    leaks = {name: media.shunt(across**throw) for name, throw in throws.items()}
    return {
        name: (front ** media.shunt(skrf.network.cascade_list([arm, *others, throw]))).s
        for name, throw in throws.items()
        for others in [[leak for other, leak in leaks.items() if other != name and rng]]
    }


def signals(two_ports, source, radio):
    """Return the (frequencies, loads) waves into a radio, from a source with a reflection."""
    (s11, s12), (s21, s22) = np.transpose(list(two_ports.values()), (2, 3, 0, 1))
    return (s21 / ((1 - s11 * source) * (1 - s22 * radio) - s12 * s21 * source * radio)).T


def within(radius, rng):
    return radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())


def ohms(gamma):
    return 50 * (1 + gamma) / (1 - gamma)


def measured(waves, frequency, rng):
    errors = RATIO_NOISE * np.abs(waves)
    waves, noise = waves + errors * complex_normal(rng, waves.shape), np.diag(errors**2) + 0j
    return Measurement(np.outer(waves, waves.conj()) + noise, 1, noise, frequency)


def estimate_of(link, measurement):
    moments = Moments(measurement.covariance, 1, measurement.noise)
    statistics = Statistics(link.frequency, moments, np.ones(1), np.full(1, 1e-3))
    return estimate_antenna(statistics, LoadSet(link, link.loads(), link.frequency))


class Bench:
    """A tee probe in front of a radio with a VSWR of up to 2, at the end of up to 1 m of cable."""

    def __init__(self, seed, frequency, probe="tee"):
        rng = self.rng = np.random.default_rng([6, seed])
        self.setup = make_setup(probe=probe, frequency=frequency)
        self.frequencies = frequency * np.array(
            [0.98, 1, 1.01, 1.02]
        )  # The antenna's is the second.
        self.two_ports = built_tee(self.frequencies, rng, probe)
        self.radio = within(1 / 3, rng) * np.exp(
            -2j * np.pi * self.frequencies * rng.uniform(0, 1e-8)
        )
        self.s_antenna = within(0.5, rng)

    def measure(self, source):
        waves = signals(self.two_ports, source, self.radio)
        waves = waves + PICKUP * complex_normal(self.rng, (len(waves), 1)) * waves[:, :1]
        return [measured(*each, self.rng) for each in zip(waves, self.frequencies, strict=True)]

    def standards(self):
        """An attenuator before an antenna; with a terminator; those behind 45 degrees of cable."""
        stated = {"pad": 0, "half": -1 / 3, "turned": 1j / 3}
        return [
            Standard(
                name,
                lambda _, s=s: ohms(s),
                [m for k, m in enumerate(self.measure(s + error)) if k != 1],
            )
            for name, s in stated.items()
            for error in [0.01 * within(0.7, self.rng) + 0.005 * complex_normal(self.rng, ())]
        ]

    def calibrated(self, standards):
        models = {0: calibrate_port(self.setup, 0, standards).model}
        return self.setup.on(self.setup.bench.calibrated(models).at(self.setup.frequency))


class Outcome(NamedTuple):
    status: str
    inside: bool = False
    sigmas: float = 0.0
    error: float = 0.0
    stated: float = 0.0
    noise: float = 0.0


def outcomes(seed, frequency):
    """Return what a bench makes of an antenna with no standard, with one and with three."""
    bench, found = Bench(seed, frequency), []
    standards, z = bench.standards(), np.array([[ohms(bench.s_antenna)]])
    measurement = bench.measure(bench.s_antenna)[1]
    for count in (0, 1, 3):
        try:
            estimate = estimate_of(
                bench.calibrated(standards[:count]) if count else bench.setup, measurement
            )
        except CalibrationError as error:
            found.append(Outcome(f"calibration: {error.status}"))
            continue
        if not estimate.ok:
            found.append(Outcome(estimate.status))
            continue
        off, stated, size = (abs(each).item() for each in (estimate.z - z, estimate.z_total_std, z))
        fractions = (each / size for each in (off, stated, estimate.z_std.item()))
        found.append(Outcome("ok", estimate.contains(z, total=True), off / stated, *fractions))
    return found
