# SPDX-License-Identifier: GPL-3.0-or-later
"""A log of estimates, as CSV or JSON Lines."""

import csv
import io
import json
import os
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from ..estimation.result import Estimate
from .text import PathLike, file_error, reporting

VERSION = 1
HEADER = (
    "version,time,sample,epoch,status,row,column,z_re,z_im,z_std,snr_db,cfo_hz,"
    "frames_used,frames_rejected"
)
COLUMNS = tuple(HEADER.split(","))

_OPENINGS = {".csv": HEADER, ".jsonl": '{"version": ', ".ndjson": '{"version": '}


class EstimateLog:
    """Appends estimates to a ``.csv`` or ``.jsonl`` file. Each is complete on disk at once.

    The file is open only while a record is written, so it can be moved away at any time.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).absolute()
        suffix = self.path.suffix.lower()
        if suffix not in _OPENINGS:
            raise file_error(path, None, "a log's name must end in .csv or .jsonl")
        self._as_csv = suffix == ".csv"
        with reporting(path), open(path, "ab+") as file:
            if file.tell():
                file.seek(0)
                if not file.read(200).startswith(_OPENINGS[suffix].encode()):
                    raise file_error(path, None, "the file exists and is not a log of estimates")
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")
        self._append("")

    def write(self, estimate: Estimate) -> None:
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        record = {"version": VERSION, "time": time, "sample": estimate.sample}
        record |= {"epoch": estimate.epoch} | estimate.to_json()
        if not self._as_csv:
            self._append(json.dumps(record, allow_nan=False) + "\n")
            return
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
        # A spreadsheet would run a status that begins like a formula.
        status = ascii(estimate.status)[1:-1]
        record |= {"status": status if status[:1].isalpha() else f"'{status}", "z_std": None}
        z, std = estimate.z, estimate.z_std
        if not estimate.ok or z is None or std is None:
            writer.writerow(record)
        else:
            for row, column in zip(*np.triu_indices(len(z)), strict=True):
                value = complex(z[row, column])
                entry = {"row": row + 1, "column": column + 1, "z_std": float(std[row, column])}
                writer.writerow(record | entry | {"z_re": value.real, "z_im": value.imag})
        self._append(text.getvalue())

    def _append(self, text: str) -> None:
        with reporting(self.path), self.path.open("ab", buffering=0) as file:
            size = file.tell()
            rest = ((HEADER + "\n" if self._as_csv and not size else "") + text).encode()
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with suppress(OSError):  # A number that a full disk cut short would still parse.
                    file.truncate(size)
                raise
