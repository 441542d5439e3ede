# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that once raised another error than InputError, warned, or were accepted though invalid."""

import io
import resource
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from fuzz import cases, targets
from gnuradio.antmatch.errors import InputError

LINK = "=== a.yml\nfrequency: 1e9\nsample_rate: 1e6\nrx_antennas: 1\n"
LINK += "loads: {receive: 50, probe: 220}\n"
AMPLIFIER = LINK + "antenna_temperature: 150\nreceiver: {touchstone: a.s2p}\n=== a.s2p\n"
POINT = "1 0.3 -40 8 120 0.02 30 0.2 -20\n"
TRAINING = LINK + "frame: {tx_antennas: 1, block: 4, guard: 1, training: %s}\n"
CALIBRATED = LINK + "calibration: c.yml\n=== c.yml\nformat: antmatch-calibration\nversion: 3\n"
CONTROLS = ", ".join(f"k{k}: 1e18" for k in range(300))


def point(transfer=0.3, uncertainty=0):
    loads = f"{{receive: {{gamma: 0, transfer: 1}}, probe: {{gamma: 0.6, transfer: {transfer}}}}}"
    return f"ports: [{{port: 1, termination: 0.5, uncertainty: {uncertainty}, loads: {loads}}}]"


SWEEP = f"sweep: [{{frequency: 1e9, {point()}}}, {{frequency: 2e9, {point(1e6)}}}]"
SETUPS = [
    (f"{AMPLIFIER}#\n{POINT}-1.7e308 1 0.4 50 0.2", "line 3: the frequency is negative"),
    (f"{AMPLIFIER}#\n{POINT}[Noise Data]\n1e300 1 0.4 50 0.2", "line 4: .* not finite"),
    (f"{AMPLIFIER}# RI\n1 1e308 0 1 0 1 0 0 0\n2 -1e308 0 1 0 1 0 0 0", "no real network"),
    (LINK + "chains: !%C0%80 matched", "escapes are not UTF-8"),
    (LINK + f"tuner: {{touchstone: a, controls: {{{CONTROLS}}}}}", "a port, not about 1e5400"),
    (LINK + "tuner: {touchstone: [], controls: {k: 2}}", "a file for each state"),
    (TRAINING % "[1e300, 1, 2, 3]", r"largest value is 1e\+300"),
    (TRAINING % "[1e40j, 1, 2, 3]", r"largest value is 1e\+40"),
    (TRAINING % "[1e-160, 0, 0, 0]", "largest value is 1e-160"),
    (f"{CALIBRATED}frequency: 1e9\n{point(1e6)}", "probe: no real network"),
    (f"{CALIBRATED}frequency: 1e9\n{point()}\n{SWEEP}", "probe: no real network"),
    (f"{CALIBRATED}frequency: 1e9\n{point(uncertainty=1e308)}", "uncertainty: .* at most 1,"),
]


@pytest.mark.parametrize(("case", "cause"), SETUPS, ids=[cause for _, cause in SETUPS])
def test_setups_and_the_files_that_they_name(case, cause):
    with pytest.raises(InputError, match=cause):
        targets.run("setup", case.encode())


@pytest.mark.parametrize("reference", [1e-160, 1e-300])
def test_noise_parameters_at_an_absurd_reference(reference):
    network = f"[Version] 2.0\n# R {reference}\n[Reference] 50 50\n{POINT}"
    with pytest.raises(InputError, match=r"line 5: .* best source reflects everything"):
        targets.run("setup", f"{AMPLIFIER}{network}1 1 0.4 50 9".encode())


def test_a_signalling_nan_in_a_training():
    file = io.BytesIO()
    np.save(file, np.array([0x7FA00000, 0, 0, 0], np.uint32).view(np.float32))
    with pytest.raises(InputError, match="not finite"):
        targets.run("setup", f"{TRAINING % 't.npy'}=== t.npy\n".encode() + file.getvalue())


def recording(keys=""):
    meta = f'{{"global": {{"core:datatype": "cu8"{keys}}}}}'
    return {"a.sigmf-meta": meta.encode(), "a.sigmf-data": bytes(4)}


def refused(files, cause):
    with pytest.raises(InputError, match=cause):
        targets.run("sigmf", cases.join(files))


def test_a_frame_beyond_any_index():
    frames = {"a.antmatch-frames": b'{"sample": %d}' % 2**63}
    refused(recording(', "antmatch:frames": true') | frames, "sample: it must be at most")


def test_an_id_that_is_not_unicode_matches_no_frames(tmp_path):
    files = recording(r', "antmatch:frames": true, "antmatch:id": "\ud800"')
    path, *_ = cases.write(files | {"a.antmatch-frames": b'{"sample": 0}'}, tmp_path)
    assert "another recording's" in targets.open_recording(path).frames_lost


@pytest.mark.parametrize(
    "headers",
    [
        {"GNU.sparse.map": "x"},
        {"GNU.sparse.size": "x"},
        {"GNU.sparse.major": "1", "GNU.sparse.minor": "0"},
    ],
)
def test_malformed_pax_headers(headers):
    entry = tarfile.TarInfo("a")
    entry.pax_headers = headers
    refused({"a.sigmf": entry.tobuf() + bytes(1024)}, "extended header is malformed")


def test_a_sparse_member_that_is_cut_short():
    entry = tarfile.TarInfo("a")
    entry.type = tarfile.GNUTYPE_SPARSE
    header = bytearray(entry.tobuf(tarfile.GNU_FORMAT))
    header[482] = 1  # Another block follows.
    refused({"a.sigmf": cases.with_checksums(bytes(header))}, "extended header is malformed")


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("filename", "", "holds no .sigmf-meta"),
        ("header_offset", 2**64 - 1, "lies outside the file"),
        ("file_size", 10, "longer than its header says"),
    ],
)
def test_a_zip_archive_with_a_false_directory(field, value, cause):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_BZIP2) as archive:
        for name, data in recording().items():
            archive.writestr(name, data)
        setattr(archive.infolist()[0], field, value)
    refused({"a.zip": file.getvalue()}, cause)


def test_an_xz_dictionary_that_does_not_fit_in_memory():
    packed = bytearray(cases.archive("a.xz", recording()))
    packed[16] = 40  # 4 GiB.
    packed[20:24] = struct.pack("<I", zlib.crc32(packed[12:20]))
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (mapped + (1 << 30), limits[1]))
    try:
        refused({"a.xz": bytes(packed)}, "more memory than there is")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
