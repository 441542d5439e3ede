# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch line``: a feed line's length, the distance to a fault, and the curve without it."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..checks import check_range
from ..circuit.parts import Line
from ..circuit.waves import SPEED_OF_LIGHT, return_loss_db
from ..errors import InputError
from ..estimation.band import Band
from ..estimation.feed_line import FeedLine, without_lines
from ..estimation.reflectometry import Profile, TooSparse, end_of_line, profile_of
from ..files.quantities import parse_number
from ..files.setup.circuit import parse_extent, parse_tolerance
from ..files.touchstone.curve import has_signs, read_curve
from ..files.touchstone.writer import check_touchstone_name, write_band
from .curves.table import describe_curve
from .output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from .pictures import check_plot_name
from .targets import check_target

_UNKNOWN_LOSS = 15.0  # The RMS error of a loss that is not given. Thin coax has about this much.
_LOSS_ERROR = 0.15  # The RMS fraction by which a given loss is off. An assumption.
_MOST_LOSS_DB = 30  # One way. Behind more, no reflection is left to measure.
_MOST_SHOWN_GAPS = 4
_REFLECTION = "  Reflection at {distance_m:.2f} m, with a return loss of {return_loss_db:.1f} dB"
_RINGING = "  Those behind the antenna are its own ringing, and no faults."
_LIMITS = (
    "  The curve resolves {resolution_m:.2f} m, and reaches {reach_m:.1f} m. Anything further is "
    "missed, or seems nearer."
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("curve", metavar="TOUCHSTONE", help="a curve that was measured through the line")
    add("--length", help="such as 10m, or its delay, such as 50ns (default: fitted)")
    add("--velocity", default="0.66", metavar="FACTOR", help="(default: 0.66, as of RG-58)")
    add("--z", default="50", metavar="OHMS", help="the line's impedance (default: 50)")
    add("--loss", metavar="DB", help="per 100 m at 100 MHz (default: unknown, and not removed)")
    add("--tolerance", default="2%", help="of a given length, and of --z (default: 2 %%)")
    add("--touchstone", type=Path, metavar="FILE", help="save the curve without the line")
    add("--plot", type=Path, metavar="FILE", help="draw the reflections along the line")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    band, remark = read_curve(args.curve)
    ports = range(band.z.shape[-1])
    speed = SPEED_OF_LIGHT * check_range("--velocity", parse_number(args.velocity), 0.01, 1)
    if args.touchstone:
        check_touchstone_name(args.touchstone, len(ports))
    if args.plot:
        check_plot_name(args.plot)
    for path in filter(None, (args.touchstone, args.plot)):
        check_target(path, [args.curve])
    if remark:
        note(remark)
    profiles: dict[int, Profile] = {}
    for port in ports:
        try:
            profiles[port] = profile_of(band, port)
        except TooSparse as error:
            message = f"port {port + 1} does not show its line. {error}"
            note(message if args.length else f"{message} Or give --length.")
            if args.length is None:
                if args.json:
                    print_json({"status": "too-sparse", "message": message})
                return EXIT_NO_ESTIMATE
    lines = [_feed_line(args, speed, profiles.get(port), band) for port in ports]
    bare = without_lines(band, lines)
    if args.touchstone:
        title = f"{Path(args.curve).name} without its feed line, by gr-antmatch {__version__}"
        write_band(args.touchstone, bare, title, has_signs(args.curve))
    if args.plot and profiles:
        from .curves.charts import save_profiles  # Matplotlib is slow to import.

        save_profiles(args.plot, profiles, speed)
    found = [_summary(lines[port], profiles.get(port), speed) for port in ports]
    if args.json:
        print_json({"status": "ok", "message": remark, "ports": found, "band": bare.to_json()})
        return EXIT_OK
    for port, each in enumerate(found, 1):
        print(_describe(port, each, "given" if args.length else "fitted"))
    if args.loss is None:
        print("The line's loss is not removed, and counts as an error. --loss gives it.")
    print("\nWithout the line:" + describe_curve(bare))
    return EXIT_OK


def _feed_line(
    args: argparse.Namespace, speed: float, profile: Profile | None, band: Band
) -> FeedLine:
    rms = parse_tolerance(args.tolerance) / np.sqrt(3)
    if args.length is None and profile:
        delay, error = (round_trip / 2 for round_trip in end_of_line(profile))
    else:
        unit, size = parse_extent(args.length)
        if unit == "deg":
            raise InputError("--length takes metres or a delay, such as 10m or 50ns")
        delay = size / speed if unit == "m" else size
        error = rms * delay
    loss = (
        0.0 if args.loss is None else check_range("--loss", parse_number(args.loss, "dB"), 0, 1e3)
    )
    loss_error = _UNKNOWN_LOSS if args.loss is None else _LOSS_ERROR * loss
    at_one_hertz = delay * speed / 100 / np.sqrt(100e6)
    highest = at_one_hertz * np.sqrt(band.frequency_hz[-1])
    if loss * highest > _MOST_LOSS_DB:
        raise InputError(f"the line loses over {_MOST_LOSS_DB} dB, and so hides the antenna")
    loss_error = min(loss_error, _MOST_LOSS_DB / 3 / (highest + 1e-30))
    z = check_range("--z", parse_number(args.z, "ohm"), 1, 1e4)
    line = Line("", np.array([delay]), z, loss * at_one_hertz)
    return FeedLine(line, error, loss_error * at_one_hertz, min(rms, 0.1) * z)


def _summary(feed: FeedLine, profile: Profile | None, speed: float) -> dict[str, Any]:
    delay = float(feed.line.values[0])
    found: dict[str, Any] = {
        "length_m": delay * speed,
        "length_std_m": feed.delay_error * speed,
        "delay_s": delay,
    }
    if profile:
        found["resolution_m"] = profile.resolution * speed / 2
        found["reach_m"] = profile.reach * speed / 2
        found["too_sparse_hz"] = np.array(profile.sparse).tolist()
        found["reflections"] = [
            {"distance_m": delay * speed / 2, "return_loss_db": float(return_loss_db(size))}
            for delay, size in profile.reflections
        ]
    return found


def _describe(port: int, found: dict[str, Any], how: str) -> str:
    length = "{length_m:.2f} +/- {length_std_m:.2f} m".format(**found)
    lines = [f"Port {port}: {length} of line ({how}), {1e9 * found['delay_s']:.4g} ns"]
    if "reflections" in found:
        lines += [_REFLECTION.format(**each) for each in found["reflections"]]
        lines += [_RINGING] * (len(found["reflections"]) > 1) + [_LIMITS.format(**found)]
        if gaps := [f"{low / 1e6:.5g} to {high / 1e6:.5g}" for low, high in found["too_sparse_hz"]]:
            more = " and elsewhere" * (len(gaps) > _MOST_SHOWN_GAPS)
            lines.append(f"  It is too sparse at {', '.join(gaps[:_MOST_SHOWN_GAPS])} MHz{more}.")
    return "\n".join(lines)
