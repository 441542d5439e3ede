# SPDX-License-Identifier: GPL-3.0-or-later
"""Match for signal-to-noise ratio.

The figure is tr(N^-1 W), for the covariances W of the signal and N of the noise: the mean SNR after
the best combining of the receive channels. Signals and the antennas' noise arrive equally from all
directions. No noiseless network changes the figure, so both are taken in front of the tuner, and
the receivers' input impedance drops out.
"""

import numpy as np

from ..arrays import Array, hermitian, squared
from ..circuit.matching import conjugate_tuner, emitted_waves, output_reflection
from ..circuit.networks import Load
from ..circuit.noise import T0, Noise, added, optimum, referred
from ..circuit.waves import Z0, impedance, z_to_s
from ..link.link import Link
from .objective import POWER, Objective

SKY_FRACTION = 0.9
"""If the antennas give this fraction of the noise, a noiseless receiver would gain under 0.5 dB."""
_FLOOR = 1e-6  # Kelvin. It keeps the noise of an antenna that reflects everything invertible.


def objective_of(link: Link) -> Objective:
    """Return the SNR if the link says what its noise is, and else the power."""
    return POWER if link.noise is None else SnrObjective(link.noise(link.frequency))


class SnrObjective(Objective):
    """The SNR. Its loss counts from a lossless noise match to the receivers."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise

    def loss_db(self, z: Array, load: Load) -> Array:
        best = np.shape(z)[-1] / (self.noise.antenna_kelvin + optimum(self.noise.receiver)[0])
        return 10 * np.log10(best / np.maximum(self._figure(z, load), 1e-30))

    def content(self, z: Array, load: Load) -> str:
        fraction = self.noise.antenna_kelvin * self._figure(z, load) / len(z)
        return "sky-noise" if fraction >= SKY_FRACTION else "matched"

    def ideal_tuner(
        self, z: Array, switch: Array | None, z_receiver: Array | None, per_port: bool
    ) -> Array:
        inputs = np.full(len(z), Z0) if z_receiver is None else z_receiver
        best = optimum(self.noise.at_input(inputs))[1].conj()
        return conjugate_tuner(z, switch, impedance(best), per_port)

    def referred(self, rows: Array, waves: Array, ends: Array) -> Array:
        """Return the covariance of all noise, as the source's waves.

        A passive network at T0 behind a source at T0 leaves only what follows it.
        """
        by_voltage, by_current = np.split(rows, 2, axis=-1)
        sides = np.stack([by_current + by_voltage, by_current - by_voltage], axis=-1)
        behind = self.noise.at_input(impedance(ends)) + T0 * np.diag([1, -1])
        noise = np.einsum("...ipa,...pab,...jpb->...ij", sides, behind, sides.conj())
        return np.asarray(noise + (self.noise.antenna_kelvin - T0) * waves)

    def terms(self, two_ports: Array, end: complex) -> tuple[Array, Array, Array]:
        """A state's terms are 1, the entries of its correlation matrix C, and det C."""
        c = referred(two_ports, self.noise.at_input(impedance(end)))
        c00, c11, c01 = _entries(c)
        t_min, gamma_opt = optimum(c)
        terms = [np.ones(len(c)), c00, c11, c01.real, c01.imag, c00 * c11 - squared(c01)]
        return np.array(terms), gamma_opt, -t_min

    def forms(self, s: Array, waves: Array, held: Array, port: int) -> tuple[Array, Array]:
        """The port adds U C U^H to the other noise R, where U holds its columns of I and of S.

        By Woodbury's identity that takes tr(B (I + C A)^-1 C) from the figure, with
        A = U^H R^-1 U and B = U^H R^-1 W R^-1 U. The inverse of a (2, 2) matrix is linear in it.
        """
        cross = held[3] + 1j * held[4]
        others = np.stack([held[1], cross, cross.conj(), held[2]], axis=-1)
        others[:, port] = 0
        inverse = np.linalg.inv(self._noise(s, waves, others.reshape(*cross.shape, 2, 2)))
        u = np.stack(np.broadcast_arrays(np.eye(s.shape[-1])[port], s[..., port]), axis=-1)
        v = inverse @ u
        a00, a11, a01 = _entries(hermitian(u) @ v)
        b00, b11, b01 = _entries(hermitian(v) @ waves @ v)
        mixed = a00 * b11 + a11 * b00 - 2 * (a01 * b01.conj()).real
        zero = np.zeros(len(a00))
        below = np.array([zero + 1, a00, a11, 2 * a01.real, 2 * a01.imag, a00 * a11 - squared(a01)])
        taken = np.array([zero, b00, b11, 2 * b01.real, 2 * b01.imag, mixed])
        return np.einsum("...ij,...ji", inverse, waves).real * below - taken, below

    def _figure(self, z: Array, load: Load) -> Array:
        if load.network is None:
            raise ValueError("the SNR needs a load that was made from a network")
        s = z_to_s(np.asarray(z, complex))
        response = load.response(s)
        waves = response @ emitted_waves(s) @ hermitian(response)
        # The one correlation matrix of the receivers broadcasts over the ports.
        noise = self._noise(output_reflection(s, load.network), waves, self.noise.receiver[None])
        return np.einsum("...ii", np.linalg.solve(noise, waves)).real

    def _noise(self, s: Array, waves: Array, behind: Array) -> Array:
        """Return the covariance of the noise of a source ``s`` and the two-ports ``behind`` it.

        The antennas send ``waves`` at 1 K. The rest of the source's loss is at T0.
        """
        source = self.noise.antenna_kelvin * waves + T0 * (emitted_waves(s) - waves)
        return source + added(s, behind) + _FLOOR * np.eye(s.shape[-1])


def _entries(matrices: Array) -> tuple[Array, Array, Array]:
    """Return the two diagonal entries and the upper one of Hermitian (2, 2) matrices."""
    return matrices[:, 0, 0].real, matrices[:, 1, 1].real, matrices[:, 0, 1]
