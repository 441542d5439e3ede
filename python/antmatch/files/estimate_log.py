# SPDX-License-Identifier: GPL-3.0-or-later
"""A log of estimates, as CSV or JSON Lines."""

import csv
import io
import json
import os
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.result import Estimate
from .text import PathLike, file_error, reporting

VERSION = 1
HEADER = (
    "version,time,sample,epoch,status,row,column,z_re,z_im,z_std,snr_db,cfo_hz,"
    "frames_used,frames_rejected"
)
"""How every CSV log begins. Later columns are added at the end, and only to new files."""
COLUMNS = (*HEADER.split(","), "z_total_std", "largest_part", "corrections", "frequency_hz", "vswr")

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
        self._append([])

    def write(self, estimate: Estimate) -> None:
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        record = {"version": VERSION, "time": time, "sample": estimate.sample}
        record |= {"epoch": estimate.epoch} | estimate.to_json()
        record["largest_part"] = estimate.largest_part
        self._append(_rows(estimate, record) if self._as_csv else [record])

    def _append(self, records: list[dict[str, Any]]) -> None:
        with reporting(self.path), self.path.open("ab+", buffering=0) as file:
            size = file.tell()
            file.seek(0)
            header = file.readline(4096).decode(errors="replace").strip() if self._as_csv else ""
            rest = (_table(records, header) if self._as_csv else _lines(records)).encode()
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with suppress(OSError):  # A number that a full disk cut short would still parse.
                    file.truncate(size)
                raise


def _lines(records: list[dict[str, Any]]) -> str:
    return "".join(json.dumps(record, allow_nan=False) + "\n" for record in records)


def _table(records: list[dict[str, Any]], header: str) -> str:
    """Write rows under the header that the file has, which an older release may have written."""
    text = io.StringIO()
    columns = header.split(",") if header else COLUMNS
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    if not header:
        writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _rows(estimate: Estimate, record: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a row for each entry of the upper triangle, or one for a refusal."""
    record = record | {
        "status": _as_text(estimate.status),
        "largest_part": _as_text(estimate.largest_part or ""),
        "corrections": _as_text(" ".join(estimate.corrections)),
        "z_std": None,
        "z_total_std": None,
        "vswr": None,
    }
    z, std, total = estimate.z, estimate.z_std, estimate.z_total_std
    if not estimate.ok or z is None or std is None or total is None:
        return [record]
    ratios = np.asarray(estimate.vswr)
    parts = {"z_re": z.real, "z_im": z.imag, "z_std": std, "z_total_std": total}
    return [
        record
        | {"row": row + 1, "column": column + 1}
        | {name: float(part[row, column]) for name, part in parts.items()}
        | ({"vswr": float(ratios[row])} if row == column else {})
        for row, column in zip(*np.triu_indices(len(z)), strict=True)
    ]


def _as_text(words: str) -> str:
    """Keep a spreadsheet from running words that begin like a formula."""
    words = ascii(words)[1:-1]
    return words if not words or words[0].isalpha() else f"'{words}"
