# SPDX-License-Identifier: GPL-3.0-or-later
import fcntl
import json
import os
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.arrays import complex_normal
from gnuradio.antmatch.blocks import playback
from gnuradio.antmatch.circuit.waves import s_to_z
from gnuradio.antmatch.cli.estimate import command
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.files.recording import RecordingWriter
from gnuradio.antmatch.files.setup import save_setup
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from scipy.io import wavfile
from skrf.io.touchstone import Touchstone

pytestmark = pytest.mark.timeout(120)

Z = np.array([[70 + 12j, 20 - 9j], [20 - 9j, 41 - 30j]])
GOOD = ["paper", "field-solver", "measured", "offsets", "chains", "network", "static", "faults"]
GOOD += ["everything", "one-port", "four-ports"]
REFUSED = {"refuse-noise": "no-signal", "refuse-stuck": "switch-stuck", "refuse-rank": "low-rank"}


def impedance(result):
    return np.array(result["z"]["re"]) + 1j * np.array(result["z"]["im"])


def error(z, truth=Z):
    return np.linalg.norm(z - truth) / np.linalg.norm(truth)


def scene(z=Z, frames=150):
    impairments = Impairments(delay=137, level=0.1)
    return Scene(antmatch.make_setup(), z, 25, impairments=impairments).frames(frames).samples


