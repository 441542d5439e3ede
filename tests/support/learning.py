# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller on a tuner that is not what its setup says, without a flowgraph."""

from dataclasses import replace

import numpy as np
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.circuit.coupled import CoupledTuner, bridged
from gnuradio.antmatch.circuit.matching import mismatch_loss_db, with_hand
from gnuradio.antmatch.circuit.networks import from_two_ports, unpack_loads
from gnuradio.antmatch.circuit.tuner_models import Part, ladder
from gnuradio.antmatch.circuit.waves import make_passive, s_to_z, z_to_s
from gnuradio.antmatch.receiver.estimator import FrameEstimator
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from gnuradio.antmatch.tuning.controller import Controller
from gnuradio.antmatch.tuning.policy import MatchPolicy
from gnuradio.antmatch.tuning.search import search_for
from support.nec import nec_impedance
from support.tuner_cases import isotropic_waves, random_scattering

PI = [{"name": "a", "shunt": "PE64906"}, {"series": "3.3 nH"}, {"name": "b", "shunt": "PE64906"}]
RELAYS = [
    {"series": ["0.1 uH", "0.2 uH", "0.4 uH", "0.8 uH", "1.6 uH"], "bank": True, "q": 120},
    {"shunt": ["20 pF", "40 pF", "80 pF", "160 pF", "320 pF"], "bank": True},
]
TEE = [
    {"name": "a", "series": "PE64102"},
    {"shunt": "8.2 nH"},
    {"name": "b", "series": "PE64102"},
]
BRIDGE = {"name": "bridge", "bridge": ["0.3 pF", "8 pF"], "steps": 16, "between": [1, 2]}
SERIES = {"name": "a", "series": ["2 pF", "17 pF"], "steps": 16}
SHUNT = {"name": "b", "shunt": ["0.3 pF", "8 pF"], "steps": 16}
BRIDGED = {
    "capacitors": (900e6, {"circuit": [SERIES, BRIDGE, SHUNT]}),
    "with an inductor": (900e6, {"circuit": [SERIES, BRIDGE, {"series": "5.6 nH"}, SHUNT]}),
}
TUNERS = {
    "pi": (2.1e9, {"circuit": PI}),
    "relays": (14e6, {"circuit": RELAYS, "reversible": True}),
    "tee": (900e6, {"circuit": TEE}),
}
AS_TYPED = {"loads": {}}  # As in a file: the loads have a tolerance, and the radio is unknown.


def described(kind, ports, tuner=(), **keys):
    frequency, section = (TUNERS | BRIDGED)[kind]
    section = section | {"settle": "2 ms"} | dict(tuner)
    frame = {"period": 200, "tx_antennas": 2, "training": "zadoff-chu"}
    return make_setup(frequency=frequency, rx_antennas=ports, frame=frame, tuner=section, **keys)


def built(model, rng, off=0.2, strays=0.0):
    """Return a ladder whose parts are each ``off`` high or low, on each port in another way.

    With ``strays``, every node gets a capacitor and an inductor of up to that share of 50 ohms,
    every Q is up to twice or half the stated, and every code's value is up to 2 % off on its own.
    """
    omega, two_ports = 2 * np.pi * model.frequency, []
    if isinstance(model, CoupledTuner):
        return _built_with_bridges(model, rng, off)

    def node():
        b, x = rng.uniform(0, strays, 2)
        return [
            Part("", True, False, np.array([b / 50 / omega]), 50),
            Part("", False, True, np.array([x * 50 / omega]), 30),
        ]

    for _ in range(model.ports):
        parts = node() if strays else []
        for part in model.parts:
            parts.append(replace(part, values=part.values * (1 + off * rng.choice([-1, 1]))))
            if strays:
                values = parts[-1].values * rng.uniform(0.98, 1.02, len(part.values))
                parts[-1:] = [replace(part, values=values, q=part.q * 2 ** rng.uniform(-1, 1))]
                parts += node()
        two_ports.append(ladder(parts, model.frequency, 1, model.reversible).two_ports[0])
    return replace(model, two_ports=two_ports)


def _built_with_bridges(model, rng, off):
    """Take each stage from a tuner of its own, so that every physical part is off by itself."""

    def stages():
        factors = 1 + off * rng.choice([-1, 1], len(model.parts))
        parts = [replace(p, values=p.values * k) for p, k in zip(model.parts, factors, strict=True)]
        return bridged(parts, model.frequency, model.ports).stages

    result = []
    for k in range(len(model.stages)):
        stage, second = stages()[k], stages()[k]
        if len(stage.chains) == 1:  # A fixed part is one stage for both ports.
            stage.chains[:, 1::2, 1::2] = second.chains[:, 1::2, 1::2]
        result.append(stage)
    return replace(model, stages=result)


