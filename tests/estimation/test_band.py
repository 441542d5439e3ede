# SPDX-License-Identifier: GPL-3.0-or-later
"""A curve as data: in messages and in JSON."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio.antmatch import InputError
from gnuradio.antmatch.blocks.protocol.messages import decode_estimate, encode_estimate
from gnuradio.antmatch.estimation.band import Band
from gnuradio.antmatch.estimation.result import Estimate

Z = np.array([30 + 4j, 50, 60 - 9j]).reshape(3, 1, 1)
BAND = Band(np.array([1e6, 2e6, 4e6]), Z, np.ones((3, 1, 1)), np.ones((3, 1, 1)) * np.eye(2))
ESTIMATE = Estimate("ok", z=Z[1], s_covariance=np.eye(2), band=BAND)


def test_a_band_travels_in_the_estimate_message():
    message = encode_estimate(ESTIMATE)
    band = decode_estimate(message, 1).band
    assert np.array_equal(band.z, Z) and np.array_equal(band.s_covariance, BAND.s_covariance)
    assert band.z_total_std is None and band.s[1] == 0
    assert list(pmt.to_python(message)["band"]["frequency_hz"][1]) == [1e6, 2e6, 4e6]
    assert decode_estimate(encode_estimate(replace(ESTIMATE, band=None))).band is None


def test_json_has_a_band_only_where_there_is_one():
    band = json.loads(json.dumps(ESTIMATE.to_json()))["band"]
    assert band["frequency_hz"] == [1e6, 2e6, 4e6] and band["z"]["im"] == [[[4]], [[0]], [[-9]]]
    assert band["z_std"] == band["z_total_std"] == [[[1]]] * 3
    assert "band" not in replace(ESTIMATE, band=None).to_json()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frequency_hz": np.array([1.0, 3, 2])}, "rise"),
        ({"z": Z[:2]}, "does not fit"),
        ({"z_std": Z}, "out of range"),
        ({"z": Z * np.nan}, "out of range"),
    ],
)
def test_a_bad_band_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(BAND, **change)


def test_a_message_with_a_band_of_other_antennas_is_refused():
    with pytest.raises(InputError, match="band does not fit"):
        decode_estimate(encode_estimate(replace(ESTIMATE, z=np.eye(2), s_covariance=np.eye(6))))
