# SPDX-License-Identifier: GPL-3.0-or-later
from functools import partial

import numpy as np
import pytest
from gnuradio import antmatch, blocks
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.blocks.protocol.codec import decode
from gnuradio.antmatch.blocks.protocol.payload import BitErrors
from gnuradio.antmatch.link.frame import Frame
from gnuradio.antmatch.link.payload import KnownPayload
from scipy.special import ndtr
from support.loop_flowgraph import LoopFlowgraph, finish, tap


@pytest.mark.parametrize("oversampling", [1, 4])
def test_bit_error_rate_is_that_of_qpsk_in_noise(oversampling):
    payload = KnownPayload(Frame(1, period=400_163, oversampling=oversampling))
    assert np.mean(np.abs(payload.samples) ** 2) == pytest.approx(1, rel=1e-3)
    h, noise = np.array([[1j], [0.5]]), np.array([0.5, 0.125]) * oversampling
    received = h @ payload.samples * np.exp(0.02j * np.pi * np.arange(400_003))
    received += np.sqrt(noise)[:, None] * complex_normal(np.random.default_rng(1), received.shape)
    rate = payload.count_errors(received, h, noise, 0.01) / payload.bits
    assert rate == pytest.approx(ndtr(-2), rel=0.05)  # The two antennas combine to Es/N0 = 4.


def detect(setup, frames, seed=0, controller=None, **simulator):
    estimator = {"channel_output": True}
    loop = LoopFlowgraph(
        setup, frames, "ordered", estimator, controller, lockstep=True, **simulator
    )
    detector = antmatch.payload_detector(setup, seed, window=50, stream_output=True)
    sink = blocks.vector_sink_f()
    for port in range(setup.rx_antennas):
        loop.connect((loop.estimator, port), (detector, port))
    loop.connect(detector, sink)
    return loop, detector, sink


def test_a_strong_link_loses_no_bits_through_offsets_and_an_overflow():
    setup = antmatch.make_setup(rx_antennas=4)
    impairments = {"delay": 31, "cfo_hz": 700, "dc": 0.002, "overflows": [(40_300, 1234)]}
    loop, detector, sink = detect(setup, 200, controller={"hold": True}, snr_db=35, **impairments)
    finish(loop)
    result = detector.bit_errors()
    assert 170 <= len(sink.data()) == result.bits / (2 * 2 * 240) < 197
    assert not any(sink.data()[80:])  # The first frames come before the carrier offset is known.


def test_another_seed_gets_half_the_bits_wrong():
    loop, detector, _ = detect(antmatch.make_setup(), 100, seed=1)
    finish(loop)
    assert detector.bit_errors().ber == pytest.approx(0.5, abs=0.05)


def test_bit_error_rate_falls_after_the_retune():
    def rates(hold):
        setup = antmatch.make_setup(frame={"tx_antennas": 1})
        loop, detector, _ = detect(setup, 600, controller={"hold": hold}, snr_db=5, hand=1)
        reports = tap(loop, detector, "ber", partial(decode, BitErrors))
        finish(loop)
        return [report.ber for report in reports()]

    assert np.mean(rates(False)[3:]) < np.mean(rates(True)[3:]) / 4


def test_a_frame_without_payload_is_refused():
    with pytest.raises(antmatch.InputError, match="no room"):
        antmatch.payload_detector(antmatch.make_setup(frame={"period": 160}))
