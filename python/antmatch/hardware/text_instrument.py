# SPDX-License-Identifier: GPL-3.0-or-later
"""Any tuner that takes text commands over a serial port or TCP."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..circuit.tuner import Codes
from .lines import Line, LineDriver, SerialLine
from .template import Template, Values

_FLUSH_TIME = 0.05


@dataclass(frozen=True)
class Command:
    """Text to send, the reply that must come, and seconds to wait afterwards. Each is optional."""

    send: Template | None = None
    expect: Template | None = None
    wait: float = 0.0

    def applies_to(self, controls: Iterable[str]) -> bool:
        """Whether a port with these controls has all that it names. Only one has a bridge's."""
        named = {name for each in (self.send, self.expect) if each for name in each.names}
        return named <= {"port", "index", *controls}


@dataclass(frozen=True)
class Dialect:
    """An instrument's commands.

    Attributes:
        set: Run for each port to retune it.
        check: Run for each port to read it back.
        open: Run once on each new connection.
        terminator: Ends every command.
        reply_terminator: Ends every reply.
        labels: For some controls, the word that stands for each code.
    """

    set: Sequence[Command]
    check: Sequence[Command] = ()
    open: Sequence[Command] = ()
    terminator: str = "\n"
    reply_terminator: str = "\n"
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)


def fields(port: int, codes: Mapping[str, int], labels: Mapping[str, Sequence[str]]) -> Values:
    """Return what a template can name for a port, which is counted from 0 here."""
    named: Values = {n: labels[n][code] if n in labels else code for n, code in codes.items()}
    return {"port": port + 1, "index": port, **named}


class TextDriver(LineDriver):
    """Speaks a dialect on one line for all ports, or on one line per port."""

    def __init__(self, lines: Sequence[Line], dialect: Dialect) -> None:
        self._lines = list(lines)
        self._dialect = dialect

    def open(self) -> None:
        for line in self._lines:
            line.open()
            if isinstance(line, SerialLine):  # The device may still hold half a command.
                line.send(self._dialect.terminator)
                time.sleep(_FLUSH_TIME)
            self._run(line, self._dialect.open, {})

    def apply(self, codes: Codes) -> None:
        self._run_on_ports(self._dialect.set, codes)

    def verify(self, codes: Codes) -> None:
        for line in self._lines:
            line.discard()
        self._run_on_ports(self._dialect.check, codes)

    def _run_on_ports(self, commands: Sequence[Command], codes: Codes) -> None:
        for port, values in enumerate(codes):
            line = self._lines[port % len(self._lines)]
            self._run(
                line,
                [each for each in commands if each.applies_to(values)],
                fields(port, values, self._dialect.labels),
            )

    def _run(self, line: Line, commands: Sequence[Command], values: Values) -> None:
        sent = "connecting"
        for command in commands:
            if command.send is not None:
                text = command.send.fill(values)
                sent = repr(text)
                line.discard()
                line.send(text + self._dialect.terminator)
            if command.expect is not None:
                expected = command.expect.fill(values)
                reply = line.receive(self._dialect.reply_terminator).strip()
                if not _agree(reply, expected):
                    raise line.error(f"{sent} gave {reply[:40]!r}, not {expected!r}")
            time.sleep(command.wait)


def _agree(reply: str, expected: str) -> bool:
    """Compare without regard to case, and let SCPI's ``+1.20000E+01`` stand for ``12``."""
    if reply.casefold() == expected.strip().casefold():
        return True
    # Without a sign or a point it could be hexadecimal: 1E1 is not 10.
    if not any(mark in reply for mark in "+-."):
        return False
    try:
        return float(reply) == float(expected)
    except ValueError:
        return False
