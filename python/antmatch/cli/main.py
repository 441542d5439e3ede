# SPDX-License-Identifier: GPL-3.0-or-later
"""Dispatch ``antmatch COMMAND``.

A command's module has ``configure(parser)`` and ``run(args)``, which returns the exit status.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from .. import __version__
from ..blas import use_one_blas_thread
from ..errors import InputError
from . import output
from .output import EXIT_BAD_INPUT, print_json, reserve_stdout

COMMANDS = {
    "demo": "detune a simulated antenna and watch the loop match it",
    "measure": "measure an antenna across a band with a radio, calibrate the probe, or keep watch",
    "plot": "draw a Touchstone file or a log",
    "line": "find a feed line's length or a fault in it, and remove the line from a curve",
    "match": "propose a matching network of stock parts, which decouples two antennas",
    "estimate": "estimate the antennas' impedance from a recording",
    "simulate": "write a simulated recording with its setup file",
    "design-probe": "find the best probe load, and a circuit of stock parts for it",
    "cycle": "propose a free-running switch's cycle, to measure without a transmitter",
    "check": "check a newly built probe: its switch's cycle, the signals and the gain",
    "reproduce": "draw the figures of Wu and Hughes's paper",
    "calibrate": "measure a bench's real parts with one standard or more",
    "waveform": "write the training for a signal generator",
    "doctor": "check the installation",
}


class _Parser(argparse.ArgumentParser):
    """Reports a wrong command line as any other bad input, so that ``--json`` holds for it too."""

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = _Parser(
        prog="antmatch",
        description="Measure and match antennas from the signals that they receive.",
    )
    parser.add_argument("--version", action="version", version=f"antmatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    chosen = next((word for word in argv if not word.startswith("-")), None)
    as_json = "--json" in argv
    output.program = f"antmatch {chosen}" if chosen in COMMANDS else "antmatch"
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if name == chosen:  # Only one is imported, so that `doctor` runs when others cannot.
                module = import_module(f".{name.replace('-', '_')}", __package__)
                module.configure(command)
        args = parser.parse_args(argv)
        as_json = getattr(args, "json", False)
        if as_json:
            reserve_stdout()
        if chosen != "doctor":
            use_one_blas_thread()
        return int(module.run(args))
    except ImportError as error:
        cause = f"{error}. Run 'antmatch doctor' to see what is missing."
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        return 130
    output.note(cause)
    if as_json:
        print_json({"status": "bad-input", "message": cause})
    return EXIT_BAD_INPUT
