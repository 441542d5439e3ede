# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch estimate``: run a recording through the tagger and the estimator."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ... import __version__
from ...blocks.playback import estimate_recording
from ...errors import InputError
from ...files.recording import Recording, open_recording
from ...files.setup import Setup, load_setup
from ...files.touchstone import check_touchstone_name
from ..curves.export import export
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..pictures import check_plot_name
from ..targets import check_target
from .pipe import piped
from .report import report

_QUICK_TO_VERIFY = 1 << 20  # Samples, over all channels.
_OPTIONS = (
    "band",
    "window",
    "method",
    "start",
    "clip_level",
    "any_frequency",
    "ignore_frames",
    "log",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recording",
        nargs="+",
        metavar="RECORDING",
        help="a SigMF, WAV, File Meta Sink or raw recording, one file per channel, or - for a pipe",
    )
    add("--setup", required=True, metavar="FILE", help="the link's setup file")
    add("--start", type=int, metavar="SAMPLE", help="the first frame's start, in place of a search")
    add("--method", choices=("ml", "paper"), default="ml", help="the estimator (default: ml)")
    add("--band", action="store_true", help="give a curve, over every frequency in the recording")
    add("--window", type=int, default=0, metavar="FRAMES", help="use only the last FRAMES frames")
    add("--datatype", metavar="TYPE", help="the sample type of raw files (default: cf32_le)")
    add("--clip-level", type=float, metavar="LEVEL", help="drop frames whose I or Q reaches LEVEL")
    add("--any-frequency", action="store_true", help="accept a frequency that is not the setup's")
    add("--ignore-frames", action="store_true", help="go on without the Recorder's frames file")
    add("--verify", action="store_true", help="refuse data that do not match their checksum")
    add("--touchstone", type=Path, metavar="FILE", help="save the result as .sNp or .ts")
    add("--plot", type=Path, metavar="FILE", help="save a chart as .png, .svg or .pdf")
    add("--log", type=Path, metavar="FILE", help="append the running estimates to .csv or .jsonl")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    setup = load_setup(args.setup)
    with ExitStack() as stack:
        names = [stack.enter_context(piped()) if name == "-" else name for name in args.recording]
        return _run(args, setup, open_recording(names, setup, args.datatype))


def _run(args: argparse.Namespace, setup: Setup, recording: Recording) -> int:
    _check_arguments(args, setup, recording)
    _verify(recording, strict=args.verify)
    options = {name: getattr(args, name) for name in _OPTIONS}
    estimate = estimate_recording(
        recording, setup, warn=lambda text: note(f"warning: {text}"), **options
    )
    if estimate.ok:
        title = f"Antenna estimated by gr-antmatch {__version__} from {Path(recording.name).name}"
        export(estimate, title, args.touchstone, args.plot)
    if args.json:
        print_json(estimate.to_json())
    elif estimate.ok:
        print(report(estimate, setup, recording))
    if estimate.ok:
        return EXIT_OK
    _note_non_finite(recording)
    note(f"no estimate ({estimate.status}): {estimate.message}")
    return EXIT_NO_ESTIMATE


def _check_arguments(args: argparse.Namespace, setup: Setup, recording: Recording) -> None:
    """Refuse at once what would otherwise fail after a long recording."""
    if args.window < 0:
        raise InputError("--window must be a number of frames, or 0 for all")
    if args.clip_level is not None and not args.clip_level > 0:
        raise InputError("--clip-level must be above 0")
    if args.touchstone:
        check_touchstone_name(args.touchstone, setup.rx_antennas)
    if args.plot:
        check_plot_name(args.plot)
    for path in filter(None, (args.touchstone, args.plot, args.log)):
        check_target(path, (*recording.files, *setup.files))


def _verify(recording: Recording, strict: bool) -> None:
    if strict:
        if not recording.verify():
            note(f"{recording.name} has no checksum to verify")
    elif recording.length * recording.channels <= _QUICK_TO_VERIFY:
        try:
            recording.verify()
        except InputError as error:
            note(f"warning: {error}")


def _note_non_finite(recording: Recording) -> None:
    head = next(recording.chunks())
    if bad := np.count_nonzero(~np.isfinite(head)):
        note(f"{recording.name}: {bad} of the first {head.size} samples are NaN or infinite")
