# SPDX-License-Identifier: GPL-3.0-or-later
"""Random antennas, links and radios, to test whether the stated errors are the true ones."""

from dataclasses import dataclass

import numpy as np
from gnuradio import blocks, gr
from gnuradio.antmatch import impedance_estimator, load_switch_tagger
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.blocks.protocol.codec import time_to_pmt
from gnuradio.antmatch.blocks.protocol.tags import RX_TIME
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.networks import ideal_network
from gnuradio.antmatch.circuit.waves import largest_gain, s_to_z
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.link.link import Link
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene

PROBE = 467 - 95j


def make_link(ports=2, probe=PROBE, unknown_chains=False, one_at_a_time=False, **frame):
    """A link with ideal loads. ``one_at_a_time`` gives each port a probe slot of its own."""
    loads = {"receive": np.full(ports, 50), "probe": np.full(ports, probe)}
    if one_at_a_time:
        probes = {f"probe{p}": np.where(np.arange(ports) == p, probe, 50) for p in range(ports)}
        loads = {"receive": loads["receive"], **probes}
        frame = {"schedule": (*loads, *reversed(loads)), "period": 120 * (ports + 2), **frame}
    networks = {name: ideal_network(np.diag(z)) for name, z in loads.items()}
    return Link(2.1e9, 1e6, Frame(**frame), networks, unknown_chains)


def random_antenna(rng, ports):
    """Detuned dipoles, any passive matrix, or antennas that are barely coupled."""
    kind = rng.integers(3)
    if kind == 0:
        detuning = rng.uniform(0, 30, ports) + 1j * rng.uniform(-80, 80, ports)
        return dipole_array(ports, rng.uniform(0.2, 0.8)) + np.diag(detuning)
    s = complex_normal(rng, (ports, ports))
    s = s + s.T
    if kind == 2:
        s *= np.where(np.eye(ports), 1, 10 ** rng.uniform(-4, -1))
    return s_to_z(s * rng.uniform(0.1, 0.85) / largest_gain(s))


def random_scene(seed):
    """Return a scene whose loads can show its antennas, and how many frames to run."""
    rng = np.random.default_rng([7, seed])

    def maybe(value, otherwise=0):
        return value if rng.random() < 0.5 else otherwise

    ports, fading = 1 + seed % 4, str(rng.choice(["iid", "clarke", "static"]))
    senders, unknown = int(rng.integers(1, 5)), bool(rng.random() < 0.4)
    link = make_link(
        ports,
        maybe(220 - 60j, PROBE),
        unknown,
        one_at_a_time=fading == "static" and senders < ports + 2,
        tx_antennas=senders,
    )
    frames = int(rng.integers(60, 200))
    gains = 10 ** rng.uniform(-0.2, 0.2, ports) * np.exp(2j * np.pi * rng.random(ports))
    impairments = Impairments(
        delay=rng.uniform(0, 400),
        drift_ppm=maybe(rng.uniform(-50, 50)),
        echoes_db=maybe(tuple(rng.uniform(-20, -3, rng.integers(1, 4))), ()),
        cfo_hz=rng.uniform(-1e4, 1e4),
        linewidth_hz=maybe(rng.uniform(0, 3)),
        settling=maybe(2),
        gains=gains if unknown else 1,
        noise_db=rng.uniform(-2, 2, ports),
        dc=maybe(0.05 * complex_normal(rng, (ports,))),
        bursts=maybe(0.1),
        overflows=maybe([(int(rng.integers(8000, 20000)), int(rng.integers(1, 2000)))], []),
    )
    antenna, snr_db = random_antenna(rng, ports), rng.uniform(0, 30)
    options = {"speed_kmh": rng.uniform(50, 300), "correlation": maybe(0.5)}
    return Scene(link, antenna, snr_db, fading, seed, impairments=impairments, **options), frames


def estimate_through_blocks(scene, frames):
    """Give the tagger and the estimator what a radio would: samples and rx_time."""
    capture, top = scene.frames(frames), gr.top_block()
    stamps = [
        gr.python_to_tag({"offset": index, "key": RX_TIME, "value": time_to_pmt((0, tick / 1e6))})
        for index, tick in capture.stamps
    ]
    tagger, estimator = load_switch_tagger(scene.link), impedance_estimator(scene.link, window=0)
    for port, samples in enumerate(capture.samples):
        source = blocks.vector_source_c(samples.tolist(), tags=[] if port else stamps)
        top.connect(source, (tagger, port), (estimator, port))
    top.run()
    return estimator.estimate()


@dataclass
class Outcome:
    seed: int
    snr_db: float
    status: str
    inside: bool = False
    sigmas: float = 0.0
    """The largest error of an entry, in its standard errors."""


def outcome(seed):
    scene, frames = random_scene(seed)
    estimate = estimate_through_blocks(scene, frames)
    if not estimate.ok:
        return Outcome(seed, scene.snr_db, estimate.status)
    sigmas = np.max(np.abs(estimate.z - estimate.aligned(scene.z_antenna)) / estimate.z_std)
    return Outcome(seed, scene.snr_db, "ok", estimate.contains(scene.z_antenna), float(sigmas))


def summary(outcomes):
    """Return the coverage, the worst error, and the share of results at 10 dB or more."""
    good = [o for o in outcomes if o.status == "ok"]
    strong = [o.status == "ok" for o in outcomes if o.snr_db >= 10]
    return np.mean([o.inside for o in good]), max(o.sigmas for o in good), np.mean(strong)
