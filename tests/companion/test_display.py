# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Display: its figures, its words and its picture."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pmt
import pytest
import skrf
from gnuradio import antmatch
from gnuradio.antmatch.blocks.display import history, words
from gnuradio.antmatch.blocks.display.style import PORT_COLORS
from gnuradio.antmatch.blocks.match_display import MAX_BACKLOG
from gnuradio.antmatch.blocks.protocol.codec import encode
from gnuradio.antmatch.blocks.protocol.matching import MatchStatus, Truth
from gnuradio.antmatch.blocks.protocol.messages import LoadsMessage, LockStatus, encode_estimate
from gnuradio.antmatch.circuit.networks import Load, pack_loads
from gnuradio.antmatch.estimation.advice import ADVICE
from gnuradio.antmatch.estimation.band import band_of
from gnuradio.antmatch.estimation.result import Estimate
from gnuradio.antmatch.receiver.ambient import AmbientFrontEnd
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QFileDialog, QMessageBox

Z = np.array([[73 + 42j, -12 - 30j], [-12 - 30j, 40 - 15j]])
WIRE = Load.ideal(50 * np.eye(2))


def good(z=Z, variance=1e-5, **values):
    covariance = variance * np.eye(len(z) * (len(z) + 1))
    return Estimate("ok", z=z, s_covariance=covariance, **values)


def post(display, **messages):
    for port, message in messages.items():
        value = encode_estimate(message) if port == "estimate" else encode(message)
        display.msg_handlers[pmt.intern(port)](value)


def test_return_loss_and_coupling_agree_with_scikit_rf():
    z_load = np.array([60 - 20j, 35 + 10j])
    reading = history.measure(good(), Load.ideal(np.diag(z_load)), 0.0)
    s = np.abs(skrf.network.z2s(Z[None], z_load[None], s_def="power")[0])
    np.testing.assert_allclose(reading.return_loss_db, -20 * np.log10(np.diag(s)))
    assert reading.coupling_db == pytest.approx(20 * np.log10(s[0, 1]))
    assert reading.mismatch_loss_db == pytest.approx(-10 * np.log10(1 - np.sum(s**2) / 2))


def test_a_curve_is_shown_with_its_resonance_and_bandwidth(qt):
    hertz = np.linspace(99e6, 101e6, 41)
    points = [good(np.array([[50 + 1j * (f - 1e8) / 1e4]]), frequency_hz=f) for f in hertz]
    display = antmatch.match_display(antmatch.make_setup(rx_antennas=1))
    panel = display.widget()
    post(display, estimate=points[20])
    panel.refresh()
    assert panel.curves.isHidden() and "100 MHz" in panel.details.text()
    post(display, estimate=replace(points[20], band=band_of(points)))
    panel.refresh()
    assert (
        "VSWR 1.00 at 100 MHz; 2:1 bandwidth 707 kHz" in panel.curves.text.text()
    )  # 2 * 50 / sqrt(2)
    picture = panel.grab().toImage().copy(panel.curves.geometry())
    pixels = (picture.pixelColor(x, y) for x in range(picture.width()) for y in range(300))
    assert sum(pixel.blue() > pixel.red() + 60 for pixel in pixels) > 200


def curve_of(shift_hz=0.0):
    hertz = np.linspace(99e6, 101e6, 41)
    z = [Z + 1j * (f - 1e8 - shift_hz) / 1e4 * np.eye(2) for f in hertz]
    points = [good(each, frequency_hz=f) for each, f in zip(z, hertz, strict=True)]
    return replace(points[20], band=band_of(points))


def test_a_click_sets_a_marker_with_scikit_rfs_values_and_another_removes_it(qt):
    display = antmatch.match_display(antmatch.make_setup())
    panel = display.widget()
    post(display, estimate=curve_of())
    panel.refresh()
    panel.grab()
    chart = panel.curves.charts[2]
    middle = chart._area().center().toPoint()
    QTest.mouseClick(chart, Qt.LeftButton, pos=middle)
    network = curve_of().to_network()["100mhz"]
    text = panel.curves.text.text()
    assert "Marker 1: 100 MHz" in text and f"VSWR {network.s_vswr[0, 1, 1]:.2f}" in text
    assert f"return loss {-network.s_db[0, 0, 0]:.1f} dB" in text
    assert f"S21 −{-network.s_db[0, 1, 0]:.1f} dB" in text
    QTest.mouseClick(chart, Qt.LeftButton, pos=middle)
    assert "Marker" not in panel.curves.text.text()