class Bench:
    """Scene, estimator and controller. The frames in which the tuner settles are lost."""

    def __init__(self, setup, actual, z, policy=(), window=100, link=None, **scene):
        self.setup, self.actual, self.link = setup, actual, link or setup
        self.scene = Scene(self.link, z, **scene)
        self._changed = 0
        self.estimator = FrameEstimator(setup, window, interval=25)
        self.states, self.reasons, self.estimates = [], [], []
        self.frames = self._blind = 0
        policy = MatchPolicy(setup, **dict(policy))
        self.controller = Controller(policy, self._hear)
        self.controller.start(True, True)

    def _hear(self, kind, *fields):
        if kind == "tuner":
            self.states.append(self.controller.state)
            self.scene.set_tuner(self.actual.network(self.controller.state))
        elif kind == "loads":
            epoch, packed, _, settle, *rest = fields  # The frequency and the tuner's error.
            self.estimator.set_loads(unpack_loads(packed, *packed.shape[::2]), epoch, *rest)
            self._blind = -(-settle // self.setup.frame.period)
        elif kind == "status":
            self.reasons.append(fields[0])
            self.limit = fields[-1]

    @property
    def moves(self):
        return len(self.states) - 1

    def run(self, frames, until=lambda: False):
        end, period = self.frames + frames, self.setup.frame.period
        while self.frames < end and not until():
            for training in self.scene.trainings(4):
                self.frames, self._blind = self.frames + 1, self._blind - 1
                if self._blind < 0 and (new := self.estimator.push(training, self.frames * period)):
                    self.estimates.append(new)
                    self.controller.take(new)
                    break

    def settle(self, frames=4000):
        """Run until the controller has been content for a while."""
        first = len(self.reasons)
        content = {"matched", "uncertain", "sky-noise"}
        self.run(
            frames, lambda: len(self.reasons) > first + 12 and set(self.reasons[-12:]) <= content
        )

    def loss_db(self, state=None):
        network = self.actual.network(state or self.states[-1])
        return float(mismatch_loss_db(self.scene.z_antenna, self.link.loads(network)[0]))

    def set_antenna(self, z):
        self.scene.set_antenna(z)
        self._changed = len(self.estimates)

    def worst_error(self):
        """Since the antenna last changed, in total errors. The first two may lag."""
        z, since = self.scene.z_antenna, self.estimates[self._changed + 2 * bool(self._changed) :]
        errors = [np.max(np.abs(e.aligned(z) - e.z) / e.z_total_std) for e in since if e.ok]
        return max(errors, default=0.0)

    def miss_db(self):
        s = z_to_s(self.scene.z_antenna)
        search = search_for(self.actual, self.link.networks["receive"], self.link.z_receiver)
        best = search.best(s, isotropic_waves(s))
        return self.loss_db() - self.loss_db(best)


def true_link(setup, rng, switch=0.0, degrees=0.0, radio=0.0):
    """Return the setup with errors in its switch, and with radios that reflect up to ``radio``.

    ``switch`` is the RMS error of each S-parameter. With ``degrees``, each path is that much longer
    or shorter, and every radio reflects as much as it may.
    """
    ports, networks = setup.rx_antennas, dict(setup.networks)
    if switch:
        errors = complex_normal(rng, (len(networks), ports, 2, 2)) * switch
        for name, error in zip(networks, errors, strict=True):
            error = from_two_ports((error + error.swapaxes(1, 2)) / 2**0.5)
            networks[name] = make_passive(networks[name] + error)
    for name in networks if degrees else ():
        turns = np.exp(
            1j * np.radians(degrees) * np.append(rng.choice([-1, 1], ports), [0] * ports)
        )
        networks[name] = networks[name] * np.outer(turns, turns)
    z_receiver = setup.z_receiver
    if radio:
        size = radio * (1 if degrees else np.sqrt(rng.uniform(size=ports)))
        gamma = size * np.exp(2j * np.pi * rng.uniform(size=ports))
        z_receiver = 50 * (1 + gamma) / (1 - gamma)
    return replace(setup, networks=networks, z_receiver=z_receiver)


def trial(
    seed,
    strays=0.0,
    hand=False,
    off=0.2,
    snr_db=20,
    kind=None,
    tuner=(),
    ports=None,
    bench=(),
    **options,
):
    """Run one or two ports of a random antenna, and return the bench and the loss at the start.

    A hand comes at a random frame of the first 200, and the start is then the rest state under it.
    ``bench`` holds the arguments of ``true_link``.
    """
    rng, ports, bench = np.random.default_rng(seed), ports or 1 + seed % 2, dict(bench)
    stated = AS_TYPED if "radio" in bench else {"tolerance": bench.get("switch", 0.0)}
    setup = described(kind or list(TUNERS)[seed // 2 % len(TUNERS)], ports, tuner, **stated)
    z = s_to_z(random_scattering(ports, rng, 0, 0.8))
    options.setdefault("fading", ("iid", "static", "clarke")[seed // 6 % 3])
    actual = built(setup.tuner.model, rng, off, strays)
    options["link"] = true_link(setup, rng, **bench)
    bench = Bench(setup, actual, z, snr_db=snr_db, seed=seed, **options)
    if hand:
        bench.run(rng.integers(10, 200))
        bench.set_antenna(with_hand(z, rng.uniform(0.2, 1)))
    bench.settle()
    return bench, bench.loss_db(setup.tuner.rest)


def pair_trial(seed, off=0.1, chains="matched", tuner=(), bench=(), **options):
    """As ``trial``, for a bridged tuner on two dipoles that are 0.05 to 0.25 wavelengths apart."""
    rng = np.random.default_rng(seed)
    setup = described(list(BRIDGED)[seed % 2], 2, tuner, chains=chains, **AS_TYPED)
    z = nec_impedance(2, round(rng.uniform(0.05, 0.25), 4), round(rng.uniform(0.46, 0.52), 4))
    options.setdefault("fading", ("iid", "static", "clarke")[seed // 2 % 3])
    if chains == "unknown":
        gain = rng.uniform(0.5, 2) * np.exp(2j * np.pi * rng.uniform())
        options["impairments"] = Impairments(gains=[1, gain])
    actual, link = built(setup.tuner.model, rng, off), true_link(setup, rng, **dict(bench))
    bench = Bench(setup, actual, z, link=link, seed=seed, **options)
    bench.settle()
    return bench, bench.loss_db(setup.tuner.rest)
