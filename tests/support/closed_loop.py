# SPDX-License-Identifier: GPL-3.0-or-later
"""The matching loop without a flowgraph, and the trials that tests and benchmarks run on it."""

from functools import partial

import numpy as np
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import conjugate_tuner, with_hand
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.receiver.estimator import FrameEstimator
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from gnuradio.antmatch.tuning.candidates import ideal_candidates
from gnuradio.antmatch.tuning.policy import MatchPolicy
from support.tuner_cases import random_scattering


class Loop:
    """Scene, estimator and policy with their defaults. A retune acts before the next frame."""

    def __init__(self, link, z_antenna, **scene):
        self.link, self.scene = link, Scene(link, z_antenna, **scene)
        self.estimator, self.policy = FrameEstimator(link), MatchPolicy(link)
        self.frames = 0
        self.retunes = []
        """(frame, true loss before, true loss after)"""

    def tune(self, network):
        self.scene.set_tuner(network)
        loads = self.link.loads(network)
        self.estimator.set_loads(loads, self.policy.announce(loads))

    def run(self, frames):
        """Return the true loss after each frame."""
        losses, loss = [], self.scene.loss_db
        for _ in range(frames):
            training = self.scene.trainings(1)[0]
            estimate = self.estimator.push(training, self.scene.tick - self.link.frame.length)
            self.frames += 1
            if estimate is not None:
                decision = self.policy.decide(estimate, partial(ideal_candidates, self.link))
                if decision.network is not None:
                    self.tune(decision.network)
                    self.retunes.append((self.frames, loss, loss := self.scene.loss_db))
            losses.append(loss)
        return np.array(losses)


def random_antenna(rng, ports, reflection=0.9):
    """A symmetric, passive impedance whose modes reflect up to ``reflection``."""
    return s_to_z(random_scattering(ports, rng, 0, reflection))


def step_trial(seed, frames=100):
    """Return the frames that a matched 4 x 2 link at 10 dB needs to undo a 5 dB step."""
    z = dipole_array(2, 0.5)
    loop = Loop(make_setup(frame={"tx_antennas": 4, "period": 160}), z, snr_db=10, seed=seed)
    loop.tune(conjugate_tuner(z))
    loop.run(100 + seed % 50)
    loop.scene.set_antenna(with_hand(z))
    off = np.flatnonzero(loop.run(frames) > 0.5)
    return off[-1] + 2 if len(off) else 1


def steady_trial(seed, snr_db, settle=500, frames=2000):
    """Return the retunes after the first ``settle`` frames on a still antenna, and the loss."""
    rng = np.random.default_rng(seed)
    link = make_setup(frame={"period": 160})
    loop = Loop(link, random_antenna(rng, 2), snr_db=snr_db, seed=seed)
    loss = loop.run(settle + frames)[-1]
    return sum(frame > settle for frame, _, _ in loop.retunes), loss


def random_trial(seed, frames=150):
    """Run a random link at 0 to 30 dB, in which a hand arrives halfway, and return the loop."""
    rng = np.random.default_rng(seed)
    ports = int(rng.integers(1, 5))
    unknown = rng.random() < 0.25
    link = make_setup(
        rx_antennas=ports,
        chains="unknown" if unknown else "matched",
        frame={"tx_antennas": int(rng.integers(ports, 5)), "period": 200},
    )
    z = random_antenna(rng, ports) if seed % 2 else dipole_array(ports, rng.uniform(0.2, 1))
    gains = 10 ** rng.uniform(-0.15, 0.15, ports) * np.exp(2j * np.pi * rng.random(ports))
    impairments = Impairments(
        cfo_hz=rng.uniform(-2000, 2000),
        linewidth_hz=rng.uniform(0, 1),
        settling=int(rng.integers(4)),
        dc=0.01 * complex_normal(rng, (ports,)),
        gains=gains if unknown else 1,
        bursts=rng.choice([0, 0.02]),
    )
    fading = str(rng.choice(["iid", "clarke", "static"]))
    snr_db = rng.uniform(0, 30)
    loop = Loop(link, z, snr_db=snr_db, fading=fading, seed=seed, impairments=impairments)
    loop.run(frames)
    loop.scene.set_antenna(with_hand(z, rng.uniform(0.2, 1)))
    loop.run(frames)
    return loop
