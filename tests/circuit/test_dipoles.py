# SPDX-License-Identifier: GPL-3.0-or-later
import shutil

import numpy as np
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.circuit.dipoles import clarke_correlation, dipole_array
from gnuradio.antmatch.paper.example import Z_ANTENNA
from numpy.testing import assert_allclose
from support.nec import nec_impedance


def error(z, reference):
    return np.linalg.norm(z - reference) / np.linalg.norm(reference)


@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
@pytest.mark.parametrize(("length", "radius"), [(0.475, 0.001), (0.5, 0.0001)])
@pytest.mark.parametrize(
    ("count", "spacing"),
    [(1, 1), (2, 0.05), (2, 0.1), (2, 0.25), (2, 0.5), (2, 1), (3, 0.7), (4, 0.2), (8, 0.5)],
)
def test_it_agrees_with_nec2(count, spacing, length, radius):
    reference = nec_impedance(count, spacing, length, radius)
    z = dipole_array(count, spacing, length=length, radius=radius)
    assert error(z, reference) < 0.03
    assert np.abs(z - reference).max() < 2


def test_half_a_wavelength_gives_the_papers_antennas():
    assert error(dipole_array(2, 0.5), Z_ANTENNA) < 0.02


@pytest.mark.parametrize("count", [2, 5, 8])
def test_stacks_are_symmetric_and_passive(count):
    z = dipole_array(count, np.array([0.02, 0.05, 0.3, 20]))
    assert_allclose(z, z.swapaxes(1, 2), atol=1e-8)
    assert np.linalg.eigvalsh(z.real).min() > -1e-7
    assert_allclose(z[2], dipole_array(count, 0.3))


def test_clarke_correlation_is_the_mean_over_the_horizon():
    waves = np.exp(2j * np.pi * 0.3 * np.outer(range(3), np.cos(np.arange(100) * np.pi / 50)))
    assert_allclose(clarke_correlation(3, 0.3), waves @ waves.conj().T / 100, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"count": 9}, "1 to 8"),
        ({"spacing": 0}, "spacing"),
        ({"spacing": np.nan}, "spacing"),
        ({"length": 3}, "length"),
        ({"radius": 0.1}, "radius"),
    ],
)
def test_bad_input_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        dipole_array(**{"count": 2, "spacing": 0.5} | keys)
