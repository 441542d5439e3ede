# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch calibrate``: learn each port's real loads from recordings of known sources."""

import argparse
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.impedance_estimator import impedance_estimator
from ..blocks.load_switch_tagger import load_switch_tagger
from ..blocks.recording_source import recording_source
from ..calibration.port import (
    CalibrationError,
    PortCalibration,
    Source,
    calibrate_port,
    check_source,
    check_sources,
    port_link,
)
from ..calibration.tuner import calibrate_tuner, check_states
from ..circuit.tuner_models import Ladder
from ..circuit.waves import Z0
from ..errors import InputError
from ..estimation.result import ADVICE
from ..files.quantities import parse_impedance, parse_integer
from ..files.recording import Recording, open_recording
from ..files.section import Section
from ..files.setup import Setup, load_setup
from ..files.setup.calibration import write_calibration
from ..files.setup.tuner import read_codes
from ..files.text import file_error, shorten
from ..files.touchstone import read_antenna
from .output import EXIT_NO_ESTIMATE, EXIT_OK, print_json
from .playback import check_loads_known, check_start, end_at_last_usable_sample, play, suspects
from .targets import check_target

_NO_FRAMES = ("no-signal", "too-few-frames", "bad-frames", "loads-unknown")
# Radians. A phase that all sources share leaves no residual, and this much moves Z by about 1 %.
_MAX_PHASE_ERROR = 0.005


@dataclass(frozen=True)
class _Take:
    """One ``--source``. ``state`` is that of the port's tuner, and None at rest."""

    port: int
    z: complex
    recording: Recording
    state: int | None
    files: tuple[Path, ...]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--setup", required=True, metavar="FILE", help="the link's setup file, with nominal loads")
    add(
        "--source",
        required=True,
        action="append",
        nargs="+",
        metavar=("PORT OHMS RECORDING", "CODES"),
        help="a recording of a source on a port (from 1); three or more a port. OHMS is a value "
        "or a one-port Touchstone file. CODES, such as c1=20,c2=0, name a tuner's state other "
        "than its rest",
    )
    add("--out", required=True, type=Path, metavar="FILE", help="the calibration file to write")
    add("--force", action="store_true", help="replace that file if it exists")
    add("--start", type=int, metavar="SAMPLE", help="the first frame's start, in place of a search")
    add("--datatype", metavar="TYPE", help="the sample type of raw files (default: cf32_le)")
    add("--any-frequency", action="store_true", help="accept a frequency that is not the setup's")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    setup = load_setup(args.setup, calibrated=False)
    takes = [_read_take(words, setup, args) for words in args.source]
    by_port = {p: [t for t in takes if t.port == p] for p in sorted({t.port for t in takes})}
    for port, own in by_port.items():
        _check_port(setup, port, own)
    inputs = [*setup.files, *(path for take in takes for path in take.files)]
    check_target(args.out, inputs, args.force)

    ports = {}
    for port, own in by_port.items():
        try:
            ports[port] = _calibrate(setup, port, own, args.start)
        except CalibrationError as error:
            message = f"port {port + 1}: {error}"
            _note(f"no calibration ({error.status}): {message}")
            if args.json:
                print_json({"status": error.status, "message": message, "ports": []})
            return EXIT_NO_ESTIMATE
    write_calibration(args.out, setup.frequency, ports)
    if args.json:
        print_json({"status": "ok", "message": "", "ports": [_summary(*p) for p in ports.items()]})
    else:
        print("\n".join(_report(setup, *entry) for entry in ports.items()))
        print(f"Saved as {args.out}. Name it under 'calibration' in the setup file.")
    if missing := [str(p + 1) for p in range(setup.rx_antennas) if p not in ports]:
        _note(f"warning: the loads stay nominal on port {', '.join(missing)}")
    return EXIT_OK


def _note(text: str) -> None:
    print(f"antmatch calibrate: {text}", file=sys.stderr)


def _read_take(words: Sequence[str], setup: Setup, args: argparse.Namespace) -> _Take:
    if len(words) not in (3, 4):
        raise InputError(f"--source takes PORT OHMS RECORDING [CODES], not {shorten(words)}")
    port = parse_integer(words[0]) - 1
    if not 0 <= port < setup.rx_antennas:
        raise InputError(f"a source's port must be from 1 to {setup.rx_antennas}, not {port + 1}")
    measured = [Path(words[1])] if re.search(r"(?i)\.(s\d+p|ts)$", words[1]) else []
    z = np.ravel(
        read_antenna(words[1], setup.frequency, ports=1) if measured else parse_impedance(words[1])
    )
    if len(z) != 1:
        raise file_error(words[1], None, "a source must be a one-port")
    check_source(complex(z[0]))
    recording = open_recording(words[2], setup, args.datatype)
    check_start(args.start, recording)
    check_loads_known(recording)
    for warning in recording.warnings:
        _note(f"warning: {warning}")
    if warning := end_at_last_usable_sample(recording, setup, args.any_frequency):
        _note(f"{recording.name}: {warning}")
    state = _read_state(words[3], setup, port) if len(words) == 4 else None
    return _Take(port, complex(z[0]), recording, state, (*measured, *recording.files))


def _read_state(text: str, setup: Setup, port: int) -> int | None:
    if setup.tuner is None or not isinstance(setup.tuner.model, Ladder):
        raise InputError(
            f"{shorten(text)} would be a tuner's codes, but the setup has no 'circuit'"
        )
    codes = dict(pair.partition("=")[::2] for pair in text.split(","))
    if len(codes) <= text.count(",") or not all((*codes, *codes.values())):
        raise InputError(f"CODES name each control once, as in c1=20,c2=0, unlike {shorten(text)}")
    given = Section(codes, name="CODES")
    state = setup.tuner.model.state([read_codes(given, setup.tuner.model)])[0]
    return None if state == setup.tuner.rest[port] else state


