# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch demo``: detune a simulated antenna and watch the loop match it."""

import argparse
import os
import tempfile
from pathlib import Path

from ...arrays import matrix_json
from ...checks import check_range
from ...errors import InputError
from ...files.antenna import DEFAULT_SPACING, antenna_impedance
from ...files.quantities import format_quantity
from ...files.setup import Setup, load_setup
from ...link.cycle import cycle_of
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, format_matrix, note, print_json
from ..pictures import check_plot_name
from ..simulated_link import add_link_options, chosen_frequency, default_link
from ..targets import check_target
from .loop import Run, run_loop

PICTURE = "antmatch-demo.png"
_HAND_AT = 0.3  # As a fraction of the run.
_FRAMES = 250
_FRAMES_WITH_ANTENNA = 600
_FRAMES_TO_LEARN = 1500  # A dozen retunes, each with its wait and a full window.


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    link = parser.add_mutually_exclusive_group().add_argument
    link("--ambient", action="store_true", help="measure from an FM station, with no transmitter")
    link("--setup", metavar="FILE", help="run this link and its tuner; no device is opened")
    add("--actual", metavar="FILE", help="the simulated hardware, if it is not what --setup says")
    add("--antenna", metavar="TOUCHSTONE", help="match this antenna, starting from 50 ohms")
    add_link_options(parser, "(default: the setup's, or else 2.1 GHz)", "at the start")
    add("--frames", type=int, help="(default: 250, 600 with --antenna, more with a tuner)")
    picture = parser.add_mutually_exclusive_group().add_argument
    picture("--plot", type=Path, metavar="FILE", help=f".png, .svg or .pdf (default: {PICTURE})")
    picture("--no-plot", action="store_true", help="save no picture")


def run(args: argparse.Namespace) -> int:
    if args.plot:
        check_plot_name(args.plot)
        check_target(args.plot)
    setup, actual = _read_setups(args)
    frames = args.frames
    if frames is None:
        frames = _FRAMES_WITH_ANTENNA if args.antenna else _FRAMES
        frames += (setup.tuner is not None) * _FRAMES_TO_LEARN * (1 if args.antenna else 2)
    check_range("--frames", frames, 10, 10**6)
    if args.antenna is None:
        z = antenna_impedance(DEFAULT_SPACING, setup)
        hand = round(_HAND_AT * frames) * setup.frame.period
        subject = {1: "a dipole", 2: "two dipoles"}.get(len(z), f"{len(z)} dipoles") + " and a hand"
    else:
        z = antenna_impedance(args.antenna, setup)
        hand = 0
        subject = Path(args.antenna).name

    result = run_loop(setup, actual, z, frames, hand, args.snr, args.fading, args.seed)
    link = (
        "FM broadcasts" if cycle_of(setup.frame) else f"A {setup.frame.tx_antennas} x {len(z)} link"
    )
    title = f"{link} at {format_quantity(setup.frequency, 'Hz')} and {args.snr:g} dB SNR: {subject}"
    picture = None if args.no_plot else _save_picture(args.plot, result, title)
    estimate = result.estimate
    last = result.truths[-1]
    if args.json:
        print_json(
            estimate.to_json()
            | {
                "z_true": matrix_json(last.z),
                "z_load": matrix_json(last.z_load),
                "loss_before_db": result.before.loss_db,
                "loss_after_db": last.loss_db,
                "retunes": len(result.retunes),
                "codes": result.codes,
                "picture": picture,
            }
        )
    else:
        print(f"{title}\n\n{_report(result)}")
        if picture:
            print(f"Picture: {picture}")
    if estimate.ok:
        return EXIT_OK
    note(f"no estimate ({estimate.status}): {estimate.message}")
    return EXIT_NO_ESTIMATE


def _read_setups(args: argparse.Namespace) -> tuple[Setup, Setup]:
    """Return what the receiver is told, and what is simulated."""
    if args.setup is None:
        if args.actual is not None:
            raise InputError("--actual needs --setup")
        setup = default_link(args, frame={"tx_antennas": 4, "period": 1000})
        return setup, setup
    setup = load_setup(args.setup)
    actual = setup if args.actual is None else load_setup(args.actual)
    for what, value in _must_agree(setup).items():
        if value != _must_agree(actual)[what]:
            raise InputError(f"--actual and --setup must have the same {what}")
    frequency = chosen_frequency(args, setup)
    return (setup.at(frequency), actual.at(frequency)) if frequency else (setup, actual)


def _must_agree(setup: Setup) -> dict[str, object]:
    """Return what the simulated hardware has to have in common with the receiver's setup."""
    frame = setup.frame
    return {
        "frequency": setup.frequency,
        "sample rate": setup.sample_rate,
        "number of antennas": setup.rx_antennas,
        "frame": (
            frame.period,
            frame.switch.names,
            cycle_of(frame) or setup.training.waveform.tobytes(),
        ),
        "tuner's controls": setup.tuner and list(map(dict, setup.tuner.model.port_controls)),
    }


def _save_picture(path: Path | None, result: Run, title: str) -> str:
    """Save it where it was asked for. The default goes to a temporary folder if it has to."""
    from .plot import save_plot  # Matplotlib is slow to import.

    if path is None:
        path = Path(PICTURE)
        if path.is_dir() or not os.access(".", os.W_OK):
            path = Path(tempfile.mkdtemp(prefix="antmatch-")) / PICTURE
    save_plot(path, result, title)
    return str(path)


def _report(result: Run) -> str:
    estimate = result.estimate
    last = result.truths[-1]
    lines = ["True impedance, in ohms:", format_matrix(last.z)]
    if estimate.z is not None:
        lines.append(f"Estimated from {estimate.frames_used} frames, with standard errors:")
        lines.append(format_matrix(estimate.z, estimate.z_total_std))
    lines += ["Final load:", format_matrix(last.z_load), ""]
    for port, codes in enumerate(result.codes or (), 1):
        lines.append(
            f"Tuner {port}: " + ", ".join(f"{name}={code}" for name, code in codes.items())
        )
    if result.link.noise is not None:
        lines.append("The loop matched for SNR, and not for the least mismatch loss.")
    start = "with the hand" if result.hand else "at rest" if result.codes else "in 50 ohms"
    retunes = sum(truth.sample > result.hand for truth in result.retunes)
    lines.append(f"Mismatch loss before: {result.before.loss_db:5.2f} dB ({start})")
    lines.append(f"Mismatch loss after:  {max(last.loss_db, 0):5.2f} dB (retunes: {retunes})")
    return "\n".join(lines)
