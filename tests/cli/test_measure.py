# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch measure`` on its simulator, and its analyser on a band that scikit-rf builds."""

import csv
import gc
import json
from datetime import timedelta

import numpy as np
import pytest
import skrf
from gnuradio.antmatch import impedance_estimator, make_setup
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.cli.measure.analyser import Analyser, tunings
from gnuradio.antmatch.cli.measure.watch import Watch
from gnuradio.antmatch.files.estimate_log import EstimateLog
from gnuradio.antmatch.files.setup import save_setup
from support.virtual.fm_band import FmBand, PlainDongle, dipole

SIM = ["measure", "--radio", "sim"]
TEE = make_setup(probe="tee", frequency=98e6, receiver={"z": 75, "tolerance": 0.1})


def s_of(band):
    return skrf.network.z2s(np.array(band["z"]["re"]) + 1j * np.array(band["z"]["im"]))


def test_a_stored_calibration_is_found_and_the_recording_replays(
    antmatch_command, shared, tmp_path
):
    antenna = shared / "data/antennas/A-NS_AntennaImpedance_062222.s1p"
    command = [*SIM, "--probe", "tee", "--from", "121MHz", "--to", "124MHz", "--antenna", antenna]

    def run(*words):
        result = antmatch_command(*words, "--json", cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def error(found):
        truth = skrf.Network(antenna).interpolate(
            skrf.Frequency.from_f(found["band"]["frequency_hz"], unit="Hz")
        )
        return np.abs(s_of(found["band"]) - truth.s).max()

    before, saved, after = run(*command), run(*command, "--calibrate"), run(*command, "--record")
    assert (before["calibration"], after["calibration"]) == (None, saved["calibration"])
    assert error(after) < 0.03 < 0.1 < error(before)
    assert (before["touchstone"], after["touchstone"]) == ("antenna.s1p", "antenna-2.s1p")
    assert 121e6 <= after["band"]["frequency_hz"][0] < after["band"]["frequency_hz"][-1] <= 124e6
    assert error(run("estimate", "--band", "--setup", "antenna-2.yml", after["recording"])) < 0.03


def test_a_training_gives_the_matrix_of_two_antennas(antmatch_command, shared, tmp_path):
    antenna = shared / "data/antennas/LWA1_9_11.Nov.2022.19.20.s2p"
    loads = {"probe": {"circuit": [{"series": "300 ohm"}]}}
    save_setup({"frequency": 122e6, "loads": loads, "tolerance": 0}, tmp_path / "link.yml")
    words = "--setup", "link.yml", "--from", "121.5e6", "--to", "122.5e6", "--dwell", "40ms"
    result = antmatch_command(*SIM, *words, "--antenna", antenna, "--json", cwd=tmp_path)
    band = json.loads(result.stdout)["band"]
    truth = skrf.Network(antenna).interpolate(
        skrf.Frequency.from_f(band["frequency_hz"], unit="Hz")
    )
    errors = np.abs(skrf.network.s2z(s_of(band)) - truth.z)
    assert len(truth) > 20 and np.all(errors < np.minimum(4 * np.array(band["z_total_std"]), 5))
    assert skrf.Network(tmp_path / "antenna.s2p").nports == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--probe tee", "needs a range"),
        ("--probe tee --from 98e6", "both --from and --to"),
        ("--probe tee --from 108MHz --to 88MHz", "must rise"),
        ("--probe tee --from 88 --to 108", "have a unit"),
        ("--probe tee --from 1GHz --to 1.15GHz", "made for"),
        ("--probe tee --band fm --dwell 1e9", "--dwell"),
        ("--probe tee --band fm --hours 1", "goes with --watch"),
        ("--probe tee --band fm --watch 0", "--watch must be"),
        ("--probe tee --band fm --calibrate open", "not an impedance"),
        ("--probe tee --band fm --out missing/antenna", "no folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*SIM, *words.split()]) == 2 and cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_tunings_leave_nothing_beyond_the_usable_band():
    centres = np.array(tunings(TEE, 88e6, 108e6))
    distances = np.abs(np.linspace(88e6, 108e6, 2001)[:, None] - centres).min(axis=1)
    assert distances.max() < 0.365 * TEE.sample_rate and len(centres) == 12


def strongest_of(air):
    return float(air.stations[air._levels.argmax()])


def test_a_repeat_at_a_lower_gain_exposes_an_input_that_changes_with_the_gain():
    class Changing(PlainDongle):
        def capture(self, frequency, gain_db, count):
            self.air._radio = np.full(30, 0.2 if gain_db < 20 else 0.35)
            return super().capture(frequency, gain_db, count)

    shots = []
    for kind in (PlainDongle, Changing):
        radio = kind(FmBand(1))
        shots.append(Analyser(radio, TEE, {}, 22, 0.25).measure(97e6))
    steady, changing = (shot.point.estimate for shot in shots)
    assert [shot.gain_db for shot in shots] == [22, 16]
    assert "gain" not in steady.budget and "gain" in changing.budget
    assert "22 dB of gain differed" in changing.message


def test_the_gain_goes_down_until_the_radio_does_not_compress():
    radio = PlainDongle(air := FmBand(1))
    air.compression, air._radio = 0.25, np.full(30, 0.2)
    shot = Analyser(radio, TEE, {}, 22, 0.25).measure(strongest_of(air) - 2e5)
    estimate = shot.point.estimate
    assert shot.gain_db < 22 and estimate.ok
    assert abs(estimate.s.item() - dipole(estimate.frequency_hz)) < 0.1


@pytest.mark.parametrize(
    ("mishap", "news"),
    [
        (lambda air: setattr(air, "source", lambda f: dipole(f) + 0.1), "has changed by"),
        (lambda air: setattr(air, "attenuation_db", 80), "no estimate"),
    ],
    ids=["ice", "broken connector"],
)
def test_a_watch_reports_a_change_once(tmp_path, mishap, news):
    class Unlucky(PlainDongle):
        def wait(self, seconds):
            super().wait(seconds)
            if self.time - start >= timedelta(hours=4):
                mishap(self.air)

    radio = Unlucky(FmBand(1))
    start, frequency = radio.time, strongest_of(radio.air) - 2e5
    analyser = Analyser(radio, TEE, {}, 22, 0.15)
    watch = Watch(analyser, frequency, analyser.measure(frequency).point.estimate)
    lines = list(watch.run(EstimateLog(tmp_path / "log.csv"), 3600, 8))
    assert len(lines) == 1 and news in lines[0]
    with open(tmp_path / "log.csv") as log:
        assert [row["time"][11:16] for row in csv.DictReader(log)] == [f"0{h}:00" for h in range(8)]


def test_a_watch_keeps_no_blocks_of_earlier_measurements():
    setup = make_setup(probe="tee", frequency=97e6)
    analyser = Analyser(PlainDongle(FmBand(1)), setup, {}, 22, 0.1)
    gc.disable()
    try:
        for _ in range(5):
            analyser.shoot(setup, 22)
        assert sum(type(each) is impedance_estimator for each in gc.get_objects()) <= 2
    finally:
        gc.enable()
