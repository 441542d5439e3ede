# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch waveform``."""

import json

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr
from gnuradio.antmatch import load_setup, training_inserter
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.files.setup import save_setup

pytestmark = pytest.mark.hardware


@pytest.fixture
def waveform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_setup({"frame": {"period": 700}}, "setup.yaml")
    return lambda *args: main(["waveform", "--setup", "setup.yaml", *args])


def beacon(frames, peak=0.7):
    """What the Training Inserter sends."""
    setup = load_setup("setup.yaml")
    graph, source = gr.top_block(), training_inserter(setup, beacon=True)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), blocks.head(8, frames * 700), sink)
    graph.run()
    samples = np.array([sink.data() for sink in sinks])
    return samples * peak / np.abs(samples).max()


def pairs(values):
    return values.reshape(-1, 2) @ [1, 1j]


@pytest.mark.parametrize(
    ("suffix", "flags", "read"),
    [
        ("cf32", [], lambda name: np.fromfile(name, "<c8")),
        ("sc16", [], lambda name: pairs(np.fromfile(name, "<i2")) / 2**15),
        ("bin", ["--datatype", "ci16_be"], lambda name: pairs(np.fromfile(name, ">i2")) / 2**15),
        ("csv", [], lambda name: pairs(np.loadtxt(name, delimiter=","))),
    ],
)
def test_each_antennas_file_holds_what_the_inserter_sends(waveform, suffix, flags, read):
    assert waveform("--out", f"w.{suffix}", "--frames", "3", *flags) == 0
    np.testing.assert_allclose([read(f"w-tx{n}.{suffix}") for n in (0, 1)], beacon(3), atol=3e-5)


def test_sigmf_holds_all_antennas(waveform, antmatch_command):
    flags = ("--out", "w", "--frames", 100, "--peak", 0.5, "--json")
    report = json.loads(antmatch_command("waveform", "--setup", "setup.yaml", *flags).stdout)
    assert (report["files"], report["samples"]) == (["w.sigmf-meta", "w.sigmf-data"], 70_000)
    recording = sigmf.sigmffile.fromfile("w.sigmf-meta")
    assert recording.get_global_field("core:sample_rate") == 1e6
    samples = recording.read_samples().T
    np.testing.assert_allclose(samples, beacon(100, 0.5), atol=1e-6)
    level = 10 * np.log10(np.mean(np.abs(samples[:, 8:40]) ** 2))
    assert report["training_dbfs"] == pytest.approx(level, abs=0.01)


def test_qpsk_payload_has_the_trainings_power(waveform):
    assert waveform("--out", "w.cf32", "--payload", "qpsk") == 0
    samples = np.fromfile("w-tx1.cf32", "<c8")
    np.testing.assert_allclose(samples[:160], beacon(1)[1, :160], atol=1e-6)
    np.testing.assert_allclose(abs(samples[160:]) ** 2, np.mean(abs(samples[8:40]) ** 2), rtol=1e-5)
    assert len(set(samples[160:])) == 4


def test_files_are_replaced_only_on_request(waveform, tmp_path):
    (tmp_path / "w-tx1.cf32").write_text("mine")
    assert waveform("--out", "w.cf32") == 2
    assert (tmp_path / "w-tx1.cf32").read_text() == "mine"
    assert waveform("--out", "w.cf32", "--force") == 0
    assert (tmp_path / "w-tx1.cf32").stat().st_size == 700 * 8


def test_the_setup_file_is_never_replaced(waveform):
    save_setup({"rx_antennas": 1, "frame": {"tx_antennas": 1}}, "setup.yaml")
    assert waveform("--out", "setup.yaml", "--datatype", "cf32", "--force") == 2
    assert load_setup("setup.yaml").rx_antennas == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out", "w.mp3"], "names no format"),
        (["--out", "."], "is a folder"),
        (["--out", "missing/w.csv"], "no folder missing"),
        (["--out", "missing/w"], "no folder missing"),
        (["--out", "w.csv", "--datatype", "ci16"], "no sample type"),
        (["--out", "w", "--datatype", "rf32"], "are real"),
        (["--out", "w", "--frames", "0"], "--frames"),
        (["--out", "w", "--frames", "1000000000"], "--frames"),
        (["--out", "w", "--peak", "nan"], "--peak"),
        (["--out", "w", "--seed", "-1"], "--seed"),
    ],
)
def test_bad_arguments_leave_nothing_behind(waveform, tmp_path, capsys, flags, cause):
    assert waveform(*flags) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["setup.yaml"]
