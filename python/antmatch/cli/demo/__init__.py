# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch demo``: detune a simulated antenna and watch the loop match it."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from ...arrays import matrix_json
from ...checks import check_range
from ...errors import InputError
from ...files.antenna import DEFAULT_SPACING, antenna_impedance
from ...files.quantities import format_quantity, parse_number
from ...files.setup import make_setup
from ...files.touchstone import read_antenna
from ...simulation.fading import FADINGS
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, format_matrix, print_json
from ..pictures import check_plot_name
from ..targets import check_target
from .loop import Run, run_loop

PICTURE = "antmatch-demo.png"
_FRAME = {"tx_antennas": 4, "period": 1000}
_HAND_AT = 0.3  # Of the run.


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antenna", metavar="TOUCHSTONE", help="match this antenna, starting from 50 ohms")
    add("--frequency", metavar="HZ", help="needed with --antenna (default: 2.1 GHz)")
    add("--snr", type=float, default=20.0, metavar="DB", help="at the start (default: 20)")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--fading", choices=FADINGS, default="iid", help="(default: iid)")
    add("--frames", type=int, help="of 1 ms each (default: 250, or 600 with --antenna)")
    picture = parser.add_mutually_exclusive_group().add_argument
    picture("--plot", type=Path, metavar="FILE", help=f".png, .svg or .pdf (default: {PICTURE})")
    picture("--no-plot", action="store_true", help="save no picture")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    frames = (600 if args.antenna else 250) if args.frames is None else args.frames
    check_range("--frames", frames, 10, 10**6)
    if args.plot is not None:
        check_plot_name(args.plot)
        check_target(args.plot)
    frequency = None if args.frequency is None else parse_number(args.frequency, "Hz")
    if args.antenna is None:
        setup = make_setup(frequency=frequency, frame=_FRAME)
        z = antenna_impedance(DEFAULT_SPACING, setup)
        hand = round(_HAND_AT * frames) * setup.frame.period
        subject = "two dipoles and a hand"
    elif frequency is None:
        raise InputError("--antenna needs --frequency")
    else:
        z = read_antenna(args.antenna, frequency)
        setup = make_setup(frequency=frequency, rx_antennas=len(z), frame=_FRAME)
        hand, subject = 0, Path(args.antenna).name

    result = run_loop(setup, z, frames, hand, args.snr, args.fading, args.seed)
    title = (
        f"A {setup.frame.tx_antennas} x {len(z)} link at {format_quantity(setup.frequency, 'Hz')} "
        f"and {args.snr:g} dB SNR: {subject}"
    )
    picture = None if args.no_plot else _save_picture(args.plot, result, title)
    estimate, last = result.estimate, result.truths[-1]
    if args.json:
        print_json(
            estimate.to_json()
            | {
                "z_true": matrix_json(last.z),
                "z_load": matrix_json(last.z_load),
                "loss_before_db": result.before.loss_db,
                "loss_after_db": last.loss_db,
                "retunes": len(result.retunes),
                "picture": None if picture is None else str(picture),
            }
        )
    else:
        print(f"{title}\n\n{_report(result)}")
        if picture is not None:
            print(f"Picture: {picture}")
    if not estimate.ok:
        print(
            f"antmatch demo: no estimate ({estimate.status}): {estimate.message}", file=sys.stderr
        )
    return EXIT_OK if estimate.ok else EXIT_NO_ESTIMATE


def _save_picture(path: Path | None, result: Run, title: str) -> Path:
    """Save it where it was asked for. The default goes to a temporary folder if it has to."""
    from .plot import save_plot  # Matplotlib is slow to import.

    if path is None:
        path = Path(PICTURE)
        if path.is_dir() or not os.access(".", os.W_OK):
            path = Path(tempfile.mkdtemp(prefix="antmatch-")) / PICTURE
    save_plot(path, result, title)
    return path


def _report(result: Run) -> str:
    estimate, last = result.estimate, result.truths[-1]
    lines = ["True impedance, in ohms:", format_matrix(last.z)]
    if estimate.z is not None:
        lines.append(f"Estimated from {estimate.frames_used} frames, with standard errors:")
        lines.append(format_matrix(estimate.z, estimate.z_total_std))
    lines += ["Final load:", format_matrix(last.z_load), ""]
    start = "with the hand" if result.hand else "in 50 ohms"
    retunes = sum(truth.sample > result.hand for truth in result.retunes)
    lines.append(f"Mismatch loss before: {result.before.loss_db:5.2f} dB ({start})")
    lines.append(f"Mismatch loss after:  {max(last.loss_db, 0):5.2f} dB (retunes: {retunes})")
    return "\n".join(lines)
