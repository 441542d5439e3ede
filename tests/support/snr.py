# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR of coupled antennas in volts and amperes, which shares no step with the noise waves."""

import numpy as np


def snr_by_circuit(z_antenna, networks, kelvin, least_figure_db, z_best, resistance):
    """Return tr(N^-1 W) for a stack of networks, with a signal as strong as antennas at 1 K.

    The networks become impedance matrices with Twiss's thermal voltages, and each amplifier a noise
    voltage and a noise current (Hillbrand and Russer). Powers are in units of 4 k.
    """

    def h(a):
        return np.swapaxes(a, -1, -2).conj()

    m = len(z_antenna)
    z = 50 * np.linalg.solve(np.eye(2 * m) - networks, np.eye(2 * m) + networks)
    divider = z[..., m:, :m] @ np.linalg.inv(z_antenna + z[..., :m, :m])
    source = z[..., m:, m:] - divider @ z[..., :m, m:]
    signal = divider @ z_antenna.real @ h(divider)
    paths = np.concatenate([-divider, np.broadcast_to(np.eye(m), divider.shape)], axis=-1)
    thermal = paths @ ((z + h(z)) / 2) @ h(paths)
    y = 1 / z_best
    cross = (10 ** (least_figure_db / 10) - 1) / 2 - resistance * np.conj(y)
    own = resistance * (np.eye(m) + abs(y) ** 2 * source @ h(source))
    own = own + cross * h(source) + np.conj(cross) * source
    noise = kelvin * signal + 290 * (thermal + own)
    return np.einsum("...ii", np.linalg.solve(noise, signal)).real
