# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch match``: a fixed network of stock parts for a curve or a recording."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...arrays import Array
from ...checks import check_range
from ...circuit.coupled import network_of
from ...circuit.waves import MOST_REFLECTION, Z0, make_passive
from ...errors import InputError
from ...estimation.band import Band
from ...estimation.result import Estimate
from ...files.quantities import format_quantity, format_value, parse_impedance, parse_number
from ...files.setup import load_setup
from ...files.text import free_names, write_text
from ...files.touchstone import write_touchstone
from ...files.touchstone.curve import has_signs, read_curve
from ...paper.capacity import capacity_lower_bound
from ...tuning.fixed_match import Antennas, FixedMatch, best_match, loss_db
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..targets import check_target

TITLES = {"none": "no match", "per_port": "an L-match per port", "full": "the full match"}
_NODES = 7  # Across a band that is to be matched.
_MOST_POINTS = 401
_MOST_STEP = 0.3  # Of S, between two points. A chord then misses its arc by 0.02 or so.
_SAME = 1e-4  # Frequencies that differ by this fraction are one.
_NO_SIGNS = (
    "the signs of the mutual terms are not known ('chains: unknown'), and a bridge for the wrong "
    "sign does harm, so each port is matched alone"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="FILE", help="a Touchstone file of one antenna or two, or a recording")
    add("--setup", metavar="FILE", help="the recording's setup file")
    add("--at", metavar="HZ", help="the frequency to match (default: the middle of the curve)")
    add("--from", dest="low", metavar="HZ", help="match for the mean power from here")
    add("--to", dest="high", metavar="HZ", help="to here")
    add("--z", metavar="OHMS", help="the receiver's input (default: the setup's, or 50)")
    add("--snr", default="10", metavar="DB", help="for the capacity, when matched (default: 10)")
    add("--out", metavar="NAME", help="the start of the files' names (default: match)")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    snr = 10 ** (check_range("--snr", parse_number(args.snr, "dB"), -50, 100) / 10)
    estimate, z_receiver = _read(args)
    if not estimate.ok:
        note(f"no estimate ({estimate.status}): {estimate.message}")
        if args.json:
            print_json(estimate.to_json())
        return EXIT_NO_ESTIMATE
    band, ports = estimate.curve, len(z_receiver)
    if ports > 2:
        raise InputError(f"{args.source} has {ports} antennas, and this matches one or two")
    wanted = _antennas_at(band, _frequencies(args, band))
    suffixes = (".png", "-schematic.png", ".csv", f"-network.s{2 * ports}p")
    plot, schematic, table, network = paths = free_names(args.out or "match", suffixes)
    check_target(plot)
    matches = {"none": FixedMatch(z_receiver), "per_port": best_match(wanted, z_receiver)}
    if ports > 1 and estimate.signs_known:
        matches["full"] = best_match(wanted, z_receiver, bridged=True)
    elif ports > 1:
        note(_NO_SIGNS)
    *_, proposed = matches.values()
    shown = band.thinned(_MOST_POINTS)
    curves = {name: _curves(match, shown, snr) for name, match in matches.items()}
    span = " to ".join(dict.fromkeys(format_quantity(f, "Hz") for f in wanted.hertz[[0, -1]]))

    from .pictures import save_curves, save_schematic  # Matplotlib is slow to import.

    titled = {TITLES[name]: values for name, values in curves.items()}
    save_curves(plot, shown.frequency_hz, titled, wanted.hertz, snr)
    save_schematic(schematic, proposed, f"Match for {span}")
    write_text(table, _table(shown.frequency_hz, curves))
    comment = f"Match for {span} by gr-antmatch {__version__}. The antennas' ports come first."
    s = network_of(proposed.chains(shown.frequency_hz))
    write_touchstone(network, shown.frequency_hz, s=s, comment=comment)
    found = {name: _summary(match, wanted) for name, match in matches.items()}
    if args.json:
        files = list(map(str, paths))
        print_json({"status": "ok", "frequency_hz": wanted.hertz.tolist(), "files": files} | found)
    else:
        print(_describe(span, found), "Saved as " + ", ".join(map(str, paths)), sep="\n")
    return EXIT_OK


