# SPDX-License-Identifier: GPL-3.0-or-later
"""The reference benches, built in scikit-rf from parts that are off, and run in the simulator."""

from pathlib import Path

import numpy as np
import skrf
import yaml
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.circuit.networks import cascade, ideal_network
from gnuradio.antmatch.files.touchstone import write_touchstone
from gnuradio.antmatch.simulation.ambient import Stations
from gnuradio.antmatch.simulation.scene import Scene
from skrf.media import DefinedGammaZ0
from support.ambient import estimate_of, receive
from support.scenes import estimate_through_blocks

ROOT = Path(__file__).resolve().parents[2]
PARTS = ROOT.parent / "shared/data/parts"
BENCHES = {"USRP": "examples/usrp/reference.yaml", "HackRF": "examples/soapy/hackrf.yaml"}
KNOWN = ("Exactly", "Measured", "From the parts list")
NANOVNA = {"USRP": 0.03, "HackRF": 0.015}


def _errors(rng, rms):
    errors = rms * complex_normal(rng, (2, 2))
    errors[0, 1] = errors[1, 0]
    return errors


def built_part(part, frequency, rng):
    """One part as a two-port, within the manual's tolerances. Exact without ``rng``."""
    omega = 2 * np.pi * frequency
    media = DefinedGammaZ0(skrf.Frequency(frequency, frequency, 1, "Hz"))

    def off(share):
        return 1 + share * rng.uniform(-1, 1) if rng else 1

    def number(key):
        return float(part[key].split()[0])

    if "line" in part:
        metres_a_second = part["velocity"] * 299_792_458 if "velocity" in part else 1e9
        angle = omega * number("line") * 1e-3 / metres_a_second  # Millimetres, or picoseconds.
        if "tolerance" in part:  # In picoseconds.
            angle, z0 = angle + omega * number("tolerance") * 1e-12 * (off(1) - 1), 50
        else:
            angle, z0 = angle * off(0.02), 50 * off(0.02)
        network = media.line(angle, "rad", z0=z0)
        network.renormalize(50)
        return network
    if "series" in part:
        reactance = -1 / (omega * number("series") * 1e-12 * off(0.05))
        z = 1j * (reactance + omega * number("esl") * 1e-9 * off(0.3)) - reactance / 200
        return media.resistor(z + 1j * omega * 1e-10 * (off(1) - 1))
    if "shunt" in part:
        reactance = omega * number("shunt") * 1e-9 * off(0.05)
        y = 1 / (reactance * (1j + 1 / 50)) + 1j * omega * number("cp") * 1e-12 * off(0.3)
        return media.shunt_resistor(1 / y + 1j * omega * 1e-10 * (off(1) - 1))
    if "attenuator" in part:
        network = media.attenuator(-number("attenuator"))
    else:
        whole = skrf.Network(str(PARTS / part["touchstone"])).interpolate(media.frequency)
        network = whole.subnetwork([port - 1 for port in part["ports"]])
    if rng:
        errors = _errors(rng, 0.02)
        if "attenuator" in part:
            errors *= np.where(np.eye(2), 1, network.s[0])
        network.s = _passive(network.s[0] + errors)
    return network


def _passive(s):
    s = (s + s.T) / 2
    return s / max(1, 1.001 * np.linalg.norm(s, 2))


def _within(radius, rng):
    return radius * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())


def _ohms(gamma):
    return 50 * (1 + gamma) / (1 - gamma)


def trial(bench, seed, folder):
    """Return (error, stated total error) as fractions of Z, for each way of knowing the loads."""
    rng, keys = np.random.default_rng(seed), yaml.safe_load((ROOT / BENCHES[bench]).read_text())
    listed = make_setup(keys, PARTS)
    # The simulator's station is an eighth of the sample rate above the centre.
    frequency = listed.frequency + listed.sample_rate / 8 * ("ambient" in keys)
    named = {}

    def physical(part):
        key = (part.get("name", len(named)), str(part))
        return named.setdefault(key, built_part(part, frequency, rng))

    built = {
        name: skrf.network.cascade_list(list(map(physical, load["circuit"]))).s[0]
        for name, load in keys["loads"].items()
        if name != "off"
    }
    pad = built_part({"attenuator": keys["receiver"]["pad"]}, frequency, rng).s[0]
    radio = _within(1 / 3, rng)
    behind = pad[0, 0] + pad[0, 1] * pad[1, 0] * radio / (1 - pad[1, 1] * radio)

    def measured(rms, end=50, **more):
        loads = dict(keys["loads"])
        for name, s in built.items():
            s = cascade(s, ideal_network(np.array([[end]])))
            both = np.stack([_passive(s + _errors(rng, rms))] * 2)
            write_touchstone(folder / f"{name}.s2p", frequency * np.array([0.9, 1.1]), s=both)
            loads[name] = {"touchstone": f"{name}.s2p"}
        return make_setup(keys | {"loads": loads} | more, folder)

    z = np.array([[_ohms(_within(0.5, rng))]])
    true = measured(0.0, _ohms(behind), receiver={"z": 50}, tolerance=0)
    told = [true, measured(NANOVNA[bench]), listed]
    if "ambient" in keys:
        samples = receive(true, z, Stations(1, rng).samples(800_000), seed=seed)
        estimates = [estimate_of(link, samples) for link in told]
    else:
        estimates = [
            estimate_through_blocks(Scene(true, z, 20, "static", seed), 100, link) for link in told
        ]
    assert all(estimate.ok for estimate in estimates), [e.message for e in estimates]
    return np.array([[abs(e.z - z).item(), e.z_total_std.item()] for e in estimates]) / abs(z)


def rms_errors(bench, seeds, folder):
    """Return the RMS of ``trial`` in percent, by the keys of KNOWN."""
    trials = np.array([trial(bench, seed, folder) for seed in seeds])
    return dict(zip(KNOWN, 100 * np.sqrt(np.mean(trials**2, axis=0)), strict=True))