def test_the_buttons_keep_a_reference_and_save_what_is_shown(qt, tmp_path, monkeypatch):
    display = antmatch.match_display(antmatch.make_setup())
    panel, warnings = display.widget(), []
    assert not panel.buttons.save_touchstone.isEnabled()
    post(display, estimate=curve_of())
    panel.refresh()
    panel.buttons.keep.click()
    post(display, estimate=(trimmed := curve_of(3e5)))
    panel.refresh()
    assert f"VSWR {trimmed.vswr[0]:.2f}" in panel.readout.text()
    assert f"reference VSWR {curve_of().vswr[0]:.2f}" in panel.readout.text()
    names = (str(tmp_path / name) for name in ("a.s2p", "a.png", "b.s1p", "none/b.png"))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (next(names), ""))
    monkeypatch.setattr(QMessageBox, "warning", lambda *arguments: warnings.append(arguments[2]))
    for button in (panel.buttons.save_touchstone, panel.buttons.save_picture) * 2:
        button.click()
    np.testing.assert_allclose(skrf.Network(tmp_path / "a.s2p").z, trimmed.band.z, atol=1e-8)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(warnings) == 2 and len(list(tmp_path.iterdir())) == 2


def test_a_matched_loop_headlines_the_vswr_into_its_tuner(qt):
    display = antmatch.match_display(antmatch.make_setup())
    panel = display.widget()
    post(
        display,
        loads=LoadsMessage(1, pack_loads([Load.ideal(Z.conj())] * 2)),
        estimate=good(epoch=1),
    )
    panel.refresh()
    assert panel.readout.text().count("VSWR 1.02") == 2
    assert f"unmatched VSWR {good().vswr[0]:.2f}" in panel.details.text()


def test_the_ellipse_holds_95_percent_of_the_errors():
    from matplotlib.path import Path

    rng = np.random.default_rng(0)
    root = 0.003 * rng.standard_normal((6, 6))
    estimate = Estimate("ok", z=Z, s_covariance=root @ root.T)
    drawn = skrf.network.z2s(estimate.draw(rng, 5000), 50)[:, 1, 1]
    outline = Path(estimate.outline(1).view(float).reshape(-1, 2))
    assert 0.935 < outline.contains_points(np.c_[drawn.real, drawn.imag]).mean() < 0.965


def test_the_history_is_bounded_and_keeps_a_brief_detuning():
    notes = history.History(sample_rate=1000, span=1.0, load=WIRE)
    for sample in range(2500):
        notes.add(good(Z + 300j * np.eye(2) * (sample == 2001), sample=sample))
    readings = notes.view().readings
    assert 0.9 * history.BINS < len(readings) <= history.BINS + 1
    assert readings[-1].time - readings[0].time <= 1
    assert [r.time for r in readings if r.mismatch_loss_db > 5] == [2.001]


def test_an_estimate_is_judged_against_the_load_it_was_made_under():
    notes = history.History(sample_rate=1, span=10, load=WIRE)
    notes.set_load(Load.ideal(Z.conj()), epoch=1)
    for sample, epoch in enumerate((0, 1, 7)):
        notes.add(good(sample=sample, epoch=epoch))
    before, after = notes.view().readings
    assert before.mismatch_loss_db > 0.5 and after.mismatch_loss_db < 1e-9
    assert notes.view().load is None


def test_an_amplifier_in_the_load_does_not_hide_the_mismatch():
    losses = []
    for gain in (1, 10):
        notes = history.History(sample_rate=1, span=10, load=Load(WIRE.gamma, gain * WIRE.transfer))
        notes.add(good())
        losses.append(notes.view().readings[0].mismatch_loss_db)
    assert losses[1] == pytest.approx(losses[0]) and losses[0] > 0.5


