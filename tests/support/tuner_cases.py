# SPDX-License-Identifier: GPL-3.0-or-later
"""Tuners and antennas for checking the state search, and an exhaustive search to check it with."""

import numpy as np
from gnuradio.antmatch.circuit.tuner import Tuner
from gnuradio.antmatch.circuit.tuner_models import CAPACITORS, Part, bank, ladder


def relay_l(ports, bits):
    """A reversible L-network for 14 MHz with 2^(2 bits + 1) states."""
    steps = 2.0 ** np.arange(-bits, 0)
    parts = [
        Part("l", shunt=False, inductor=True, values=bank(4e-6 * steps), q=60),
        Part("c", shunt=True, inductor=False, values=bank(900e-12 * steps), q=300),
    ]
    return ladder(parts, 14e6, ports, reversible=True)


def capacitor_pi(ports, every=1):
    """Two PE64906 around a fixed inductor at 2.1 GHz, with every n-th code."""
    values, q = (column[::every] for column in CAPACITORS["PE64906"])
    parts = [
        Part("c1", shunt=True, inductor=False, values=values, q=q),
        Part("l", shunt=False, inductor=True, values=np.array([3.9e-9]), q=50),
        Part("c2", shunt=True, inductor=False, values=values, q=q),
    ]
    return ladder(parts, 2.1e9, ports)


def random_tuner(ports, states, rng):
    """Unrelated lossy states on each port, as a switched set of measured networks might be."""
    return Tuner(
        {"state": states},
        [
            np.array([random_scattering(2, rng, 0.5, 0.98) for _ in range(states)])
            for _ in range(ports)
        ],
    )


def random_scattering(ports, rng, low=0.1, high=0.95):
    """A reciprocal, passive and strongly coupled scattering matrix."""
    u = np.linalg.qr(rng.normal(size=(ports, ports)) + 1j * rng.normal(size=(ports, ports)))[0]
    return u * rng.uniform(low, high, ports) @ u.T


def isotropic_waves(s):
    return np.eye(len(s)) - s @ s.conj().T


def delivered(tuner, s, waves, states):
    """The power for each of (B, M) states, from the circuit equation as it stands."""
    columns = np.transpose(states)
    chosen = np.stack([p[k] for p, k in zip(tuner.two_ports, columns, strict=True)], axis=1)
    response = np.linalg.inv(np.eye(len(s)) - s * chosen[:, None, :, 0, 0])
    response *= chosen[:, :, 1, 0, None]
    return np.sum(response @ waves * response.conj(), axis=(1, 2)).real


def shortfall_db(tuner, search, s):
    """How much more power the best of all joint states delivers than the search's choice."""
    waves = isotropic_waves(s)
    shape = (len(tuner.two_ports[0]),) * tuner.ports
    total = int(np.prod(shape))
    chunks = (np.arange(k, min(k + 2**16, total)) for k in range(0, total, 2**16))
    most = max(
        delivered(tuner, s, waves, np.transpose(np.unravel_index(chunk, shape))).max()
        for chunk in chunks
    )
    return 10 * np.log10(most / delivered(tuner, s, waves, [search.best(s, waves)])[0])
