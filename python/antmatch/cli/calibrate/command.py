# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch calibrate``: fit each port's switch and receiver to recordings of standards."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...calibration.standards import (
    STANDARD_TOLERANCE,
    CalibrationError,
    PortCalibration,
    PortTuner,
    Standard,
    calibrate_port,
)
from ...calibration.tuner_errors import TOLERANCE
from ...checks import check_range
from ...circuit.bench import CALIBRATION_REACH
from ...circuit.tuner_models import Ladder
from ...circuit.waves import impedance
from ...errors import InputError
from ...files.quantities import format_quantity, parse_number
from ...files.setup import Setup, load_setup
from ...files.setup.calibration import Calibration
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..targets import check_target
from .measure import measure
from .sources import Source, check_sources, read_source


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--setup", required=True, metavar="FILE", help="the link's setup file, with nominal loads")
    add(
        "--source",
        required=True,
        action="append",
        nargs="+",
        metavar=("PORT OHMS RECORDING", "CODES"),
        help="a recording of a calibration standard on a port (from 1); one or more per port. OHMS "
        "is a value or a one-port Touchstone file. CODES, such as c1=20,c2=0, name a tuner's "
        "state other than its rest",
    )
    add("--band", action="store_true", help="calibrate at every frequency of swept recordings")
    add("--out", required=True, type=Path, metavar="FILE", help="the calibration file to write")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--plane", default="", metavar="TEXT", help="where the standards were connected")
    add("--gain", metavar="DB", help="the radio's gain (default: the setup's, under 'receiver')")
    add(
        "--tolerance",
        default=STANDARD_TOLERANCE,
        metavar="RMS",
        help="the error of each standard's reflection (default: %(default)s)",
    )
    add("--start", type=int, metavar="SAMPLE", help="the first frame's start, in place of a search")
    add("--datatype", metavar="TYPE", help="the sample type of raw files (default: cf32_le)")
    add("--any-frequency", action="store_true", help="accept a frequency that is not the setup's")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    setup = load_setup(args.setup, calibrated=False)
    tolerance = check_range("--tolerance", parse_number(args.tolerance), 0, 0.1)
    gain_db = setup.bench.receiver.gain_db if args.gain is None else parse_number(args.gain, "dB")
    if args.band and args.any_frequency:
        raise InputError("--band takes the recordings' own frequencies; leave out --any-frequency")
    sources = [read_source(words, setup, args) for words in args.source]
    by_port = {p: [s for s in sources if s.port == p] for p in sorted({s.port for s in sources})}
    for port, own in by_port.items():
        check_sources(setup, port, own)
    check_target(args.out, [*setup.files, *(f for s in sources for f in s.files)], args.force)
    ports = {}
    for port, own in by_port.items():
        try:
            standards = [_standard(source, setup, tolerance, args) for source in own]
            ports[port] = calibrate_port(setup, port, standards, _tuner(setup, port, own))
        except CalibrationError as error:
            message = f"port {port + 1}: {error}"
            note(f"no calibration ({error.status}): {message}")
            if args.json:
                print_json({"status": error.status, "message": message, "ports": []})
            return EXIT_NO_ESTIMATE
    Calibration(setup.frequency, ports, reference_plane=args.plane, gain_db=gain_db).write(args.out)
    if args.json:
        frequencies = sorted({f for own in ports.values() for f in own.model.errors.frequencies})
        summaries = [summary(*entry) for entry in ports.items()]
        print_json({"status": "ok", "message": "", "ports": summaries, "frequency_hz": frequencies})
    else:
        print("\n".join(report(setup, *entry) for entry in ports.items()))
        print(f"Saved as {args.out}. Name it under 'calibration' in the setup file.")
    if missing := [str(p + 1) for p in range(setup.rx_antennas) if p not in ports]:
        note(f"warning: the loads stay nominal on port {', '.join(missing)}")
    return EXIT_OK


def _standard(source: Source, setup: Setup, tolerance: float, args: argparse.Namespace) -> Standard:
    name = source.recording.name
    for warning in source.warnings:
        note(warning)
    measurements, gaps = measure(setup, source.recording, args.start, args.band)
    for frequency, refusal in gaps.items():
        note(f"warning: {name}: {format_quantity(frequency, 'Hz')} is left out ({refusal.status})")
    return Standard(name, source.z, measurements, source.state, tolerance)


def _tuner(setup: Setup, port: int, sources: Sequence[Source]) -> PortTuner | None:
    if (tuner := setup.tuner) is None:
        return None
    own = slice(port, None, setup.rx_antennas)
    if not isinstance(tuner.model, Ladder):
        return PortTuner.fixed(
            setup.frequency, lambda f: tuner.states(f).network(tuner.rest)[own, own]
        )
    has_states = any(source.state is not None for source in sources)
    return PortTuner(tuner.model, tuner.rest[port], max(tuner.tolerance, TOLERANCE * has_states))


def summary(port: int, found: PortCalibration) -> dict[str, Any]:
    return {
        "port": port + 1,
        "residual": found.residual,
        "uncertainty": found.uncertainty,
        "slack": found.slack,
        "tuner_scales": None if found.tuner_residual is None else found.scales,
        "tuner_residual": found.tuner_residual,
    }


def report(setup: Setup, port: int, found: PortCalibration) -> str:
    def ohms(gamma: complex) -> str:
        return "open" if abs(1 - gamma) < 1e-6 else f"{impedance(gamma):.1f} ohms"

    frequencies = found.model.errors.frequencies
    nearest = min(frequencies, key=lambda frequency: abs(frequency - setup.frequency))
    low, high, at = (f"{f / 1e6:.5g} MHz" for f in (frequencies[0], frequencies[-1], nearest))
    band = f"at {low}" if low == high else f"from {low} to {high}"
    lines = [
        f"Port {port + 1}, calibrated {band} and usable {CALIBRATION_REACH:.0%} beyond. At {at}:"
    ]
    nominal = setup.bench.held()
    both = (
        bench.at(nearest).loads() for bench in (nominal.calibrated({port: found.model}), nominal)
    )
    for name, *loads in zip(nominal.paths, *both, strict=True):
        real, stated = (ohms(load.gamma[port, port]) for load in loads)
        lines.append(f"  {name}: {real}, nominally {stated}")
    if found.slack:
        lines.append(
            f"  The loads are further off than their tolerances, by about {found.slack:.2g}"
        )
    lines.append(f"  Residual: {found.residual:.2%} of the standards' impedances")
    lines.append(f"  Uncertainty: {found.uncertainty:.2%} of an impedance with a VSWR up to 3")
    if found.tuner_residual is not None:
        scales = ", ".join(f"{scale - 1:+.1%}" for scale in found.scales)
        lines.append(f"  Tuner's parts: {scales}, with a residual of {found.tuner_residual:.2%}")
    elif setup.tuner is not None:
        lines.append("  Tuner: calibrated at rest only; the controller learns its other states")
    return "\n".join(lines)