def test_a_backlog_is_cleared_in_one_call_and_the_newest_estimate_survives():
    display = antmatch.match_display(antmatch.make_setup())
    port = pmt.intern("estimate")
    for sample in range(1000):
        display._post(port, encode_estimate(good(sample=sample)))
    calls = 0
    while display.nmsgs(port):
        display.msg_handlers[port](display.delete_head_nowait(port))
        calls += 1
    assert calls == MAX_BACKLOG + 1
    assert display._history.view().estimate.sample == 999


def test_the_status_is_given_in_words(qt):
    display = antmatch.match_display(antmatch.make_setup(), title="<i>Roof</i>")
    panel = display.widget()

    def shown(**messages):
        post(display, **messages)
        panel.refresh()
        return panel.headline.text() + panel.details.text()

    assert "&lt;i&gt;Roof" in shown() and "Waiting" in shown()
    assert "Searching" in shown(lock=LockStatus(False))
    assert ADVICE["low-rank"] in shown(lock=LockStatus(True), estimate=Estimate("low-rank"))
    text = shown(estimate=good(snr_db=17.04), status=MatchStatus("hold", "Held.", retunes=3))
    assert all(part in text for part in ("Locked", "good", "17.0 dB", "Held.", "Retunes: 3"))
    assert "73.00 + j42.00 Ω" in panel.table.text()
    assert "out of date" in shown(lock=LockStatus(False))
    assert "73.00" not in panel.table.text()


def test_a_stream_that_has_stopped_is_not_shown_as_good(monkeypatch):
    notes = history.History(sample_rate=1, span=10, load=WIRE)

    def headline_at(seconds):
        monkeypatch.setattr(history, "monotonic", lambda: seconds)
        return words.headline(notes.view())

    for seconds in (0, 2, 4):
        headline_at(seconds)
        notes.add(good())
    assert headline_at(11) == "Estimate is good"
    assert headline_at(13) == "No news from the estimator for 9 s"


def test_an_impedance_has_the_decimals_that_its_error_allows():
    assert words.ohms(73.1234 - 42.5678j, 0.034) == "73.123 − j42.568 Ω  ± 0.034"
    assert words.ohms(731.234 + 4.2j, 25.0) == "731 + j4 Ω  ± 25"


@pytest.mark.parametrize("ports", [1, 2, 8])
def test_each_port_is_drawn_where_a_smith_chart_has_it(qt, ports):
    setup = antmatch.make_setup(rx_antennas=ports, frame={"tx_antennas": 8})
    reflections = 0.6 * np.exp(1j * (0.5 + 0.75 * np.arange(ports)))
    z = np.diag(50 * (1 + reflections) / (1 - reflections))
    display = antmatch.match_display(setup)
    loads = pack_loads([Load.ideal(z.conj())] * 2)
    post(display, loads=LoadsMessage(1, loads), truth=Truth(0, 50 * np.eye(ports), z, 0.0))
    for sample in (0, 100_000):
        post(display, estimate=good(z, sample=sample, epoch=1))
    panel = display.widget()
    panel.grab()
    image = panel.smith.grab().toImage()

    centre, radius = (
        panel.smith.position(0),
        (panel.smith.position(1) - panel.smith.position(0)).x(),
    )
    for color, reflection in zip(PORT_COLORS, reflections, strict=False):
        x, y = centre.x() + radius * reflection.real, centre.y() - radius * reflection.imag
        assert image.pixelColor(int(x), int(y)).name() == color
        # The matched load's square surrounds the dot.
        assert min(image.pixelColor(int(x) + dx, int(y)).lightness() for dx in range(7, 11)) < 200


def test_a_widget_without_an_application_is_refused_rather_than_aborting():
    code = "from gnuradio import antmatch as a; a.match_display(a.make_setup()).widget()"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 1 and "needs a QApplication" in result.stderr


def test_a_link_without_training_is_not_told_to_check_its_transmitter():
    notes = history.History(sample_rate=1, span=10, load=WIRE, front_end=AmbientFrontEnd)
    notes.update(locked=False)
    assert "No switching is seen" in words.details(notes.view())
