# SPDX-License-Identifier: GPL-3.0-or-later
"""What tuning maximises. The policy, the ideal tuner and the search all ask one ``Objective``."""

import numpy as np

from ..arrays import Array, hermitian, squared
from ..circuit.coupled import ended
from ..circuit.matching import conjugate_tuner, mismatch_loss_db, output_reflection
from ..circuit.networks import Load, terminate


def through(front: Array | None, s: Array, waves: Array) -> tuple[Array, Array]:
    """Return a source and the covariance of its waves, as they are behind a network."""
    if front is None:
        return s, waves
    passed = Load.of(front).response(s)
    return output_reflection(s, front), passed @ waves @ hermitian(passed)


class Objective:
    """The power that reaches the receivers. A subclass maximises another figure."""

    def loss_db(self, z: Array, load: Load) -> Array:
        """Return a load's loss against the best possible load, for a stack of antennas."""
        return mismatch_loss_db(z, load)

    def content(self, z: Array, load: Load) -> str:
        """Return the policy's reason to stay with a load that no retune would improve."""
        return "matched"

    def ideal_tuner(
        self, z: Array, switch: Array | None, z_receiver: Array | None, per_port: bool
    ) -> Array:
        """Return the best lossless tuner. The arguments are ``conjugate_tuner``'s."""
        return conjugate_tuner(z, switch, z_receiver, per_port)

    def ratio(self, rows: Array, waves: Array, ends: Array) -> tuple[Array, Array]:
        """Return the figure tr(N^-1 W) of any tuner as tr(adj(N) W) over det N.

        ``rows`` are ``source_rows`` times the tuner's chain matrices, ``waves`` is W, and ``ends``
        are the receivers' reflections.
        """
        n = self.referred(rows, waves, ends)
        if n.shape[-1] == 2:  # LAPACK takes ten times as long over many small matrices.
            cross = (n[..., 0, 1] * waves[..., 1, 0]).real
            above = (n[..., 1, 1] * waves[..., 0, 0] + n[..., 0, 0] * waves[..., 1, 1]).real
            return above - 2 * cross, (n[..., 0, 0] * n[..., 1, 1]).real - squared(n[..., 0, 1])
        below = np.linalg.det(n).real
        return below * np.einsum("...ij,...ji", np.linalg.pinv(n, 1e-14, True), waves).real, below

    def referred(self, rows: Array, waves: Array, ends: Array) -> Array:
        """Return N: the covariance of the source's waves that gives each receiver unit power."""
        loops = ended(rows, ends) / np.sqrt(1 - squared(ends))[..., None, :]
        return np.asarray(np.einsum("...ik,...jk->...ij", loops, loops.conj()))

    def terms(self, two_ports: Array, end: complex) -> tuple[Array, Array, Array]:
        """Describe a port's states, which end in the reflection ``end``, to the search.

        A state presents the reflection g, and delivers the fraction w of the incident power. Return
        the (terms, states) terms, each state's point on the Smith chart, and a merit that ranks the
        states at one point.
        """
        g, forward = terminate(two_ports, end)
        w = squared(forward) * (1 - abs(end) ** 2)
        terms = np.array([np.ones(len(g)), g.real, g.imag, squared(g), w])
        return terms, g, w / np.maximum(1 - terms[3], 1e-12)

    def forms(self, s: Array, waves: Array, held: Array, port: int) -> tuple[Array, Array]:
        """Return two (terms, B) linear forms in the terms of ``port``, whose ratio is the figure.

        The source, or each of B sources, is ``s`` with waves of covariance ``waves``. The other
        ports have the (terms, B, M) terms ``held``. With ``port`` ending in 50 ohms, the outgoing
        waves have the covariance C, and u is the response to a wave sent back into that port.
        A reflection g adds u g / (1 - u_p g) times the port's wave.
        """
        g = held[1] + 1j * held[2]
        w = held[4].copy()
        g[:, port] = w[:, port] = 0
        a = np.linalg.inv(np.eye(s.shape[-1]) - s * g[:, None, :])
        u = (a @ s[..., port, None])[..., 0]
        c = a @ waves @ hermitian(a)
        c_pp = c[:, port, port].real
        u_p = u[:, port]
        rest = np.einsum("bk,bkk->b", w, c).real
        cross = np.einsum("bk,bk,bk->b", w, u, c[:, port])
        square = c_pp * np.sum(w * squared(u), axis=1) - 2 * (cross * u_p.conj()).real
        zero = np.zeros(len(g))
        below = np.array([zero + 1, -2 * u_p.real, 2 * u_p.imag, squared(u_p), zero])
        return np.array([zero, 2 * cross.real, -2 * cross.imag, square, c_pp]) + rest * below, below


POWER = Objective()
