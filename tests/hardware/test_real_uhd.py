# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRP examples on the real gr-uhd and UHD, with a virtual B210 under them."""

import re

import numpy as np
import pytest
import skrf
from gnuradio.antmatch import load_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.circuit.matching import mismatch_loss_db, with_hand
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.files.touchstone import read_antenna
from support.companion import EXAMPLES
from support.virtual.b210 import B210, Antennas
from support.virtual.flowgraph import USRP
from support.virtual.server import RX, TX

pytestmark = pytest.mark.hardware

FOLDER = EXAMPLES / "usrp"
SETUP = load_setup(FOLDER / "setup.yaml")
Z = with_hand(dipole_array(2, 0.3))


def error(estimate, z=Z):
    return np.linalg.norm(estimate.z - estimate.aligned(z)) / np.linalg.norm(z)


def is_full(estimate):
    return estimate.ok and estimate.frames_used >= 60


def check_tracking_off(radio):
    """A B210 calibrates its DC offset and I/Q balance once, if tracking stops after tuning."""
    for channel in (0, 1):
        order = [name for name, way, own, _ in radio.history if (way, own) == (RX, channel)]
        assert order.index("RF") < min(order.index("dc"), order.index("iq"))
        assert not radio.setting("dc", RX, channel) and not radio.setting("iq", RX, channel)


def check_left_as_found(radio):
    """Only the last write may have waited. The receive load is in, and no command time is set."""
    header = radio.header
    assert header.overfills <= 1 and header.command_time is None
    assert header.pokes[-1].pins & SETUP.switch.mask == SETUP.switch.patterns[0]


@pytest.mark.parametrize(
    ("name", "filter_delay", "rate_error"), [("receiver", 0, 0), ("loopback", 57, 2e-4)]
)
def test_a_receiver_measures_the_antennas_across_an_overflow(
    workshop, tmp_path, name, filter_delay, rate_error
):
    radio = B210(Antennas(SETUP, lambda _: Z, filter_delay=filter_delay, cfo_hz=700), rate_error)
    with workshop.window(radio, workshop.example(f"usrp/{name}.grc", tmp_path)) as window:
        assert error(window.wait_for(is_full)) < 0.02
        overflows = radio.overflows
        radio.stall(0.1)
        window.ask("top.set_rx_gain(23)")
        later = window.wait_for(lambda _: radio.overflows > overflows).sample + 3 * 10**6
        assert error(window.wait_for(lambda each: each.sample > later and is_full(each))) < 0.02
    good = [each for each in window.estimates if each.ok]
    assert all(np.all(abs(each.z - each.aligned(Z)) < 3 * each.z_total_std) for each in good)
    assert radio.gain_db() == 23
    check_tracking_off(radio)
    check_left_as_found(radio)


def test_the_transmitter_sends_the_training(workshop, tmp_path):
    radio, frame = B210(None), SETUP.frame
    with workshop.window(radio, workshop.example("usrp/transmitter.grc", tmp_path)) as window:
        window.ask("top.set_tx_gain(9)")
        while sum(each.shape[1] for each in radio.sent) < 3 * frame.period or not radio.gain_db(TX):
            window.ask("None")
    third = np.hstack(radio.sent)[:, 2 * frame.period :][:, : frame.length]
    np.testing.assert_allclose(
        third / abs(third).max(), frame.waveform / abs(frame.waveform).max(), atol=1e-5
    )
    assert (radio.frequency(TX), radio.setting("rate", TX)) == (2.45e9, 1e6) and radio.gain_db(
        TX
    ) == 9