def _check_port(setup: Setup, port: int, takes: Sequence[_Take]) -> None:
    """Refuse at once what would otherwise fail after long recordings."""
    port_link(setup, port)
    try:
        check_sources([take.z for take in takes if take.state is None])
        states = [take.state for take in takes if take.state is not None]
        if states and setup.tuner is not None and isinstance(setup.tuner.model, Ladder):
            check_states(setup.tuner.model, setup.tuner.rest[port], states)
    except InputError as error:
        raise InputError(f"port {port + 1}: {error}") from None
    for count, take in enumerate(takes):
        if any(take.recording.files == other.recording.files for other in takes[:count]):
            raise file_error(take.recording.name, None, f"it is named twice for port {port + 1}")
        _check_saved_state(setup, take)


def _check_saved_state(setup: Setup, take: _Take) -> None:
    """Hold the loads that the Recorder saved last against the tuner's stated state."""
    saved = None
    for _, fields in take.recording.frames() if setup.tuner is not None else ():
        saved = saved if fields["loads"] is None else fields["loads"]
    if saved is None or setup.path is None:
        return
    setups = [setup]
    with suppress(InputError):  # It may have been recorded under an earlier calibration.
        setups.append(load_setup(setup.path))
    for used in setups:
        assert used.tuner is not None
        state = used.tuner.rest[take.port] if take.state is None else take.state
        load = port_link(used, take.port).loads(used.tuner.model.two_ports[take.port][state])[0]
        shape = (2, setup.rx_antennas, setup.rx_antennas)
        if saved.shape[1:] == shape and abs(saved[0, 0, take.port, take.port] - load.gamma) < 1e-4:
            return
    cause = (
        "the tuner was not in the stated state; record with the controller in bypass, and give "
        "CODES for a state other than the setup's 'rest'"
    )
    raise file_error(take.recording.name, None, cause)


def _calibrate(
    setup: Setup, port: int, takes: Sequence[_Take], start: int | None
) -> PortCalibration:
    link, tuner = port_link(setup, port), setup.tuner
    sources = [(take.state, _measure(setup, take, start)) for take in takes]
    at_rest = [source for state, source in sources if state is None]
    moved = [(state, source) for state, source in sources if state is not None]
    rest = None if tuner is None else tuner.model.two_ports[port][tuner.rest[port]]
    found = calibrate_port(link, at_rest, rest)
    if moved and tuner and isinstance(tuner.model, Ladder):
        return calibrate_tuner(link, tuner.model, tuner.rest[port], found, moved)
    return found


def _measure(setup: Setup, take: _Take, start: int | None) -> Source:
    """Despread a recording. The statistics do not depend on what the loads are taken to be."""
    recording, link = take.recording, replace(setup, tuner=None)
    source = recording_source(recording, link, frame_tags=recording.has_frames)
    estimator = impedance_estimator(link, window=0, clip_level=recording.clip_level)
    taggers = [] if recording.has_frames else [load_switch_tagger(link, start=start)]
    flowgraph = gr.top_block("antmatch calibrate")
    for channel in range(link.rx_antennas):
        flowgraph.connect(*((block, channel) for block in (source, *taggers, estimator)))
    play(flowgraph, source)
    if (estimate := estimator.estimate()).status in _NO_FRAMES:
        cause = estimate.message + suspects(recording, setup)
        raise CalibrationError(estimate.status, f"{recording.name}: {cause}")
    if estimator.phase_error() > _MAX_PHASE_ERROR:
        raise CalibrationError("carrier-unknown", f"{recording.name}: {ADVICE['carrier-unknown']}")
    try:
        covariance, snapshots, noise = estimator.statistics()
    except InputError:
        raise CalibrationError(estimate.status, f"{recording.name}: {estimate.message}") from None
    own = slice(take.port, None, link.rx_antennas)
    return Source(take.z, covariance[own, own], snapshots, noise[:, take.port])


def _summary(port: int, found: PortCalibration) -> dict[str, Any]:
    own = {"port": port + 1, "residual": found.residual, "uncertainty": found.uncertainty}
    return own | {"tuner_scales": found.scales, "tuner_residual": found.tuner_residual}


def _report(setup: Setup, port: int, found: PortCalibration) -> str:
    def ohms(gamma: complex) -> str:
        return "open" if abs(1 - gamma) < 1e-6 else f"{Z0 * (1 + gamma) / (1 - gamma):.1f} ohms"

    tuner = setup.tuner
    rest = None if tuner is None else tuner.model.two_ports[port][tuner.rest[port]]
    lines = [f"Port {port + 1}"]
    for name, load in zip(found.gamma, port_link(setup, port).loads(rest), strict=True):
        lines.append(f"  {name}: {ohms(found.gamma[name])}, nominally {ohms(load.gamma.item())}")
    if found.residual is None:
        lines.append("  Residual: none to show, as three sources always fit; a fourth checks them")
    else:
        lines.append(f"  Residual: {found.residual:.2%} of the sources' impedances")
    lines.append(f"  Uncertainty: {found.uncertainty:.2%} of an impedance with an SWR up to 3")
    if found.scales is not None:
        scales = ", ".join(f"{scale - 1:+.1%}" for scale in found.scales)
        lines.append(f"  Tuner's parts: {scales}, with a residual of {found.tuner_residual:.2%}")
    elif tuner is not None:
        lines.append("  Tuner: calibrated at rest only; its other states are as the setup says")
    return "\n".join(lines)
