# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch simulate``: write a simulated recording with its setup file."""

import argparse
import shlex
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import matrix_json
from ...checks import check_range
from ...circuit.dipoles import dipole_array
from ...errors import InputError
from ...files.antenna import DEFAULT_SPACING, simulated_antenna
from ...files.quantities import parse_impedance, parse_number
from ...files.setup import Setup, load_setup
from ...simulation.ambient import FreeSwitch
from ...simulation.impairments import Impairments
from ...simulation.scene import Scene
from ..output import EXIT_OK, format_matrix, note, print_json
from ..simulated_link import add_link_options, chosen_frequency, default_link
from .folder import RECORDING, SETUP, TRUTH, write_simulation

MAX_SAMPLES = 2**34
_IMPAIRMENTS = [field for field in fields(Impairments) if field.metadata]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder to write")
    add("--setup", metavar="FILE", help="the link (default: 2 by 2 at 2.1 GHz and 1 MS/s)")
    add("--ambient", action="store_true", help="FM stations and a free switch, without a --setup")
    add_link_options(parser, "the carrier, where there is no --setup", "under the first load")
    antenna = parser.add_mutually_exclusive_group().add_argument
    antenna("--antenna", metavar="TOUCHSTONE", help="a measured or simulated antenna")
    antenna(
        "--spacing",
        type=float,
        default=DEFAULT_SPACING,
        metavar="WAVELENGTHS",
        help="a row of dipoles (default: 0.5)",
    )
    antenna("--impedance", nargs="+", metavar="OHMS", help="uncoupled ports, such as 30+40j")
    add("--hand", type=float, default=0.0, metavar="0..1", help="detune it as a hand would")
    add(
        "--memory",
        action=argparse.BooleanOptionalAction,
        help="follow its file and the loads over the whole band; the default if the file covers it",
    )
    add("--cable", type=float, default=0.0, metavar="METRES", help="on each port; implies --memory")
    add("--frames", type=int, default=200, help="(default: 200)")
    add("--speed", type=float, default=50.0, metavar="KM/H", help="for clarke (default: 50)")
    add("--correlation", type=float, default=0.0, help="of the fading at neighbouring antennas")
    add("--datatype", default="cf32_le", metavar="TYPE", help="SigMF's name (default: cf32_le)")
    add("--force", action="store_true", help="replace files that exist")
    add = parser.add_argument_group("impairments, all off by default").add_argument
    for field in _IMPAIRMENTS:
        flag = "--" + field.name.replace("_", "-")
        unit = field.metadata["unit"]
        text = field.metadata["text"]
        if field.type is bool:
            add(flag, action="store_true", help=text)
        elif field.type is complex:
            add(flag, metavar=unit, help=text)
        elif "range" in field.metadata:
            text += f" (default: {field.default:g})" if field.default else ""
            add(flag, type=int if field.type is int else float, metavar=unit, help=text)
        else:
            add(flag, nargs="+", action="extend", metavar=unit, help=text)
    add(
        "--overflow",
        nargs=2,
        type=int,
        action="append",
        metavar=("AT", "COUNT"),
        help="lose COUNT samples",
    )
    add(
        "--spur",
        nargs=2,
        type=float,
        action="append",
        metavar=("HZ", "DB"),
        help="a spur of the radio, with its offset and its power over the signal's",
    )
    add("--stuck", action="store_true", help="the switch stays on one load")


def run(args: argparse.Namespace) -> int:
    setup = _setup(args)
    check_range("--frames", args.frames, 1, MAX_SAMPLES // setup.frame.period)
    check_range("--hand", args.hand, 0, 1)
    scene = Scene(
        setup,
        simulated_antenna(_antenna(args, setup), setup, args.hand, args.cable, args.memory),
        args.snr,
        args.fading,
        args.seed,
        impairments=_impairments(args),
        speed_kmh=args.speed,
        correlation=args.correlation,
        switch="ordered" if args.stuck else "external",
    )
    if args.stuck and isinstance(scene.switch, FreeSwitch):
        scene.switch.stuck = True
    inputs = [*setup.files, *filter(None, [args.antenna])]
    write_simulation(args.out, scene, args.frames, args.datatype, inputs, args.force)
    if setup.tuner:
        note("the setup's tuner is left out")
    recording, setup_file, truth = (str(args.out / name) for name in (RECORDING, SETUP, TRUTH))
    if args.json:
        print_json(
            {
                "status": "ok",
                "recording": recording,
                "setup": setup_file,
                "truth": truth,
                "z_true": matrix_json(scene.z_antenna),
            }
        )
    else:
        print(f"Wrote {args.frames} frames of this antenna, in ohms:")
        print(format_matrix(scene.z_antenna))
        print(f"Try: {shlex.join(['antmatch', 'estimate', recording, '--setup', setup_file])}")
    return EXIT_OK


def _setup(args: argparse.Namespace) -> Setup:
    if args.setup is None:
        setup = default_link(args, args.impedance and len(args.impedance))
        return replace(setup, unknown_chains=args.gains is not None)
    if args.frequency is not None:
        raise InputError("the setup file gives the frequency; leave out --frequency")
    if args.ambient:
        raise InputError("the setup file says what is on the air; leave out --ambient")
    setup = load_setup(args.setup)
    return setup.at(chosen_frequency(args, setup) or setup.frequency)


def _antenna(args: argparse.Namespace, setup: Setup) -> Any:
    if args.antenna is not None:
        return args.antenna
    if args.impedance:
        return np.squeeze(list(map(parse_impedance, args.impedance)))
    return dipole_array(setup.rx_antennas, args.spacing)


def _impairments(args: argparse.Namespace) -> Impairments:
    values: dict[str, Any] = {"overflows": args.overflow or (), "spurs": args.spur or ()}
    for field in _IMPAIRMENTS:
        parse = parse_impedance if field.metadata["unit"] == "COMPLEX" else parse_number
        value = getattr(args, field.name)
        if isinstance(value, list):
            values[field.name] = list(map(parse, value))
        elif value is not None:
            values[field.name] = parse(value) if isinstance(value, str) else value
    return Impairments(**values)
