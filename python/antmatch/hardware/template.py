# SPDX-License-Identifier: GPL-3.0-or-later
"""Text with ``{name}`` fields. Unlike ``str.format``, a field reaches no attribute and no item."""

import re
from collections.abc import Mapping
from string import Formatter

from ..errors import InputError

Values = Mapping[str, int | str]

_NUMBER_FORMAT = re.compile(r"(0?[1-9]\d?)?[dxXb]?")


class Template:
    """Text whose fields are among the keys of ``example``, and take values of the same types.

    A number may have a width and a base, as in ``{c:02X}``. ``{{`` and ``}}`` are braces.
    """

    def __init__(self, text: str, example: Values) -> None:
        try:
            self._pieces = list(Formatter().parse(text))
        except ValueError:
            raise InputError("a brace is unmatched; write {{ or }} for a plain one") from None
        self.names = {name for _, name, _, _ in self._pieces if name is not None}
        for _, name, spec, conversion in self._pieces:
            if name is None:
                continue
            if name not in example:
                known = ", ".join(f"{{{key}}}" for key in example)
                raise InputError(f"unknown field {name[:40]!r}; there are {known}")
            plain = _NUMBER_FORMAT.fullmatch(spec or "") and isinstance(example[name], int)
            if conversion or (spec and not plain):
                raise InputError(
                    f"{{{name}}} cannot be formatted so; a number takes a width and d, x, X or b"
                )

    def fill(self, values: Values) -> str:
        return "".join(
            text + ("" if name is None else format(values[name], spec or ""))
            for text, name, spec, _ in self._pieces
        )
