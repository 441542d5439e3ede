# SPDX-License-Identifier: GPL-3.0-or-later
"""A case is a few files in one string of bytes, each after a line ``=== NAME``.

The reader is given the first. If that is empty and named as an archive, it is made of the others.
"""

import gzip
import io
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path
from unittest.mock import patch

import numpy as np
from gnuradio import blocks, gr
from gnuradio.antmatch.files.recording import RecordingWriter
from gnuradio.antmatch.files.recording.frames import FIELDS
from gnuradio.antmatch.files.recording.storage import ARCHIVE_SUFFIXES
from scipy.io import wavfile

Files = dict[str, bytes]

_TITLE = re.compile(rb"(?:\A|\n)=== (\w[\w.-]{0,60})\n")
_SEEDS = Path(__file__).with_name("seeds")


def split(case: bytes) -> Files:
    parts = _TITLE.split(case)
    return dict(zip(map(bytes.decode, parts[1::2]), parts[2::2], strict=True))


def join(files: Files) -> bytes:
    return b"\n".join(b"=== %s\n%s" % (name.encode(), data) for name, data in files.items())


def write(files: Files, folder: Path) -> list[Path]:
    (first, data), *others = files.items()
    if not data and first.endswith(ARCHIVE_SUFFIXES):
        files = {first: archive(first, dict(others))}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in files]


def archive(name: str, files: Files) -> bytes:
    packed = io.BytesIO()
    if name.endswith(".zip"):
        methods = (zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, zipfile.ZIP_STORED)
        limit = -1 if "64" in name else zipfile.ZIP64_LIMIT
        with patch.object(zipfile, "ZIP64_LIMIT", limit), zipfile.ZipFile(packed, "w") as zipped:
            for k, (member, data) in enumerate(files.items()):
                zipped.writestr(zipfile.ZipInfo(f"rx/{member}"), data, methods[k % 4])
        return packed.getvalue()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for member, data in files.items():
            entry = tarfile.TarInfo(f"rx/{member}")
            entry.size = len(data)
            if name.endswith(".sigmf"):
                entry.pax_headers = {"size": str(len(data)), "path": entry.name, "mtime": "1.5"}
            tar.addfile(entry, io.BytesIO(data))
        if name.endswith(".tar"):  # tarfile parses these even for a member that nobody wants.
            entry = tarfile.TarInfo("sparse")
            entry.pax_headers = {"GNU.sparse.map": "0,0", "GNU.sparse.size": "1024"}
            tar.addfile(entry)
    plain = packed.getvalue()[: tar.offset]
    if name.endswith(".xz"):
        return lzma.compress(plain, preset=0)
    return gzip.compress(plain, mtime=0) if name.endswith("gz") else plain


def with_checksums(data: bytes) -> bytes:
    """Mend the checksums of any tar headers."""
    blocks = [data[k : k + 512] for k in range(0, len(data), 512)]
    for k, block in enumerate(blocks):
        if block[257:262] == b"ustar":
            total = sum(block[:148] + b" " * 8 + block[156:])
            blocks[k] = block[:148] + b"%06o\0 " % total + block[156:]
    return b"".join(blocks)


def seeds(target: str, folder: Path) -> list[bytes]:
    """Return cases that the reader accepts. ``folder`` is for scratch files."""
    cases = (_SEEDS / f"{target}.txt").read_bytes().split(b"\n========\n")
    if target == "setup":
        np.save(folder / "t.npy", np.array([1, 1j, -1, 0.5], np.complex64))
        frame = b"frame: {tx_antennas: 1, block: 4, guard: 1, training: t.npy}\n"
        text = b"frequency: 1e9\nsample_rate: 1e6\nrx_antennas: 1\nloads: {receive: 50, probe: 9}\n"
        cases.append(join({"setup.yml": text + frame, "t.npy": (folder / "t.npy").read_bytes()}))
    if target == "sigmf":
        recorded = _recorded(folder)
        cases.append(join(recorded))
        for name in ("rx.sigmf", "rx.tar", "rx.tar.gz", "rx.tar.xz", "rx.zip", "rx64.zip"):
            cases += [join({name: b""} | recorded), join({name: archive(name, recorded)})]
        cases.append(join({name: recorded[name] for name in list(recorded)[:2]}))
        cases += [join({name: data}) for name, data in _other_recordings(folder).items()]
    return cases


def _other_recordings(folder: Path) -> Files:
    samples = np.arange(64, dtype="<i2").reshape(-1, 2)
    wavfile.write(folder / "a.wav", 10**6, samples)
    wav, centre = (folder / "a.wav").read_bytes(), struct.pack("<32xI128x", 868_000_000)
    auxi = b"auxi" + struct.pack("<I", len(centre)) + centre
    sdriq = struct.pack("<IQQII", 10**6, 868_000_000, 0, 16, 0)
    sink = blocks.file_meta_sink(8, str(folder / "a.dat"), 1e6, 1, blocks.GR_FILE_FLOAT, True, 4)
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c([0.5j] * 10), sink)
    flowgraph.run()
    sink.close()
    return {
        "SDRSharp_20250101_120000Z_868000000Hz_IQ.wav": wav,
        "a.wav": b"RIFF" + struct.pack("<I", len(wav + auxi) - 8) + wav[8:36] + auxi + wav[36:],
        "a.sdriq": sdriq + struct.pack("<I", zlib.crc32(sdriq)) + samples.tobytes(),
        "gqrx_20250101_120000_868000000_1800000_fc.raw": bytes(64),
        "a.dat": (folder / "a.dat").read_bytes(),
    }


def _recorded(folder: Path) -> Files:
    loads = np.array([[[[0]], [[1]]], [[[0.6j]], [[0.8]]]])
    tuned = {"epoch": 1, "loads": loads, "across": np.array([loads] * 9), "frequency": 868e6}
    tuned["signs_known"] = True
    with RecordingWriter(folder / "rx", 1, 1e6, 868e6, datatype="ci16", frames=True) as writer:
        for sample, fields in ((0, {"probed": True, "loads": loads}), (4, tuned)):
            writer.add_frame(sample, {**FIELDS, **fields})
            writer.write(np.full((1, 4), 0.5j))
            writer.start_capture(lost=3)
    names = ("rx.sigmf-meta", "rx.sigmf-data", "rx.antmatch-frames")
    return {name: (folder / name).read_bytes() for name in names}
