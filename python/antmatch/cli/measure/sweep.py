# SPDX-License-Identifier: GPL-3.0-or-later
"""Stepping across a range, and the curve's report and files."""

import argparse
import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ... import __version__
from ...blocks.playback import describe_gaps
from ...errors import InputError
from ...estimation.result import Estimate
from ...files.recording import RecordingWriter
from ...files.setup import Setup, save_setup
from ...files.text import free_names
from ...files.touchstone.writer import UNKNOWN_SIGNS
from ...link.cycle import cycle_of
from ...receiver.session import Session
from ...receiver.watch import SAME_STATION
from ..curves.export import export
from ..curves.table import describe_curve
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..targets import check_target
from .analyser import SILENT, Analyser, commonest, progress


def run_sweep(
    args: argparse.Namespace, analyser: Analyser, frequencies: list[float], ends: tuple[float, ...]
) -> int:
    setup = analyser.setup
    suffixes = [
        f".s{setup.rx_antennas}p",
        ".png",
        *[".sigmf-meta", ".sigmf-data", ".yml"] * args.record,
    ]
    touchstone, picture, *recorded = free_names(args.out, suffixes)
    check_target(touchstone)
    session, cut_short = step_through(analyser, frequencies, recorded[0] if recorded else None)
    estimate = _result(session, setup, ends)
    if cut_short:
        done = f"after {len(session.points)} of {len(frequencies)} tunings"
        estimate = estimate.with_note(f"{cut_short} {done}.")
        note(f"warning: {cut_short} {done}. What was measured is kept.")
    calibration = analyser.calibration_file(estimate.tuned_hz or setup.frequency)
    if recorded and args.probe:
        keys = {"probe": args.probe, "frequency": estimate.tuned_hz or setup.frequency}
        save_setup(keys | {"calibration": calibration}, recorded[2])
    if estimate.ok:
        title = f"Antenna measured by gr-antmatch {__version__} with {analyser.radio.name}"
        export(estimate, title, touchstone, picture)
        for line in describe_gaps(
            {f: gap for f, gap in session.gaps.items() if gap.status not in SILENT}
        ):
            note(f"warning: {line}")
    else:
        note(f"no estimate ({estimate.status}): {estimate.message}")
    if args.json:
        files = {
            "touchstone": touchstone if estimate.ok else None,
            "picture": picture if estimate.ok else None,
            "recording": recorded[0] if recorded else None,
            "calibration": calibration,
        }
        print_json(
            estimate.to_json()
            | {name: path and str(path) for name, path in files.items()}
            | {
                "gaps": [{"tuned_hz": f, "status": gap.status} for f, gap in session.gaps.items()],
                "complete": not cut_short,
                "seconds_of_samples": analyser.seconds_used,
            }
        )
    elif estimate.ok:
        print(_report(estimate, session, analyser))
        print(f"Saved as {touchstone} and {picture}.")
        if recorded:
            words = "--setup", args.setup or str(recorded[2]), str(recorded[0])
            print(f"To replay the recording: antmatch estimate --band {shlex.join(words)}")
    return EXIT_OK if estimate.ok else EXIT_NO_ESTIMATE


def step_through(
    analyser: Analyser, frequencies: list[float], record: Path | None = None
) -> tuple[Session, str]:
    """Return all that was measured, and why that is not the whole range, or ""."""
    session, setup, writer = Session(), analyser.setup, None
    with ExitStack() as stack:
        try:
            analyser.set_gain(frequencies)
            for frequency in progress(frequencies, "Measuring"):
                shot = analyser.measure(frequency)
                session.add(frequency, shot.point)
                if record:
                    training = setup.frame.training_name
                    writer = writer or stack.enter_context(
                        RecordingWriter(
                            record, setup.rx_antennas, setup.sample_rate, training=training
                        )
                    )
                    writer.start_capture(frequency=frequency)
                    writer.write(shot.samples)
        except KeyboardInterrupt:
            if not session.points:
                raise
            return session, "The run was interrupted"
        except InputError as error:  # The radio is gone, or the disk is full.
            if not session.estimates:
                raise
            return session, f"The run was cut short ({error})"
    return session, ""


def _result(session: Session, setup: Setup, ends: tuple[float, ...]) -> Estimate:
    """Return the estimate with one point for each signal in the range, or the chief refusal."""
    if not session.estimates:
        return commonest(session.gaps.values())
    estimate = session.result(setup.frequency)
    band = estimate.band
    assert band is not None
    if cycle_of(setup.frame):
        band = band.distinct(SAME_STATION * setup.sample_rate)
    if ends and ends[0] < ends[1]:
        inside = (ends[0] <= band.frequency_hz) & (band.frequency_hz <= ends[1])
        if not inside.any():
            return Estimate("no-signal", "The only signals lie just outside the range. Widen it.")
        band = band.subset(inside)
    return replace(estimate, band=band)


def _report(estimate: Estimate, session: Session, analyser: Analyser) -> str:
    band = estimate.band
    assert band is not None
    files = dict.fromkeys(map(analyser.calibration_file, session.estimates))
    lines = [
        f"{len(band.z)} points, from {len(session.estimates)} of {len(session.points)} tunings "
        f"and {analyser.seconds_used:.1f} s of samples",
        *(f"Calibration: {path}" for path in files if path),
        f"Total error near the middle: {estimate.describe_budget()}",
    ]
    if None in files and estimate.largest_part in ("receiver", "loads"):
        lines.append("Run the same command with --calibrate to take that to a few percent.")
    if estimate.message:
        lines.append(estimate.message)
    if not estimate.signs_known:
        lines.append(UNKNOWN_SIGNS)
    return "\n".join([*lines, describe_curve(band)])
