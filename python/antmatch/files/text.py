# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading text in any common encoding, and writing files whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes

from ..errors import InputError

PathLike = str | os.PathLike[str]

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# What word processors, web pages and DOS leave in a file.
_PLAIN = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
_PLAIN |= dict.fromkeys("\ufeff\u200b\x1a", "")


def file_error(path: PathLike, line: int | None, cause: str) -> InputError:
    """Return an error that names a file and, where there is one, the line."""
    return InputError(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


def shorten(value: object) -> str:
    """Quote a user's value for a message."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def reporting(path: PathLike) -> Iterator[None]:
    """Turn the operating system's errors into an InputError that names ``path``."""
    if "\0" in str(path):
        raise InputError(f"{shorten(path)} is not a file name")
    try:
        yield
    except OSError as error:
        raise file_error(path, None, error.strerror or str(error)) from None


def read_text(path: PathLike, max_bytes: int, file: BinaryIO | None = None) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Latin-1, with plain line ends. ``file`` is ``path``, open."""
    with reporting(path), file or open(path, "rb") as stream:
        data = stream.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise file_error(path, None, f"the file is larger than the limit of {max_bytes >> 20} MiB")
    match = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False
    ).best()
    if match is None or "\0" in (text := str(match)):
        raise file_error(path, None, "not a text file")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return text


def find_file(path: Path) -> Path | None:
    """Return the regular file that a name means, allowing for Windows' letter case and slashes."""
    if not os.path.isfile(path):
        path = Path(str(path).replace("\\", "/"))
    if os.path.isfile(path):
        return path
    try:
        matches = [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
    except (OSError, ValueError):
        return None
    return matches[0] if len(matches) == 1 and os.path.isfile(matches[0]) else None


def free_names(stem: PathLike, suffixes: Sequence[str]) -> list[Path]:
    """Return a name with each suffix. If any is taken, all get the first number that is free."""
    stems = (
        f"{os.fspath(stem)}-{number}" if number > 1 else os.fspath(stem) for number in count(1)
    )
    choices = ([Path(name + suffix) for suffix in suffixes] for name in stems)
    return next(paths for paths in choices if not any(map(os.path.lexists, paths)))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch name, with the same suffix, that takes the place of ``path`` on success."""
    with reporting(path):
        target = Path(os.path.realpath(path))
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device must stay one.
            yield Path(path)
            return
        scratch = target.with_name(f".{os.getpid()}.{target.name}")
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8. A failure leaves an existing file as it was."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
