# SPDX-License-Identifier: GPL-3.0-or-later
"""What becomes of a recording on a full disk, and in another program's archive."""

import json
import resource
from contextlib import contextmanager

import numpy as np
import pytest
import sigmf
from gnuradio.antmatch import Estimate, InputError
from gnuradio.antmatch.files.estimate_log import EstimateLog
from gnuradio.antmatch.files.recording import RecordingWriter, open_recording
from gnuradio.antmatch.files.recording.frames import FIELDS

SAMPLES = np.arange(3000, dtype=np.complex64).reshape(3, 1000)
PROBED = {**FIELDS, "probed": True, "loads": np.ones((2, 2, 3, 3), complex)}


@contextmanager
def disk_of(size):
    """A limit on a file's size ends a write as a full disk does."""
    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, old[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, old)


@pytest.mark.parametrize("full", ["sigmf-data", "sigmf-meta", "antmatch-frames"])
def test_a_full_disk_is_named_and_leaves_a_valid_recording(tmp_path, full):
    writer = RecordingWriter(tmp_path / "rx", 3, 1e6, 1e9, frames=True)
    with pytest.raises(InputError, match=rf"rx\.{full}: File too large"), disk_of(4096), writer:
        for n in range(1000):
            if full == "sigmf-meta":
                writer.start_capture(lost=5)
            if full == "antmatch-frames":
                writer.add_frame(n, {**PROBED, "loads": n * PROBED["loads"]})
            writer.write(SAMPLES[:, n : n + 1])
    recording, theirs = open_recording(tmp_path / "rx"), sigmf.fromfile(tmp_path / "rx")
    assert (recording.length, recording.warnings) == (n, []) and n > 3
    np.testing.assert_array_equal(theirs.read_samples().T, SAMPLES[:, :n])
    assert len(list(recording.frames())) == n * (full == "antmatch-frames")


def test_metadata_and_frames_that_end_anywhere_in_their_last_entry(tmp_path):
    with RecordingWriter(tmp_path / "rx", 3, 1e6, 1e9, frames=True) as writer:
        for n in range(2):
            writer.add_frame(500 * n, {**PROBED, "loads": np.full((1, 2, 1, 1), n + 1j), "lock": n})
            writer.write(SAMPLES[:, :500])
        writer.start_capture(lost=7)
        unfinished = writer.path.read_bytes()
    writer.path.write_bytes(unfinished)
    for suffix, last in ((".sigmf-meta", b",\n  {"), (".antmatch-frames", b'{"sample"')):
        path = tmp_path / f"rx{suffix}"
        whole = path.read_bytes()
        for end in range(whole.rindex(last), len(whole) + 1):
            path.write_bytes(whole[:end])
            recording = open_recording(tmp_path / "rx")
            assert (recording.length, next(recording.frames())[0]) == (1000, 0)
            assert len(list(recording.frames())) in (1, 2)


def archive(folder, second):
    """Archive a recording whose writer is never closed, as if it had been killed."""
    with RecordingWriter(folder / "rx", 3, 1e6, 1e9, frames=True) as writer:
        writer.add_frame(0, PROBED)
        writer.add_frame(400, PROBED | second)
        writer.write(SAMPLES)
        return sigmf.fromfile(folder / "rx").archive(folder / "renamed", overwrite=True)


@pytest.mark.parametrize(
    ("second", "steady"),
    [
        ({"cfo": 0.001, "lock": 1}, True),
        ({"epoch": 1}, False),
        ({"probed": False}, False),
        ({"loads": None}, False),
    ],
)
def test_an_archive_finds_its_frames_or_knows_whether_it_needs_them(tmp_path, second, steady):
    path = archive(tmp_path, second)
    assert [sample for sample, _ in open_recording(path).frames()] == [0, 400]
    (tmp_path / "rx.antmatch-frames").unlink()
    recording = open_recording(path)
    np.testing.assert_array_equal(next(recording.chunks()), SAMPLES)
    assert (recording.has_frames, not recording.frames_lost) == (False, steady)


def test_another_recordings_frames_are_not_taken(tmp_path):
    path = archive(tmp_path, {"epoch": 1})
    with RecordingWriter(tmp_path / "rx", 3, 1e6, frames=True) as writer:
        writer.add_frame(0, PROBED)
    (tmp_path / "rx.antmatch-frames").rename(tmp_path / "renamed.antmatch-frames")
    assert "another recording's" in open_recording(path).frames_lost


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_an_archive_alone_has_the_frames_of_a_closed_loop(tmp_path, suffix):
    frames = [(0, PROBED), (400, PROBED | {"epoch": 1, "loads": PROBED["loads"] / 3j})]
    with RecordingWriter(tmp_path / "rx", 3, 1e6, 1e9, frames=True) as writer:
        for sample, fields in frames:
            writer.add_frame(sample, fields | {"delay": 1, "probed": False})
            writer.write(SAMPLES[:, :400])
            assert "frames_copy" not in writer.path.read_text()  # It would be out of date.
            writer.pause()
        writer.start_capture(lost=3)
        writer.write(SAMPLES)
    saved = list(open_recording(writer.path).frames())
    (tmp_path / "rx.antmatch-frames").unlink()
    file = sigmf.fromfile(writer.path)
    file.validate()
    recording = open_recording(file.archive(tmp_path / f"sent{suffix}"))
    np.testing.assert_equal(list(recording.frames()), saved)
    assert (len(saved), [capture.index for capture in recording.captures]) == (2, [0, 803])


@pytest.mark.parametrize("copy", ["eAE=", "not Base64", "\u00e9", "AAAA"])
def test_a_damaged_copy_of_the_frames(tmp_path, copy):
    with RecordingWriter(tmp_path / "rx", 3, 1e6, frames=True) as writer:
        writer.write(SAMPLES)
    meta = json.loads(writer.path.read_text())
    meta["captures"][0]["antmatch:frames_copy"] = copy
    writer.path.write_text(json.dumps(meta))
    with pytest.raises(InputError, match="frames_copy: it is damaged"):
        open_recording(writer.path)


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl"])
def test_a_full_disk_leaves_a_log_with_whole_records(tmp_path, name):
    log = EstimateLog(tmp_path / name)
    with pytest.raises(InputError, match="File too large"), disk_of(4096):
        while True:
            whole = log.path.read_bytes()
            log.write(Estimate("ok", z=50 * np.eye(2), s_covariance=1e-4 * np.eye(6)))
    assert log.path.read_bytes() == whole and 2000 < len(whole) < 4096
