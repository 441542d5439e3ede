# SPDX-License-Identifier: GPL-3.0-or-later
"""A log of estimates, as CSV or JSON Lines."""

import csv
import io
import json
import os
from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timezone
from itertools import combinations_with_replacement
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..circuit.waves import MAX_ANTENNAS, reflection, vswr
from ..estimation.advice import OK
from ..estimation.result import Estimate
from .text import PathLike, file_error, read_text, reporting

VERSION = 1
HEADER = (
    "version,time,sample,epoch,status,row,column,z_re,z_im,z_std,snr_db,cfo_hz,"
    "frames_used,frames_rejected"
)
"""How every CSV log begins. Later columns are added at the end, and only to new files."""
COLUMNS = (*HEADER.split(","), "z_total_std", "largest_part", "corrections", "frequency_hz", "vswr")

MAX_BYTES = 128 << 20
"""Of a log that is read."""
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

    def write(self, estimate: Estimate, time: datetime | None = None) -> None:
        """Append an estimate that was made at a time, by default now."""
        record = {
            "version": VERSION,
            "time": (time or datetime.now(timezone.utc)).isoformat(timespec="milliseconds"),
            "sample": estimate.sample,
            "epoch": estimate.epoch,
            **estimate.to_json(),
            "largest_part": estimate.largest_part,
        }
        self._append(_rows(record) if self._as_csv else [record])

    def _append(self, records: list[dict[str, Any]]) -> None:
        with reporting(self.path), self.path.open("ab+", buffering=0) as file:
            size = file.tell()
            file.seek(0)
            rest = (
                _table(records, file.readline(4096)) if self._as_csv else _lines(records)
            ).encode()
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with suppress(OSError):  # A number that a full disk cut short would still parse.
                    file.truncate(size)
                raise


class LoggedPort(NamedTuple):
    """One port's estimates in a log. A frequency that an old log lacks is NaN."""

    time: Array
    z: Array
    z_total_std: Array
    vswr: Array
    frequency_hz: Array


def is_log(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _OPENINGS


def read_log(path: PathLike) -> tuple[dict[int, LoggedPort], Array]:
    """Return a log's estimates by port, counted from 1, and the times of its refusals."""
    lines = read_text(path, MAX_BYTES).split("\n")
    as_csv = Path(path).suffix.lower() == ".csv"
    header = lines[0].replace('"', "").split(",")
    if as_csv and not set(HEADER.split(",")) <= set(map(str.strip, header)):
        cause = "this is not a log of estimates with commas between its columns"
        raise file_error(path, 1, cause)
    ports, refusals = defaultdict(list), []
    for number, line in enumerate(lines[as_csv:], 1 + as_csv):
        if not line.strip(", \t"):
            continue
        try:
            if as_csv:
                cells = map(str.strip, next(csv.reader([line])))
                record = dict(zip(map(str.strip, header), cells, strict=True))
            else:
                record = {"corrections": [], "largest_part": ""} | json.loads(line)
            record["status"] = str.lower(record["status"]).strip()
            if (record["status"] == OK) != bool(record.get("z_re") or record.get("z")):
                raise ValueError("the status contradicts the impedance")
            for row in [record] if as_csv else _rows(record):
                time = datetime.fromisoformat(row["time"]).astimezone(timezone.utc)
                if row["status"] != OK:
                    refusals.append(time.replace(tzinfo=None))
                elif row["row"] == row["column"]:
                    ports[int(row["row"])].append((time.replace(tzinfo=None), *_values(row)))
        except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError, csv.Error):
            if number < len(lines):  # The last line may be one that is being written.
                cause = "this record has a value that is missing, malformed or out of range"
                raise file_error(path, number, cause) from None
    if not 0 < len(ports) <= MAX_ANTENNAS:
        raise file_error(path, None, f"the log holds no estimate of 1 to {MAX_ANTENNAS} ports")
    columns = {
        port: zip(*sorted(ports[port], key=itemgetter(0)), strict=True) for port in sorted(ports)
    }
    logged = {
        port: LoggedPort(np.array(times, "datetime64[ms]"), *map(np.array, rest))
        for port, (times, *rest) in columns.items()
    }
    return logged, np.array(refusals, "datetime64[ms]")


def _values(row: dict[str, Any]) -> tuple[complex, float, float, float]:
    z = complex(float(row["z_re"]), float(row["z_im"]))
    error = float(row.get("z_total_std") or row["z_std"])
    ratio = float(row.get("vswr") or vswr(abs(reflection(z))))
    hertz = float(row.get("frequency_hz") or "nan")
    if not (abs(z) + error + ratio < 1e15 and error >= 0 and ratio >= 1) or abs(hertz) > 1e15:
        raise ValueError("out of range")
    return z, error, ratio, hertz


def _lines(records: list[dict[str, Any]]) -> str:
    return "".join(json.dumps(record, allow_nan=False) + "\n" for record in records)


def _table(records: list[dict[str, Any]], header: bytes) -> str:
    """Write rows under the header that the file has, which an older release may have written."""
    text = io.StringIO()
    header = header.strip()
    columns = header.decode(errors="replace").split(",") if header else COLUMNS
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    if not header:
        writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a row for each entry of the upper triangle, or one if there is no estimate."""
    z, z_std, z_total_std, ratios = (
        record.pop(key, None) for key in ("z", "z_std", "z_total_std", "vswr")
    )
    has_result = record["status"] == OK and z_std
    record["corrections"] = " ".join(record["corrections"])
    for key in ("status", "largest_part", "corrections"):
        record[key] = _as_text(record[key] or "")
    if not has_result:
        return [record]
    return [
        record
        | {
            "row": row + 1,
            "column": column + 1,
            "z_re": z["re"][row][column],
            "z_im": z["im"][row][column],
            "z_std": z_std[row][column],
            "z_total_std": z_total_std and z_total_std[row][column],
            "vswr": ratios[row] if ratios and row == column else None,
        }
        for row, column in combinations_with_replacement(range(len(z_std)), 2)
    ]


def _as_text(words: str) -> str:
    """Keep a spreadsheet from running words that begin like a formula."""
    words = ascii(words)[1:-1]
    return words if not words or words[0].isalpha() else f"'{words}"
