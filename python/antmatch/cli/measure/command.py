# SPDX-License-Identifier: GPL-3.0-or-later
"""The command line of ``antmatch measure``."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...checks import check_range, check_whole
from ...circuit.bench import Model, typed
from ...circuit.networks import check_antenna
from ...errors import InputError
from ...files.quantities import parse_number
from ...files.setup import Setup, load_setup, make_setup
from ...files.setup.probes import PROBES
from ...files.setup.receiver import UNKNOWN_TOLERANCE
from ...files.touchstone.measurement import Measurement, antenna_at
from ...simulation.broadcast import SimulatedRadio, resonant_dipoles
from ..output import note
from ..radio import SoapyRadio
from .analyser import Analyser, Radio, tunings
from .bands import BANDS_MHZ
from .guide import run_calibration
from .store import calibration_path, stored_calibrations
from .sweep import run_sweep
from .watch import run_watch

_MOST_SAMPLES = 2**24  # Of one capture, over all channels.
_DONGLE_OHMS = 75.0 + 0j


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--radio", required=True, metavar="DEVICE", help="such as driver=rtlsdr, or sim")
    bench = parser.add_mutually_exclusive_group(required=True).add_argument
    bench("--probe", type=str.lower, choices=PROBES, help="a shipped probe")
    bench("--setup", metavar="FILE", help="any other bench")
    add("--band", type=str.lower, choices=BANDS_MHZ, metavar="NAME", help=", ".join(BANDS_MHZ))
    add("--from", dest="low", metavar="HZ", help="with --to, any other range")
    add("--to", dest="high", metavar="HZ")
    add("--gain", metavar="DB", help="(default: the calibration's or the setup's, or else found)")
    add("--dwell", default="0.25", metavar="SECONDS", help="of each capture (default: 0.25)")
    add("--out", type=Path, default=Path("antenna"), metavar="NAME", help="(default: antenna)")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--record", action="store_true", help="also save the samples, as SigMF")
    mode(
        "--calibrate",
        nargs="*",
        metavar="OHMS",
        help="calibrate the probe, step by step, with these standards (default: 50, an attenuator)",
    )
    mode("--watch", nargs="?", const="60", metavar="SECONDS", help="log at this interval (60)")
    add("--hours", type=float, help="end the watch after so long (default: at Ctrl-C)")
    add("--antenna", metavar="TOUCHSTONE", help="for sim (default: resonant dipoles)")
    add("--seed", type=int, default=0, metavar="N", help="for sim (default: 0)")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    ends = _range(args)
    if args.probe and not ends:
        raise InputError("--probe needs a range: give --band, or --from and --to")
    if args.hours is not None and args.watch is None:
        raise InputError("--hours goes with --watch")
    if args.probe:
        stated = setup = make_setup(probe=args.probe, frequency=sum(ends) / 2)
    else:
        stated = load_setup(args.setup, calibrated=args.calibrate is None)
        setup = load_setup(args.setup, calibrated=False) if stated.calibration else stated
    low, high = ends or (setup.frequency,) * 2
    for end in (low, high):
        stated.at(end)
    frequencies = tunings(setup, low, high)
    seconds = parse_number(args.dwell, "s")
    check_range("--dwell", seconds, 0, _MOST_SAMPLES / setup.rx_antennas / setup.sample_rate)
    gain_db = setup.bench.receiver.gain_db if args.gain is None else parse_number(args.gain, "dB")
    radio = _open_radio(args, stated, low, high)
    setup = replace(setup, tuner=None)
    probe = args.probe or Path(args.setup).stem
    if args.calibrate is not None:
        path = calibration_path(radio.name, probe, low, high)
        return run_calibration(
            args, Analyser(radio, setup, {}, gain_db, seconds), frequencies, path
        )
    calibrations = (
        {Path(args.setup): stated.calibration}
        if stated.calibration
        else stored_calibrations(radio.name, probe, setup)
    )
    analyser = Analyser(radio, setup, calibrations, gain_db, seconds)
    if args.watch is not None:
        return run_watch(args, analyser, frequencies)
    return run_sweep(args, analyser, frequencies, ends)


def _range(args: argparse.Namespace) -> tuple[float, ...]:
    """Return the lowest and the highest frequency, or nothing if no range is given."""
    given = [parse_number(end, "Hz") for end in (args.low, args.high) if end is not None]
    if len(given) == 1 or (given and args.band):
        raise InputError("give either --band, or both --from and --to")
    if given and not 1e3 <= given[0] <= given[1] <= 1e13:
        raise InputError("--from and --to must rise, and be in hertz or have a unit, as in 88MHz")
    return tuple(1e6 * end for end in BANDS_MHZ[args.band]) if args.band else tuple(given)


def _open_radio(args: argparse.Namespace, setup: Setup, low: float, high: float) -> Radio:
    if args.radio == "sim":
        if setup.tuner:
            note("the setup's tuner is left out")
        return _simulator(args, replace(setup, tuner=None), low, high)
    if args.antenna:
        raise InputError("--antenna goes with --radio sim")
    if setup.tuner or setup.switch:
        raise InputError(
            "this command drives neither a 'tuner' nor a USRP's 'switch'; use a flowgraph such as "
            "examples/usrp/sweep.grc"
        )
    radio = SoapyRadio(args.radio, setup)
    if not radio.frequencies[0] <= low <= high <= radio.frequencies[1]:
        span = "{:g} to {:g} MHz".format(*(end / 1e6 for end in radio.frequencies))
        raise InputError(f"the radio tunes from {span}, which does not cover the range")
    return radio


def _simulator(args: argparse.Namespace, setup: Setup, low: float, high: float) -> SimulatedRadio:
    """Return the setup's bench. A radio of which that says nothing has a dongle's 75 ohms."""
    ports, receiver = setup.rx_antennas, setup.bench.receiver
    antenna: Model = resonant_dipoles(ports, low, high)
    if args.antenna:
        measured = Measurement(args.antenna)
        for end in (low, high):
            check_antenna(antenna_at(measured, end, ports), ports)
        antenna = partial(_held_antenna, measured, ports)
    if receiver.z is None and np.min(receiver.tolerance) >= UNKNOWN_TOLERANCE:
        z = np.full(ports, _DONGLE_OHMS)
        setup = setup.on(replace(setup.bench, receiver=replace(receiver, z=z, model=typed(z, low))))
    return SimulatedRadio(setup, antenna, check_whole("--seed", args.seed, 0))


def _held_antenna(measured: Measurement, ports: int, frequency: float) -> Array:
    return antenna_at(measured, float(np.clip(frequency, *measured.span)), ports)
