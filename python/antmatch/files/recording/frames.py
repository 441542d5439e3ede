# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames of a recording: JSON Lines, each a ``sample`` and the fields that have changed."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array, matrix_json
from ...circuit.networks import pack_loads
from ...errors import InputError
from ...link.link import Link
from ...link.retuning import is_correction
from ..section import Section
from ..text import file_error
from .dataset import MAX_INDEX
from .meta import parse_json
from .storage import Stored

Fields = Mapping[str, Any]
"""What is known of a frame: the keys of ``FIELDS``."""

FIELDS: Fields = {
    "probed": False,
    "epoch": 0,
    "loads": None,
    "delay": 0,
    "cfo": 0.0,
    "lock": 0,
    "frequency": None,
    "inverted": False,
    "switch_delay": 0,
    "tuner_error": 0.0,
    "across": None,
    "signs_known": False,
}
MAX_LINE_BYTES = 1 << 20
_ARRAYS = {"loads": ("loads", "2", "M", "M"), "across": ("9", "loads", "2", "M", "M")}


def frame_line(sample: int, fields: Fields, previous: Fields, mark: str = "") -> str:
    """Return the line of a frame that follows one with the fields ``previous``.

    The first line opens with the ``mark`` that ties the file to its metadata.
    """
    if fields is previous and not mark:
        return f'{{"sample": {sample}}}\n'
    entry: dict[str, Any] = {"id": mark} if mark else {}
    entry["sample"] = sample
    for key, default in FIELDS.items():
        value = fields.get(key, default)
        if not np.array_equal(value, previous.get(key, default)):
            entry[key] = matrix_json(value) if key in _ARRAYS else value
    return json.dumps(entry) + "\n"


def read_frames(stored: Stored) -> Iterator[tuple[int, Fields]]:
    """Yield each frame's first sample and fields. Unchanged fields are the same object."""
    fields = FIELDS
    sample = 0
    with stored.open() as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), 1):
            if len(line) == MAX_LINE_BYTES:
                raise file_error(stored.label, number, "the line is longer than the limit of 1 MiB")
            if not line.endswith(b"\n") and line.count(b"{") > line.count(b"}"):  # Cut short.
                return
            if line.strip():
                entry = parse_json(line.decode("utf-8-sig", "replace"), stored.label, number)
                sample = entry.integer("sample", low=sample, high=MAX_INDEX)
                if len(entry) > 1:
                    fields = _updated(fields, entry)
                yield sample, fields


def _updated(old: Fields, entry: Section) -> Fields:
    new = dict(old)
    for key in ("epoch", "delay", "lock", "switch_delay"):
        new[key] = entry.integer(key, old[key], low=-MAX_INDEX, high=MAX_INDEX)
    for key in _ARRAYS.keys() & entry:  # A null stands for loads that are unknown.
        new[key] = _read_loads(entry.section(key), _ARRAYS[key]) if key in entry else None
    for key in ("probed", "inverted", "signs_known"):
        new[key] = entry.flag(key, old[key])
    new["cfo"] = entry.number("cfo", old["cfo"])
    new["frequency"] = entry.number("frequency", old["frequency"], low=1e-9)
    new["tuner_error"] = entry.number("tuner_error", old["tuner_error"], low=0, high=1)
    return new


def _read_loads(section: Section, axes: tuple[str, ...]) -> Array:
    with suppress(ValueError, TypeError, OverflowError):
        parts = np.array([section.raw("re"), section.raw("im")], float)
        if parts.ndim == len(axes) + 1 and np.isfinite(parts).all():
            return parts[0] + 1j * parts[1]
    raise section.error(f"expected finite 're' and 'im' of shape ({', '.join(axes)})")


def with_frequency(fields: Fields, link: Link, first: float | None, tuned: float | None) -> Fields:
    """Migrate a frame of version 1.0, which has no frequency and kept its loads over a retune.

    ``first`` is the radio's frequency at the recording's start, and ``tuned`` that at this frame.
    """
    if fields["frequency"] or not tuned or not first or tuned == first == link.frequency:
        return fields
    frequency = link.frequency + tuned - first
    stored = fields["loads"]
    loads = None
    if is_correction(frequency, link.frequency):
        loads = stored
    elif stored is not None and stored.shape == (nominal := pack_loads(link.loads())).shape:
        with suppress(InputError):
            if np.allclose(stored, nominal):
                loads = pack_loads(link.at(frequency).loads())
    return {**fields, "loads": loads, "frequency": frequency}
