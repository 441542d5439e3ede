# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch design-probe``: the best probe for an antenna, its price, and the frames it needs."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, matrix_json
from ..checks import check_whole
from ..circuit.networks import Load
from ..errors import InputError
from ..estimation.bounds import Conditions, frames_for_accuracy, impedance_bound
from ..estimation.probe import STRUCTURES, Probe, choose_probe, design_probe
from ..files.quantities import format_quantity, parse_impedance, parse_number
from ..files.section import Section
from ..files.setup import Setup, load_setup, make_setup
from ..files.setup.loads import read_load
from ..files.touchstone import read_antenna, read_network
from .output import EXIT_OK, format_matrix, print_json

_CAPS_DB = (0.25, 0.5, 1.0, 2.0, 3.0, 6.0)
_MAX_FRAMES = 10**9


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antenna", required=True, metavar="TOUCHSTONE", help="the antennas, measured or modelled")
    add("--frequency", metavar="HZ", help="such as 74e6 or '74 MHz' (default: the setup's)")
    add("--setup", metavar="FILE", help="take the frame, chains and receive load from here")
    add("--snr", default="20", metavar="DB", help="under the receive load (default: 20)")
    add("--max-loss", metavar="DB", help="cap on the signal lost while probing")
    add("--frames", type=int, default=100, metavar="N", help="in one estimate (default: 100)")
    add("--accuracy", default="1", metavar="PERCENT", help="count frames for this (default: 1)")
    either = parser.add_mutually_exclusive_group().add_argument
    structures = "one impedance for all ports, one a port (the default), or a full matrix"
    either("--structure", choices=STRUCTURES, help=structures)
    states = "choose from these: impedances such as 200-j50, or networks as Touchstone files"
    either("--among", nargs="+", metavar="LOAD", help=states)
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    snr_db, percent = _number(args.snr, "--snr", "dB"), _number(args.accuracy, "--accuracy", "%")
    cap = None if args.max_loss is None else _number(args.max_loss, "--max-loss", "dB")
    if not 1e-6 <= percent < 100:
        raise InputError(f"--accuracy must be from 1e-06 to under 100 percent, not {percent:g}")
    check_whole("--frames", args.frames, 1, _MAX_FRAMES)
    z, setup = _read(args)
    loads = setup.loads()
    own = Conditions(setup.frame, snr_db, args.frames, unknown_chains=setup.unknown_chains)
    schedule = tuple("probe" if load else "receive" for load in setup.frame.slot_loads)
    conditions = replace(own, frame=replace(setup.frame, schedule=schedule))

    states = [_read_state(text, setup) for text in args.among or ()]

    def best(cap: float | None = None) -> Probe:
        if states:
            return choose_probe(z, loads[0], states, conditions, max_loss_db=cap)
        structure = args.structure or "per-port"
        return design_probe(z, loads[0], conditions, max_loss_db=cap, structure=structure)

    def describe(probe: Probe) -> dict[str, Any]:
        return {
            "z_probe": matrix_json(probe.load.z),
            "state": args.among[states.index(probe.load)] if states else None,
            "loss_db": float(probe.loss_db),
            "channel_loss_db": float(probe.channel_loss_db),
            "z_std": probe.bound.z_std.tolist(),
            **_accuracy(z, (loads[0], probe.load), conditions, percent),
        }

    free = best()
    chosen = free if cap is None else best(cap)
    trade = []
    for limit in (limit for limit in _CAPS_DB if limit < free.loss_db):
        with suppress(InputError):  # No probe is as gentle as this.
            trade.append({"max_loss_db": limit} | describe(best(limit)))
    report = {
        "status": "ok",
        **describe(chosen),
        "z_antenna": matrix_json(z),
        "snr_db": snr_db,
        "frames": args.frames,
        "accuracy_percent": percent,
        "setup": _accuracy(z, loads, own, percent),
        "trade": [*trade, {"max_loss_db": None} | describe(free)],
    }
    if args.json:
        print_json(report)
    else:
        _print(report, z, chosen, setup)
    return EXIT_OK


