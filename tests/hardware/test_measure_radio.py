# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch measure`` on the real gr-soapy, with a virtual RTL-SDR under it."""

import json
import signal

import numpy as np
import pytest
import skrf
from gnuradio.antmatch.files.touchstone.curve import read_curve
from support.virtual.dongles import RtlSdr
from support.virtual.flowgraph import DRIVER
from support.virtual.fm_band import FmBand, two_commands

pytestmark = pytest.mark.hardware

MEASURE = ["measure", "--radio", DRIVER, "--probe", "tee", "--json"]


def dongle(kind=RtlSdr):
    radio = kind(FmBand(1))
    radio.backlog = 2
    return radio


def test_two_commands_give_a_calibrated_curve_of_the_fm_band(workshop, tmp_path):
    has_point, errors, seconds = two_commands(workshop, tmp_path, seed=5)
    assert has_point.mean() >= 0.9 and np.sqrt(np.mean(errors**2)) < 0.02 and seconds < 20
    assert np.all(errors < 3 * read_curve(tmp_path / "antenna.s1p")[0].s_total_std.ravel())
    assert (tmp_path / "antenna.png").stat().st_size > 20_000


def test_an_antenna_is_not_taken_for_the_attenuator(workshop, tmp_path):
    command = [*MEASURE, "--from", "98e6", "--to", "99e6", "--calibrate"]
    status, output, _ = workshop.converse(dongle(), command, tmp_path)
    assert status == 3 and "attenuator is missing" in json.loads(output)["message"]
    assert not list(tmp_path.rglob("*.yml"))


@pytest.mark.parametrize("mishap", ["interrupted", "cut short"])
def test_ctrl_c_or_an_unplugged_radio_keeps_what_was_measured(workshop, tmp_path, mishap):
    class Unlucky(RtlSdr):
        def on_open(self, *arguments):
            super().on_open(*arguments)
            if self.frequency() > 90e6 and self.is_plugged_in:
                self.is_plugged_in = False
                if mishap == "interrupted":
                    workshop.process.send_signal(signal.SIGINT)

    command = [*MEASURE, "--band", "fm", "--gain", "20", "--record"]
    status, output, errors = workshop.converse(dongle(Unlucky), command, tmp_path)
    found = json.loads(output)
    assert status == 0 and not found["complete"] and mishap in errors
    saved = skrf.Network(tmp_path / found["touchstone"]).f
    assert len(saved) >= 2 and saved == pytest.approx(found["band"]["frequency_hz"])
    assert (tmp_path / "antenna.sigmf-data").stat().st_size


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--radio", "driver=antmatch_absent", "--band", "fm"], "soapysdr-module-antmatch_absent"),
        (["--band", "40m"], "tunes from 24 to 1764 MHz"),
    ],
)
def test_what_the_radio_cannot_do_is_named(workshop, tmp_path, words, cause):
    status, output, _ = workshop.converse(dongle(), [*MEASURE, *words], tmp_path)
    assert status == 2 and cause in json.loads(output)["message"]
