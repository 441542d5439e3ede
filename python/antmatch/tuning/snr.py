# SPDX-License-Identifier: GPL-3.0-or-later
"""Match for signal-to-noise ratio.

The figure is tr(N^-1 W), for the covariances W of the signal and N of the noise: the mean SNR after
the best combining of the chains. Signals and the antennas' noise arrive equally from all
directions. No noiseless network changes the figure, so both are taken in front of the tuner, and
the receivers' input impedance drops out.
"""

import numpy as np

from ..arrays import Array, hermitian
from ..circuit.matching import conjugate_tuner, output_reflection
from ..circuit.networks import Load
from ..circuit.noise import T0, Noise, added, optimum, referred
from ..circuit.waves import Z0, z_to_s
from ..link.link import Link
from .objective import POWER, Objective

SKY_SHARE = 0.9
"""With this share of the noise from the antennas, a noiseless receiver would gain under 0.5 dB."""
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
        share = self.noise.antenna_kelvin * self._figure(z, load) / len(z)
        return "sky-noise" if share >= SKY_SHARE else "matched"

    def ideal_tuner(
        self, z: Array, switch: Array | None, z_receiver: Array | None, per_port: bool
    ) -> Array:
        inputs = np.full(len(z), Z0) if z_receiver is None else z_receiver
        best = optimum(np.array([self.noise.at_input(each) for each in inputs]))[1].conj()
        return conjugate_tuner(z, switch, Z0 * (1 + best) / (1 - best), per_port)

    def terms(self, two_ports: Array, end: complex) -> tuple[Array, Array, Array]:
        """A state's terms are 1, the entries of its correlation matrix C, and det C."""
        c = referred(two_ports, self.noise.at_input(Z0 * (1 + end) / (1 - end)))
        own, back, cross = c[:, 0, 0].real, c[:, 1, 1].real, c[:, 0, 1]
        det = own * back - np.abs(cross) ** 2
        least, best = optimum(c)
        return np.array([np.ones(len(c)), own, back, cross.real, cross.imag, det]), best, -least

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
        a, b = hermitian(u) @ v, hermitian(v) @ waves @ v
        (a00, a11, a01), (b00, b11, b01) = (
            (m[:, 0, 0].real, m[:, 1, 1].real, m[:, 0, 1]) for m in (a, b)
        )
        mixed, zero = a00 * b11 + a11 * b00 - 2 * (a01 * b01.conj()).real, np.zeros(len(a))
        below = np.array(
            [zero + 1, a00, a11, 2 * a01.real, 2 * a01.imag, a00 * a11 - np.abs(a01) ** 2]
        )
        taken = np.array([zero, b00, b11, 2 * b01.real, 2 * b01.imag, mixed])
        return np.einsum("...ij,...ji", inverse, waves).real * below - taken, below

    def _figure(self, z: Array, load: Load) -> Array:
        if load.network is None:
            raise ValueError("the SNR needs a load that was made from a network")
        s = z_to_s(np.asarray(z, complex))
        response, ports = load.response(s), s.shape[-1]
        waves = response @ (np.eye(ports) - s @ hermitian(s)) @ hermitian(response)
        receivers = np.broadcast_to(self.noise.receiver, (ports, 2, 2))
        noise = self._noise(output_reflection(s, load.network), waves, receivers)
        return np.einsum("...ii", np.linalg.solve(noise, waves)).real

    def _noise(self, s: Array, waves: Array, behind: Array) -> Array:
        """What of a source's loss is not the antennas', which send ``waves`` at 1 K, is at T0."""
        eye = np.eye(s.shape[-1])
        source = self.noise.antenna_kelvin * waves + T0 * (eye - s @ hermitian(s) - waves)
        return source + added(s, behind) + _FLOOR * eye