def _number(text: str, flag: str, unit: str) -> float:
    try:
        return parse_number(text, unit)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _read(args: argparse.Namespace) -> tuple[Array, Setup]:
    setup = None if args.setup is None else load_setup(args.setup)
    if args.frequency is not None:
        frequency = _number(args.frequency, "--frequency", "Hz")
    elif setup is not None:
        frequency = setup.frequency
    else:
        raise InputError("give --frequency, or a --setup that has it")
    if setup is not None and abs(frequency - setup.frequency) > 1e-6 * setup.frequency:
        raise InputError(f"--frequency is not the setup's {format_quantity(setup.frequency, 'Hz')}")
    z = read_antenna(args.antenna, frequency)
    setup = setup or make_setup(frequency=frequency, rx_antennas=len(z))
    if setup.rx_antennas != len(z):
        raise InputError(
            f"{args.antenna} is a {len(z)}-port, but the setup's rx_antennas is {setup.rx_antennas}"
        )
    return z, setup


def _read_state(text: str, setup: Setup) -> Load:
    """Return the load with this state in the switch. An impedance or a two-port is on each port."""
    ports = setup.rx_antennas
    try:
        value: dict[str, Any]
        if Path(text).suffix.lower().endswith(("p", "ts")):
            copies = ports if len(read_network(text, setup.frequency)) == 2 else 1
            value = {"touchstone": [text] * copies}
        else:
            value = {"z": parse_impedance(text)}
        one_way: list[str] | None = [] if setup.z_receiver is None else None
        model = read_load(Section({"state": value}, "."), "state", ports, setup.frequency, one_way)
    except InputError as error:
        raise InputError(f"--among: {error}") from None
    return setup.with_models(dict.fromkeys(setup.networks, model)).loads()[0]


def _accuracy(
    z: Array, loads: tuple[Load, ...], conditions: Conditions, percent: float
) -> dict[str, Any]:
    error = float(impedance_bound(z, loads, conditions).relative_error)
    if not np.isfinite(error):
        return {"error_percent": None, "frames_needed": None}
    frames = frames_for_accuracy(z, loads, conditions, percent / 100)
    return {"error_percent": 100 * error, "frames_needed": int(frames)}


def _print(report: dict[str, Any], z: Array, probe: Probe, setup: Setup) -> None:
    frames, target = report["frames"], f"{report['accuracy_percent']:g} %"

    def verdict(row: dict[str, Any]) -> str:
        if row["error_percent"] is None:
            return "cannot see the whole impedance"
        return f"error {row['error_percent']:.3g} %, frames for {target}: {row['frames_needed']}"

    print(f"Antennas at {format_quantity(setup.frequency, 'Hz')}, in ohms:\n{format_matrix(z)}")
    print(f"Best probe, in ohms:\n{format_matrix(probe.load.z)}")
    if report["state"] is not None:
        print(f"That is the state {report['state']}.")
    elif setup.z_receiver is None:
        print(f"In a setup file:\n  probe: {{z: {_setup_value(probe.load.z)}}}")
    print(f"\nAt best, with {frames} frames of a fading channel at {report['snr_db']:g} dB:")
    print(f"  this probe:  {verdict(report)}")
    print(f"  {'your setup: ' if setup.path else 'the default:'} {verdict(report['setup'])}")
    print(f"\n{'Cap':>8}{'Signal lost':>13}{'Channel error':>15}{'Z error':>11}", end="")
    print(f"{'Frames for ' + target:>18}  Probe")
    for row in report["trade"]:
        cap = "none" if row["max_loss_db"] is None else f"{row['max_loss_db']:g} dB"
        load = np.array(row["z_probe"]["re"]) + 1j * np.array(row["z_probe"]["im"])
        print(
            f"{cap:>8}{row['loss_db']:10.2f} dB{row['channel_loss_db']:+12.2f} dB"
            f"{row['error_percent']:9.3g} %{row['frames_needed']:18}  "
            f"{row['state'] or _setup_value(load)}"
        )


def _setup_value(z: Array) -> str:
    """Write a load as a setup file takes it: one value, one a port, or the matrix."""

    def listed(values: Array, digits: int) -> str:
        return "[" + ", ".join(_impedance(value, digits) for value in values) + "]"

    diagonal = np.diag(z)
    if np.abs(z - np.diag(diagonal)).max() > 1e-6 * np.abs(z).max():
        z = (z + z.T) / 2  # More digits, since rounding must leave it symmetric and passive.
        return "[" + ", ".join(listed(row, 7) for row in z) + "]"
    values = {_impedance(value, 4) for value in diagonal}
    return values.pop() if len(values) == 1 else listed(diagonal, 4)


def _impedance(value: complex, digits: int) -> str:
    return f"{value.real:.{digits}g}{'-' if value.imag < 0 else '+'}j{abs(value.imag):.{digits}g}"
