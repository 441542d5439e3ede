# SPDX-License-Identifier: GPL-3.0-or-later
"""The command line of ``antmatch check``."""

import argparse
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.quantities import parse_number
from ...files.recording import open_recording
from ...files.setup import Setup, load_setup
from ...receiver.check import check_bench
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..pictures import check_plot_name
from ..radio import FULL_SCALE, USUAL_GAIN_DB, SoapyRadio
from ..targets import check_target
from .report import describe, save_cycle

_SAMPLES = 2**21
_MOST_SECONDS = 30


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("recording", nargs="?", metavar="RECORDING", help="as for 'antmatch estimate'")
    either("--radio", metavar="DEVICE", help="a Soapy device string, such as driver=rtlsdr")
    add("--setup", required=True, metavar="FILE", help="the setup file")
    add("--gain", metavar="DB", help="the radio's gain (default: the setup's, or 20 dB)")
    add("--datatype", metavar="TYPE", help="the sample type of a raw file (default: cf32_le)")
    add("--plot", type=Path, metavar="FILE", help="draw one cycle: .png, .svg or .pdf")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    setup = load_setup(args.setup)
    setup.frame.require_cycle()
    if args.plot:
        check_plot_name(args.plot)
        check_target(args.plot, setup.files, args.force)
    if args.radio is not None:
        gain_db = None if args.gain is None else parse_number(args.gain, "dB")
        found = check_bench(_listen(args.radio, setup, gain_db), setup, FULL_SCALE)
    elif args.gain is not None:
        raise InputError("--gain goes with --radio")
    else:
        samples, setup, clip_level = _read(args, setup)
        found = check_bench(samples, setup, clip_level)
    if args.json:
        print_json(found.to_json(setup.sample_rate))
    else:
        print(describe(found, setup))
    if args.plot and found.switching:
        save_cycle(args.plot, found, setup)
    elif args.plot:
        note("there is no cycle to draw")
    return EXIT_OK if found.estimate.ok else EXIT_NO_ESTIMATE


def _listen(device: str, setup: Setup, gain_db: float | None) -> Array:
    gains = gain_db, setup.bench.receiver.gain_db, USUAL_GAIN_DB
    gain_db = next(gain for gain in gains if gain is not None)
    count = min(_SAMPLES, round(_MOST_SECONDS * setup.sample_rate))
    return SoapyRadio(device, setup).capture(setup.frequency, gain_db, count)


def _read(args: argparse.Namespace, setup: Setup) -> tuple[Array, Setup, float | None]:
    """Return the start of a recording, up to its first retune or gap, and the setup there."""
    recording = open_recording(args.recording, setup, args.datatype)
    for warning in recording.warnings:
        note(f"warning: {warning}")
    first, end = next(iter(recording.stretches()))
    recording.truncate(min(end, _SAMPLES))
    samples = np.hstack([chunk.copy() for chunk in recording.chunks()])
    return samples, setup.at(first.frequency or setup.frequency), recording.clip_level
