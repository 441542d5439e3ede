# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading text in any common encoding, and writing files whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise file_error(path, None, f"not text, or damaged {encoding.upper()}") from None
        # Windows-1252 is Latin-1 with a few more characters.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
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