def test_the_loop_wins_back_a_detuning_through_a_tuner_on_the_same_pins(workshop, tmp_path):
    program, path = workshop.example("usrp/receiver.grc", tmp_path), tmp_path / "setup.yaml"
    text = re.sub(r"(?m)^#(tuner|  )", r"\1", path.read_text())
    # Behind the example's lossier switches, no antenna could be detuned by 5 dB.
    text = text.replace("attenuator: 0.5 dB", "attenuator: 0.3 dB")
    path.write_text(text.replace("driver: simulator", "driver: psemi"))
    setup = load_setup(path)
    loads = [setup.loads(setup.tuner.model.network((k, k)))[0] for k in range(1024)]
    pairs = [s_to_z(0.85 * np.exp(0.25j * k) * np.eye(2)) for k in range(25)]
    best = [min(mismatch_loss_db(z, load) for load in loads) for z in pairs]
    first = int(np.argmin(best))
    antennas = Antennas(setup, lambda _: pairs[first], [(2, 3, pin) for pin in (4, 5, 6, 7)])
    radio, scene = B210(antennas), antennas.scene

    def behind_best_db(k):
        return mismatch_loss_db(pairs[k], scene.loads[0]) - best[k]

    def has_settled(k):
        return lambda each: each.ok and each.frames_used > 90 and behind_best_db(k) < 0.5

    with workshop.window(radio, program) as window:
        window.wait_for(has_settled(first))
        with radio.lock:
            detuned = min((k for k in range(25) if behind_best_db(k) >= 5), key=behind_best_db)
            scene.set_antenna(pairs[detuned])
        settled = window.wait_for(has_settled(detuned))
    assert np.all(abs(settled.z - settled.aligned(pairs[detuned])) < 3 * settled.z_total_std)
    assert [chip.errors for chip in antennas.chips] == [[]] * 4
    check_left_as_found(radio)


def test_a_bridge_decouples_close_antennas(workshop, tmp_path):
    program, path = workshop.example("usrp/bridge.grc", tmp_path), tmp_path / "bridge.yaml"
    path.write_text(path.read_text().replace("driver: simulator", "driver: psemi"))
    z = dipole_array(2, 0.05)
    antennas = Antennas(load_setup(path), lambda _: z, [(2, 3, pin) for pin in (4, 5, 6)])
    radio = B210(antennas)
    with workshop.window(radio, program) as window:
        window.wait_for(lambda each: each.ok and each.signs_known and antennas.scene.loss_db < 3.6)
    assert [chip.errors for chip in antennas.chips] == [[]] * 3


def test_the_sweep_returns_its_antenna(workshop, tmp_path):
    radio = B210(Antennas(SETUP, lambda frequency: read_antenna(FOLDER / "antenna.s2p", frequency)))
    with workshop.window(radio, workshop.example("usrp/sweep.grc", tmp_path)) as window:
        window.wait_for(lambda _: (tmp_path / "swept.s2p").exists())
    found = skrf.Network(str(tmp_path / "swept.s2p"))
    truth = skrf.Network(str(FOLDER / "antenna.s2p")).interpolate(found.frequency).s
    misses = [abs(found.s * [[1, sign], [sign, 1]] - truth).max(axis=(1, 2)) for sign in (1, -1)]
    assert len(found.f) == 26 and np.min(misses, axis=0).max() < 0.02
    check_left_as_found(radio)


@pytest.mark.parametrize("role", ["receive", "loopback"])
def test_the_script_measures_with_its_oscillator_aside_and_no_tracking(workshop, role):
    radio = B210(Antennas(SETUP, lambda _: Z))
    options = "--device", USRP, "--lo-offset", "3e6", "--once"
    status, output = workshop.run(radio, FOLDER / "bench.py", role, *options)
    numbers = re.findall(r"(-?[\d.]+) *([+-] *[\d.]+) *j", output.split("ohms:")[-1])
    z = np.array([complex(float(a), float(b.replace(" ", ""))) for a, b in numbers[:4]])
    assert status == 0 and np.abs(z[[0, 3]] - Z.diagonal()).max() < 0.05 * np.abs(Z).max(), output
    assert (radio.setting("RF"), radio.frequency()) == (2.453e9, 2.45e9)
    check_tracking_off(radio)
    check_left_as_found(radio)


def test_the_script_transmits(workshop):
    options = "--device", USRP, "--tx-gain", "7", "--seconds", "0.5"
    status, output = workshop.run(radio := B210(None), FOLDER / "bench.py", "transmit", *options)
    assert status == 0 and radio.gain_db(TX) == 7 and abs(np.hstack(radio.sent)).max() > 0.2, output


def test_the_script_refuses_what_would_hang_a_b210_before_it_opens_one(workshop, tmp_path):
    text = (FOLDER / "setup.yaml").read_text()
    (tmp_path / "setup.yaml").write_text(text.replace("tx_antennas: 2", "tx_antennas: 1"))
    options = "--device", USRP, "--setup", tmp_path / "setup.yaml"
    status, output = workshop.run(radio := B210(None), FOLDER / "bench.py", "loopback", *options)
    assert status == 2 and "B210 cannot run 2 receive and 1 transmit" in output
    assert radio.history == []