def _read(args: argparse.Namespace) -> tuple[Estimate, Array]:
    """Return the antennas, and the receivers' impedances."""
    z_receiver: Any = Z0
    if args.setup:
        from ...blocks.playback import estimate_recording  # A file needs no GNU Radio.

        setup = load_setup(args.setup)
        estimate = estimate_recording(args.source, setup, band=True, warn=note)
        z_receiver = Z0 if setup.z_receiver is None else setup.z_receiver
        ports = setup.rx_antennas
    elif _is_recording(Path(args.source)):
        raise InputError("a recording needs its --setup")
    else:
        band, remark = read_curve(args.source)
        if remark:
            note(remark)
        estimate = Estimate("ok", band=band, signs_known=has_signs(args.source))
        ports = band.z.shape[-1]
    if args.z:
        z_receiver = parse_impedance(args.z)
        check_range("the resistance of --z", z_receiver.real, 1, 1e5)
    return estimate, np.full(ports, z_receiver, complex)


def _is_recording(path: Path) -> bool:
    is_named = path.suffix.lower().startswith((".sigmf", ".wav"))
    return is_named or path.is_dir() or Path(f"{path}.sigmf-meta").exists()


def _frequencies(args: argparse.Namespace, band: Band) -> Array:
    if bool(args.low) != bool(args.high) or (args.at and args.low):
        raise InputError("give --at, or both --from and --to")
    if args.low:
        low, high = parse_number(args.low, "Hz"), parse_number(args.high, "Hz")
        if not low < high:
            raise InputError("--to must be above --from")
        return np.linspace(low, high, _NODES)
    if args.at:
        return np.array([parse_number(args.at, "Hz")])
    hertz = band.frequency_hz
    return np.asarray(hertz[[np.abs(hertz - hertz[[0, -1]].mean()).argmin()]])


def _antennas_at(band: Band, hertz: Array) -> Antennas:
    known = band.frequency_hz
    if not known[0] * (1 - _SAME) <= hertz[0] <= hertz[-1] <= known[-1] * (1 + _SAME):
        ends = " to ".join(dict.fromkeys(format_quantity(f, "Hz") for f in known[[0, -1]]))
        raise InputError(f"the antenna is known at {ends} alone")
    place = np.interp(hertz, known, np.arange(len(known)))
    below, above, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
    steps = band.s[above] - band.s[below]
    for at, step, own in zip(hertz, np.abs(steps).max(axis=(1, 2)), share, strict=True):
        if 4 * own * (1 - own) * step**2 > _MOST_STEP**2:
            raise InputError(f"the curve is too sparse near {format_quantity(at, 'Hz')}")
    errors = band.noise if band.s_total_std is None else band.s_total_std
    s = make_passive(band.s[below] + share[:, None, None] * steps, MOST_REFLECTION)
    return Antennas(hertz, s, np.maximum(errors[below], errors[above]))


def _curves(match: FixedMatch, band: Band, snr: float) -> Array:
    """Return the loss in dB and the capacity in bit/s/Hz at each frequency."""
    delivered = match.delivered(band.frequency_hz, make_passive(band.s, MOST_REFLECTION))
    losses = loss_db(delivered)
    capacity = capacity_lower_bound(snr * 0.1 ** (losses / 10), delivered, len(match.z_receiver))
    return np.array([losses, capacity])


def _table(hertz: Array, curves: Mapping[str, Array]) -> str:
    names = [f"{name}_{what}" for name in curves for what in ("loss_db", "capacity_bit_s_hz")]
    rows = np.vstack([hertz, *curves.values()]).T
    lines = [["frequency_hz", *names], *([f"{value:.12g}" for value in row] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def _summary(match: FixedMatch, wanted: Antennas) -> dict[str, Any]:
    parts = [
        {"port": own.port + 1, "kind": own.kind, "unit": own.part.unit}
        | {"value": float(own.part.values[0])}
        | {name: float(getattr(own.part, name)) for name in ("q", "cp", "esl", "tolerance")}
        for own in match.parts
    ]
    most = float(np.quantile(match.built_losses_db(wanted), 0.95))
    return {"loss_db": match.loss_db(wanted), "most_loss_db": most, "parts": parts}


def _describe(span: str, found: Mapping[str, Any]) -> str:
    lines = [f"Loss at {span}, and its 95 % limit with the errors of the parts and of the curve:"]
    for name, own in found.items():
        lines.append(f"  {TITLES[name]:20} {own['loss_db']:5.2f} dB {own['most_loss_db']:6.2f} dB")
    parts = list(found.values())[-1]["parts"]
    lines.append("From the antenna to the receiver:" if parts else "No stock part would help.")
    for part in parts:
        where = "between the ports" if part["kind"] == "bridge" else f"on port {part['port']}"
        lines.append(f"  {part['kind']:6} {format_value(part['value'], part['unit']):>8} {where}")
    return "\n".join(lines)