@pytest.fixture(scope="module")
def samples():
    return scene()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in this process and in a scratch folder that holds link.yml."""
    monkeypatch.chdir(tmp_path)
    save_setup({}, "link.yml")

    def run(*arguments):
        results = []
        monkeypatch.setattr(command, "report", lambda e, *_: results.append(e) or report(e, *_))
        status = main(["estimate", "--setup", "link.yml", *arguments])
        captured = capsys.readouterr()
        return status, results[0] if results else None, captured.out + captured.err

    report = command.report
    return run


def save(samples, frequency=2.1e9, **keys):
    with RecordingWriter("rx", 2, 1e6, frequency, **keys) as writer:
        writer.write(samples)


@pytest.mark.parametrize("name", [*GOOD, *REFUSED])
def test_recordings_with_a_known_answer(shared, antmatch_command, name):
    folder = shared / "recordings" / name
    start = ["--start", 0] * (name == "paper")
    process = antmatch_command(
        "estimate", folder / "rx.sigmf-meta", "--setup", folder / "setup.yml", "--json", *start
    )
    result, truth = json.loads(process.stdout), json.loads((folder / "truth.json").read_text())
    if name in REFUSED:
        assert (process.returncode, result["status"], result["z"]) == (3, REFUSED[name], None)
        assert result["message"] in process.stderr
        return
    assert (process.returncode, result["status"]) == (0, "ok")
    z, z_true = impedance(result), impedance(truth)
    if antmatch.load_setup(folder / "setup.yml").unknown_chains:
        z = min(z, z * [[1, -1], [-1, 1]], key=lambda candidate: error(candidate, z_true))
    assert error(z, z_true) < truth["tolerance"]
    assert (np.abs(z - z_true) < 6 * np.array(result["z_std"])).all()
    assert result["cfo_hz"] == pytest.approx(truth["cfo_hz"], abs=50)
    assert (result["frames_rejected"] >= 5) == (name in ("faults", "everything"))


def test_bad_input_is_still_one_json_object(antmatch_command, tmp_path):
    process = antmatch_command("estimate", "rx", "--setup", "absent.yml", "--json", cwd=tmp_path)
    assert (process.returncode, json.loads(process.stdout)["status"]) == (2, "bad-input")


def test_report_and_exports(run, samples, tmp_path):
    save(samples)
    status, estimate, text = run(
        "rx", "--touchstone", "a.s2p", "--plot", "a.png", "--log", "a.jsonl"
    )
    assert status == 0 and error(estimate.z) < 0.02
    assert f"{estimate.z[0, 0].real:.2f}" in text and "2.1 GHz" in text
    saved = Touchstone("a.s2p")
    np.testing.assert_allclose(s_to_z(saved.s[0]), estimate.z)
    assert saved.f == [2.1e9]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert error(impedance(json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1]))) < 0.03


def test_raw_files_give_the_same_estimate(run, samples):
    save(samples)
    samples.T.tofile("both.dat")
    samples[0].tofile("one.dat")
    samples[1].tofile("two.dat")
    z = [run(*names)[1].z for names in (["rx"], ["both.dat"], ["one.dat", "two.dat"])]
    np.testing.assert_array_equal(z[1:], [z[0], z[0]])


def test_method_window_and_start(run, samples):
    save(samples)
    ml, paper = (run("rx", "--method", method)[1] for method in ("ml", "paper"))
    assert 0 < error(paper.z, ml.z) < 0.03
    assert run("rx", "--window", "40")[1].frames_used <= 40 < ml.frames_used
    assert run("rx", "--start", "137")[1].frames_used == 150


def test_frames_with_nan_are_dropped(run, samples):
    damaged = samples.copy()
    damaged[1, 137 + 60 + 400 * np.arange(20, 120, 10)] = np.nan
    damaged[0, [5, 137 + 300, 137 + 400 * 55 + 300]] = np.inf
    save(damaged)
    estimate = run("rx")[1]
    assert error(estimate.z) < 0.02 and estimate.frames_used in range(125, 141)


def test_nothing_but_nan(run, samples, tmp_path):
    save(samples * np.nan)
    status, _, text = run("rx", "--touchstone", "a.s2p")
    assert status == 3 and "NaN" in text and not (tmp_path / "a.s2p").exists()


def test_clipped_integer_frames_are_dropped(run, samples):
    loud = samples.copy()
    loud[:, 400 * 50 : 400 * 70] *= 40
    save(loud, datatype="ci16_le")
    estimate = run("rx")[1]
    assert error(estimate.z) < 0.02 and estimate.frames_rejected >= 20


def test_the_estimate_is_of_the_setups_frequency(run, samples):
    other = scene(Z * 2)
    with RecordingWriter("rx", 2, 1e6) as writer:
        for frequency, stretch in ((9e8, other), (2.1e9, samples), (9e8, other)):
            writer.start_capture(frequency=frequency)
            writer.write(stretch)
    _, estimate, text = run("rx")
    assert error(estimate.z) < 0.02 and "from 120000 on are left out" in text
    save(samples, 70e6)
    status, _, text = run("rx")
    assert status == 2 and "70 MHz" in text
    assert run("rx", "--any-frequency")[0] == 0


def test_a_wrong_checksum(run, samples, tmp_path):
    save(samples)
    meta = tmp_path / "rx.sigmf-meta"
    meta.write_text(
        meta.read_text().replace('"core:version"', '"core:sha512": "0", "core:version"')
    )
    for arguments, expected in (([], 0), (["--verify"], 2)):
        status, _, text = run("rx", *arguments)
        assert status == expected and "core:sha512" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "-1"], "from 0 to 59999"),
        (["--start", "60000"], "from 0 to 59999"),
        (["--window", "-1"], "window"),
        (["--clip-level", "nan"], "clip"),
        (["--touchstone", "a.s1p"], ".s2p"),
        (["--touchstone", "absent/a.s2p"], "existing folder"),
        (["--plot", "a.docx"], ".png"),
        (["--log", "a.txt"], ".csv"),
    ],
)
def test_bad_arguments(run, samples, arguments, cause):
    save(samples)
    status, _, text = run("rx", *arguments)
    assert status == 2 and cause in text


def test_an_input_is_not_overwritten(run, samples, tmp_path):
    wire = "# GHz S RI R 50\n2.1 0 0 1 0 1 0 0 0\n"
    (tmp_path / "wire.s2p").write_text(wire)
    save_setup({"loads": {"receive": {"touchstone": ["wire.s2p"] * 2}}}, "link.yml")
    save(samples)
    status, _, text = run("rx", "--touchstone", "./wire.s2p")
    assert status == 2 and "is an input" in text
    assert (tmp_path / "wire.s2p").read_text() == wire


def test_the_transmitter_may_come_and_go(run, samples):
    silence = (complex_normal(np.random.default_rng(0), (2, 600_000)) * 0.005).astype(np.complex64)
    save(np.hstack([silence[:, :33_333], samples, silence]))
    assert error(run("rx")[1].z) < 0.02


def test_a_tuner_in_an_unknown_state_is_refused(run, samples):
    save_setup(
        {"tuner": {"driver": "kat500", "device": ["no-port", "nor-this"]}, "frequency": 14e6},
        "link.yml",
    )
    save(samples, 14e6)
    status, _, text = run("rx")
    assert status == 2 and "Recorder" in text


def test_a_closed_loop_replays_to_the_same_estimates(run, tmp_path):
    setup = antmatch.load_setup("link.yml")
    beacon = antmatch.training_inserter(setup, beacon=True)
    radio = antmatch.antenna_simulator(
        setup, Z, switch="ordered", lockstep=True, cfo_hz=900, overflows=[(70_050, 333)]
    )
    tagger = antmatch.load_switch_tagger(setup, switch="ordered", probe_every=2)
    estimator = antmatch.impedance_estimator(setup, window=50)
    controller = antmatch.match_controller(setup, delay=0.01)
    recorder = antmatch.recorder(setup, "rx")
    flowgraph = gr.top_block()
    for port in range(2):
        head = blocks.head(gr.sizeof_gr_complex, 200_000)
        flowgraph.connect((beacon, port), head, (radio, port))
        flowgraph.connect((radio, port), (tagger, port), (estimator, port))
        flowgraph.connect((tagger, port), (recorder, port))
    for sender, port, receiver in (
        (tagger, "switch", radio),
        (estimator, "progress", radio),
        (estimator, "estimate", controller),
        (estimator, "estimate", antmatch.estimate_logger("live.jsonl")),
        (controller, "loads", tagger),
        (controller, "tuner", radio),
    ):
        flowgraph.msg_connect(sender, port, receiver, port)
    flowgraph.run()

    _, last, _ = run("rx", "--window", "50", "--log", "replay.jsonl")
    live, replay = (
        [json.loads(line) | {"time": None} for line in (tmp_path / name).read_text().splitlines()]
        for name in ("live.jsonl", "replay.jsonl")
    )
    assert len(live) > 5 and live[-1]["epoch"] > 0
    assert replay == live
    np.testing.assert_array_equal(last.z, estimator.estimate().z)
    assert error(last.z) < 0.05

    top, searched = gr.top_block(), antmatch.impedance_estimator(setup)
    chain = antmatch.recording_source("rx", setup), antmatch.load_switch_tagger(setup), searched
    for port in range(2):
        top.connect(*((block, port) for block in chain))
    top.run()
    result = searched.estimate()
    assert result.epoch == last.epoch and (not result.ok or error(result.z) < 0.05)

    os.remove("rx.antmatch-frames")
    _, archived, _ = run(str(sigmf.fromfile("rx").archive("sent")), "--window", "50")
    np.testing.assert_array_equal(archived.z, last.z)


def test_a_long_recording_shows_progress_and_can_be_interrupted(tmp_path):
    save_setup({}, tmp_path / "link.yml")
    with (tmp_path / "silence.dat").open("wb") as file:
        file.truncate(1 << 38)  # A hole, which takes no space.
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    arguments = ["-m", "gnuradio.antmatch", "estimate", "silence.dat", "--setup", "link.yml"]
    process = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tmp_path,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"%|" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    finally:
        process.kill()
        os.close(screen)
        (tmp_path / "silence.dat").unlink()


def stamp(late):
    """Give the recording a capture for each of ``late``, stamped so many microseconds late."""
    path = Path("rx.sigmf-meta")
    meta = json.loads(path.read_text())
    meta["captures"] = [
        {"core:sample_start": n, "core:datetime": f"2025-01-01T00:00:00.{n + delay:06d}Z"}
        for n, delay in zip(range(0, 60000, 60000 // len(late)), late, strict=True)
    ]
    path.write_text(json.dumps(meta))


@pytest.mark.parametrize(
    "late",
    [np.random.default_rng(1).integers(0, 200, 60), range(0, 1020, 17), [0, 90]],
    ids=["jitter", "drift", "two stamps"],
)
def test_a_hosts_time_stamps_do_not_spoil_the_estimate(run, samples, late):
    save(samples)
    stamp(late)
    status, estimate, _ = run("rx")
    assert status == 0 and error(estimate.z) < 0.02


def test_a_refusal_names_the_guesses_about_the_file(run, samples):
    samples[0].astype(np.complex64).tofile("ch1.dat")
    status, _, text = run("ch1.dat")
    assert status == 3 and "ch1.dat was read as 2 interleaved channels" in text
    save(samples, 2.1002e9)
    np.zeros_like(samples, np.complex64).tofile("rx.sigmf-data")
    assert "200 kHz from the setup's frequency" in run("rx")[2]


def test_wav_files_a_channel(run, samples):
    names = [f"SDRSharp_{m}_2100000000Hz_IQ.wav" for m in (0, 1)]
    for name, row in zip(names, samples, strict=True):
        wavfile.write(name, 10**6, (np.c_[row.real, row.imag] * 2**14).astype("i2"))
    status, estimate, _ = run(*names)
    assert status == 0 and error(estimate.z) < 0.02
    save_setup({"frequency": 1e9}, "link.yml")
    status, _, text = run(*names)
    assert status == 2 and "2.1 GHz, was read from the file's name" in text


def test_an_archive_of_the_recorders_files_without_their_frames(run, samples):
    save(samples)
    setup, top = antmatch.make_setup(), gr.top_block()
    chain = antmatch.recording_source("rx", setup), antmatch.load_switch_tagger(setup)
    recorder = antmatch.recorder(setup, "saved")
    for m in (0, 1):
        top.connect(*((block, m) for block in (*chain, recorder)))
    top.run()
    os.remove("saved.antmatch-frames")
    file = sigmf.fromfile("saved")
    status, estimate, _ = run(str(file.archive("steady")))
    assert status == 0 and error(estimate.z) < 0.02

    file.set_global_field("antmatch:steady", False)
    path = str(file.archive("retuned"))
    status, _, text = run(path)
    assert status == 2 and "retuned.antmatch-frames" in text
    assert run(path, "--ignore-frames")[0] == 0


def test_samples_lost_under_a_hosts_jitter(run, samples):
    save(np.delete(samples, np.s_[30_000:33_123], axis=1))
    late = np.random.default_rng(2).integers(0, 200, 60) + 3123 * (np.arange(60) >= 30)
    stamp(late)
    status, estimate, _ = run("rx")
    assert status == 0 and error(estimate.z) < 0.02


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sinks_a_channel(run, samples, detached):
    kind = blocks.GR_FILE_FLOAT, True, 7000, pmt.make_dict(), detached
    for m, row in enumerate(samples):
        top = gr.top_block()
        sink = blocks.file_meta_sink(8, f"ch{m}.dat", 1e6, 1, *kind)
        top.connect(blocks.vector_source_c(row), sink)
        top.run()
        sink.close()
    status, estimate, _ = run("ch0.dat", "ch1.dat")
    assert status == 0 and error(estimate.z) < 0.02 and estimate.frames_used > 140


def test_sparse_frames_that_the_scheduler_cuts_give_what_the_blocks_give(run, monkeypatch):
    keys = {"frame": {"period": 9000}}
    setup = antmatch.make_setup(keys)
    save_setup(keys, "link.yml")
    save(Scene(setup, Z, 25, impairments=Impairments(delay=137, level=0.1)).frames(40).samples)
    estimator, graph = antmatch.impedance_estimator(setup, window=0), gr.top_block()
    chain = antmatch.recording_source("rx", setup), antmatch.load_switch_tagger(setup), estimator
    for channel in range(2):
        graph.connect(*((block, channel) for block in chain))
    graph.run()

    def in_pieces(*arguments, **options):
        tagger = antmatch.load_switch_tagger(*arguments, **options)
        tagger.set_max_noutput_items(setup.frame.length * 2 // 3)
        return tagger

    monkeypatch.setattr(playback, "load_switch_tagger", in_pieces)
    status, estimate, _ = run("rx")
    assert status == 0 and error(estimate.z) < 0.1
    assert estimate.frames_used == estimator.estimate().frames_used > 25
    assert np.allclose(estimate.z, estimator.estimate().z, rtol=1e-12)


@pytest.mark.parametrize("with_frames", [True, False])
def test_a_recording_of_the_earlier_default_training_keeps_its_result(run, tmp_path, with_frames):
    """Up to version 1.1 of the extension, a setup without ``training`` meant ``zadoff-chu``."""
    stated = antmatch.make_setup(frame={"training": "zadoff-chu"})
    top, chain = gr.top_block(), [antmatch.load_switch_tagger(stated)] * with_frames
    chain.append(antmatch.recorder(stated, "old"))
    for port, own in enumerate(Scene(stated, Z, 25).frames(100).samples):
        top.connect(blocks.vector_source_c(own), *((block, port) for block in chain))
    top.run()
    meta = json.loads((tmp_path / "old.sigmf-meta").read_text())
    del meta["global"]["antmatch:training"]
    meta["global"]["core:extensions"][0]["version"] = "1.1.0"
    (tmp_path / "old.sigmf-meta").write_text(json.dumps(meta))
    assert error(run("old")[1].z) < 0.02

    default, top = antmatch.make_setup(), gr.top_block()
    estimator = antmatch.impedance_estimator(default)
    source = antmatch.recording_source("old", default, frame_tags=with_frames)
    chain = [source, *[antmatch.load_switch_tagger(default)] * (not with_frames), estimator]
    for port in range(2):
        top.connect(*((block, port) for block in chain))
    top.run()
    assert error(estimator.estimate().z) < 0.02


def test_a_saved_matrix_keeps_the_caveat_on_its_signs(run, samples, tmp_path):
    save(samples)
    for chains, has_caveat in (("matched", False), ("unknown", True)):
        save_setup({"chains": chains, "tolerance": 0}, "link.yml")
        run("rx", "--touchstone", f"{chains}.s2p")
        assert ("opposite sign" in (tmp_path / f"{chains}.s2p").read_text()) == has_caveat
