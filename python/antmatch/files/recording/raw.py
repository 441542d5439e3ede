# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of bare samples, of which all else is a guess."""

import re

import numpy as np

from ..quantities import format_quantity
from .dataset import Capture, Dataset, count_samples
from .samples import SampleFormat
from .storage import Stored

_DISK_BLOCK = 512  # A full disk ends a file at a multiple of this.
_OTHER_FORMATS = {b"RIFX": "a big-endian WAV", b"\x93NUMPY": "a NumPy", b"MATLAB": "a MATLAB"}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_([1-9]\d{,11})_fc", re.IGNORECASE)


def read_raw(data: Stored, channels: int, datatype: str | None) -> Dataset:
    """Take a file as ``channels`` interleaved channels, unless its name is one that Gqrx gives."""
    sample_format, guesses, capture = SampleFormat.of_file(data.name, datatype), [], Capture()
    if sample_format is None:
        sample_format = SampleFormat.parse("cf32_le")
        _check_floats(data)
    if gqrx := _GQRX.match(data.name):
        channels, capture = 1, Capture(frequency=float(gqrx[1]), sample_rate=float(gqrx[2]))
        hertz = format_quantity(float(gqrx[1]), "Hz")
        guesses.append(
            f"the frequency, {hertz}, and the sample rate were read from the file's name"
        )
    else:
        if channels > 1:
            guesses.append(
                f"{data.name} was read as {channels} interleaved channels; if it holds one, as "
                "a File Sink's does, name one file a channel"
            )
        guesses.append(f"raw samples were taken as {sample_format.name} at the setup's sample rate")
    length, warnings = count_samples(data, data.size, channels * sample_format.size)
    if warnings and data.size % _DISK_BLOCK:
        kind = f"{channels} channel(s) of {sample_format.name}"
        hint = "; with a file a channel, name them all" * (channels > 1)
        raise data.error(f"it ends inside a sample, so it is cut short, or is not {kind}{hint}")
    return Dataset(
        data,
        sample_format,
        channels,
        length,
        (capture,),
        warnings=tuple(warnings),
        guesses=tuple(guesses),
    )


def _check_floats(data: Stored) -> None:
    """Refuse a file of unknown type unless it looks like 32-bit floats."""
    with data.open() as file:
        head = file.read(1 << 16)
    kinds = [kind for magic, kind in _OTHER_FORMATS.items() if head.startswith(magic)]
    if head.isascii() and head and b"\0" not in head:
        kinds.append("a text")
    if kinds:
        raise data.error(f"this is {kinds[0]} file, not SigMF, WAV or raw samples")
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(head, "<f4", len(head) // 4))
        odd = (sizes != 0) & ~((sizes > 1e-20) & (sizes < 1e12))
    if odd.sum() > 0.2 * np.count_nonzero(sizes):
        cause = "the values do not look like cf32_le; name the sample type, such as ci16_le"
        raise data.error(cause)
