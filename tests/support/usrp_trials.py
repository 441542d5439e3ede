# SPDX-License-Identifier: GPL-3.0-or-later
"""A closed-loop run through the emulated USRP, for the tests and the benchmark."""

from dataclasses import dataclass

import numpy as np
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import with_hand
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from support.usrp import Host, Radio, ran_on_time
from support.usrp_source import EmulatedReceiver

JITTER = (1e-3, 5e-3)


@dataclass(frozen=True)
class Trial:
    status: str
    error: float
    loss_before_db: float
    loss_after_db: float
    confirmed: int
    confirmed_late: int
    late_writes: int
    overfills: int
    overflows: int
    left_in_receive: bool
    switch_delay: int


def run_trial(device, seed, seconds, rate_error=0.0, filter_delay=0, delay=0):
    """Match a detuned pair of dipoles at 20 dB, through unequal chains.

    Samples and commands each take 1 to 5 ms, and the source stalls for 20 to 80 ms five times a
    second.
    """
    setup = make_setup(
        sample_rate=500e3,
        chains="unknown",
        frame={"period": 2500},
        switch={"device": device, "pins": [0, 1], "delay": delay},
    )
    rng = np.random.default_rng(seed)
    z = with_hand(dipole_array(2, 0.5))
    impairments = Impairments(
        delay=rng.uniform(1, 2500),
        cfo_hz=rng.uniform(-1000, 1000),
        gains=[1, 0.8 * np.exp(2j * np.pi * rng.random())],
        dc=0.003,
    )
    scene = Scene(setup, z, 20, seed=seed, impairments=impairments, switch="ordered")
    loss_before_db = scene.loss_db
    radio = Radio(device, bus=lambda: rng.uniform(*JITTER))
    times = np.arange(0.7, seconds, 0.2)
    stalls = zip(
        times + rng.uniform(0, 0.1, len(times)), rng.uniform(0.02, 0.08, len(times)), strict=True
    )
    rate = setup.sample_rate * (1 + rate_error)
    host = Host(radio, rate, latency=JITTER, stalls=stalls, ppm=rng.uniform(-50, 50), seed=seed)

    receiver = EmulatedReceiver(setup, scene, host, seconds, filter_delay=filter_delay)
    receiver.run()
    estimate = receiver.estimator.estimate()
    error = np.linalg.norm(estimate.z - estimate.aligned(z)) if estimate.ok else np.inf
    return Trial(
        estimate.status,
        error / np.linalg.norm(z),
        loss_before_db,
        scene.loss_db,
        len(receiver.confirmed),
        sum(not ran_on_time(host, setup, start) for start in receiver.confirmed),
        len(radio.late),
        radio.overfills,
        host.overflows,
        radio.pokes[-1].pins == setup.switch.patterns[0] and radio.command_time is None,
        receiver.tagger.switch_delay(),
    )
