# SPDX-License-Identifier: GPL-3.0-or-later
"""The reference benches, built in scikit-rf from parts that are off, and run in the simulator."""

from pathlib import Path

import numpy as np
import skrf
import yaml
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.files.touchstone import write_touchstone
from gnuradio.antmatch.simulation.ambient import Stations
from gnuradio.antmatch.simulation.scene import Scene
from skrf.media import DefinedGammaZ0
from support.ambient import estimate_of, receive
from support.scenes import estimate_through_blocks

ROOT = Path(__file__).resolve().parents[2]
PARTS = ROOT.parent / "shared/data/parts"
BENCHES = {"USRP": "examples/usrp/reference.yaml", "HackRF": "examples/soapy/hackrf.yaml"}
KNOWN = {"Exactly": 0.0, "Measured": 0.01, "From the parts list": None}
"""How the receiver knows the loads: the RMS error of their S-parameters, or by the setup file."""


def _errors(rng, rms):
    errors = rms * complex_normal(rng, (2, 2))
    errors[0, 1] = errors[1, 0]
    return errors


def _built(part, frequency, rng):
    """One part as a two-port, within the tolerances of docs/circuits.md."""
    omega = 2 * np.pi * frequency
    media = DefinedGammaZ0(skrf.Frequency(frequency, frequency, 1, "Hz"))

    def off(share):
        return 1 + share * rng.uniform(-1, 1)

    def number(key):
        return float(part[key].split()[0])

    if "line" in part:
        angle = omega * number("line") * 1e-3 / (part["velocity"] * 299_792_458) * off(0.02)
        network = media.line(angle, "rad", z0=50 * off(0.02))
        network.renormalize(50)
        return network
    if "series" in part:
        reactance = -1 / (omega * number("series") * 1e-12 * off(0.05))
        z = 1j * (reactance + omega * number("esl") * 1e-9 * off(0.3)) - reactance / 200
        return media.resistor(z + 1j * omega * 1e-10 * rng.uniform(-1, 1))
    if "shunt" in part:
        reactance = omega * number("shunt") * 1e-9 * off(0.05)
        y = 1 / (reactance * (1j + 1 / 50)) + 1j * omega * number("cp") * 1e-12 * off(0.3)
        return media.shunt_resistor(1 / y + 1j * omega * 1e-10 * rng.uniform(-1, 1))
    if "attenuator" in part:
        network = media.attenuator(-number("attenuator"))
    else:
        whole = skrf.Network(str(PARTS / part["touchstone"])).interpolate(media.frequency)
        network = whole.subnetwork([port - 1 for port in part["ports"]])
    network.s = _passive(network.s[0] + _errors(rng, 0.02))
    return network


def _passive(s):
    s = (s + s.T) / 2
    return s / max(1, 1.001 * np.linalg.norm(s, 2))


def trial(bench, seed, folder):
    """Return (error, stated total error) as shares of Z, for each way of knowing the loads."""
    rng, keys = np.random.default_rng(seed), yaml.safe_load((ROOT / BENCHES[bench]).read_text())
    listed = make_setup(keys, PARTS)
    # The simulator's station is an eighth of the sample rate above the centre.
    frequency = listed.frequency + listed.sample_rate / 8 * ("ambient" in keys)
    built = {
        name: skrf.network.cascade_list([_built(p, frequency, rng) for p in load["circuit"]]).s[0]
        for name, load in keys["loads"].items()
        if name != "off"
    }

    def setup(rms):
        loads = dict(keys["loads"])
        for name, s in built.items():
            both = np.stack([_passive(s + _errors(rng, rms))] * 2)
            write_touchstone(folder / f"{name}.s2p", frequency * np.array([0.9, 1.1]), s=both)
            loads[name] = {"touchstone": f"{name}.s2p", "tolerance": rms}
        return make_setup(keys | {"loads": loads}, folder)

    gamma = 0.5 * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
    z, true = np.array([[50 * (1 + gamma) / (1 - gamma)]]), setup(0.0)
    told = [listed if rms is None else setup(rms) for rms in KNOWN.values()]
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
