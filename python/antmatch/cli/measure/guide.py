# SPDX-License-Identifier: GPL-3.0-or-later
"""The guided calibration: what to connect, its measurement, and the checks."""

import argparse
import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...calibration.standards import (
    STANDARD_TOLERANCE,
    CalibrationError,
    Standard,
    calibrate_port,
    check_port,
)
from ...circuit.bench import Model
from ...errors import InputError
from ...files.setup.calibration import Calibration
from ...measure.statistics import Measurement
from ...simulation.broadcast import SimulatedRadio
from ..calibrate.command import report, summary
from ..calibrate.measure import objection
from ..calibrate.sources import read_standard
from ..output import EXIT_NO_ESTIMATE, EXIT_OK, note, print_json
from ..targets import make_folder
from .analyser import Analyser, commonest, least_change, progress

# A 20 dB attenuator in front of a poor antenna can also improve its match by some decibels.
_LEAST_DROP_DB = 14.0
_MORE_GAIN_DB = 14.0
_DWELLS = 2  # For each capture. The error of a calibration stays in all later results.
_BINS = 64
_INSTRUCTIONS = {
    "50": "Put the 20 dB attenuator between {antenna} and the probe.",
    "25": "Put the 20 dB attenuator between {antenna} and the probe, with a tee and a 50 ohm "
    "terminator on the probe's side of it.",
}
_OTHER = "Connect the standard '{name}' to the probe, with {antenna} behind its 20 dB attenuator."


def run_calibration(
    args: argparse.Namespace, analyser: Analyser, frequencies: list[float], path: Path
) -> int:
    setup = analyser.setup
    standards = {name: read_standard(name, setup.frequency) for name in args.calibrate or ["50"]}
    for standard in standards.values():
        for end in (frequencies[0], frequencies[-1]):
            standard(end)
    make_folder(path.parent)
    try:
        calibration = _calibrate(analyser, frequencies, standards)
    except CalibrationError as error:
        note(f"no calibration ({error.status}): {error}")
        if args.json:
            print_json({"status": error.status, "message": str(error), "ports": []})
        return EXIT_NO_ESTIMATE
    calibration.write(path)
    if args.json:
        ports = [summary(*entry) for entry in calibration.ports.items()]
        files = {"calibration": str(path), "seconds_of_samples": analyser.seconds_used}
        print_json({"status": "ok", "message": "", "ports": ports, **files})
    else:
        print("\n".join(report(setup, *entry) for entry in calibration.ports.items()))
        print(f"Saved as {path}, for a gain of {analyser.gain_db:g} dB.")
        print("Take the attenuator out, and run the command again without --calibrate.")
    return EXIT_OK


def _calibrate(
    analyser: Analyser, frequencies: Sequence[float], standards: Mapping[str, Model]
) -> Calibration:
    """Take the user through each standard on each port, or raise a CalibrationError."""
    setup, ports = analyser.setup, {}
    for port in range(setup.rx_antennas):
        check_port(setup.bench, port)
    _ask(analyser, "Connect the antenna that you will measure, with no attenuator.")
    analyser.set_gain(frequencies)
    loud = _spectra(analyser, frequencies)
    for port in range(setup.rx_antennas):
        antenna = f"antenna {port + 1} alone" if setup.rx_antennas > 1 else "the antenna"
        strongest, measured = frequencies[loud[port].max(axis=1).argmax()], []
        for name, model in standards.items():
            _ask(analyser, _INSTRUCTIONS.get(name, _OTHER).format(name=name, antenna=antenna))
            if isinstance(analyser.radio, SimulatedRadio):
                analyser.radio.connect(port, model)
            _check_drop(loud[port], _spectra(analyser, [strongest])[port])
            measurements, error = _measure(analyser, frequencies, strongest)
            tolerance = math.hypot(STANDARD_TOLERANCE, error)
            measured.append(Standard(name, partial(_ohms, model), measurements, None, tolerance))
        ports[port] = calibrate_port(setup, port, measured)
    return Calibration(setup.frequency, ports, gain_db=analyser.gain_db)


def _ask(analyser: Analyser, instruction: str) -> None:
    if isinstance(analyser.radio, SimulatedRadio):
        print(f"{instruction} (The simulator does that by itself.)", file=sys.stderr)
        return
    print(f"{instruction} Then press Enter.", file=sys.stderr, flush=True)
    if not (sys.stdin and sys.stdin.readline()):
        raise InputError("--calibrate waits for Enter at each step, but its input has ended")


def _ohms(model: Model, frequency: float) -> complex:
    return complex(model(frequency).item())


def _spectra(analyser: Analyser, frequencies: Sequence[float]) -> Array:
    """Return the (M, tunings, bins) power, without DC."""
    from scipy.signal import welch

    captures = [analyser.capture(f, analyser.gain_db) for f in progress(frequencies, "Listening")]
    return np.stack([welch(x, nperseg=_BINS, return_onesided=False)[1] for x in captures], axis=1)


def _check_drop(loud: Array, quiet: Array) -> None:
    """Refuse to take the antenna itself for a standard. The strongest signal must have dropped."""
    drop_db = 10 * np.log10(loud.max() / (quiet.max() + 1e-30) + 1e-30)
    if drop_db < _LEAST_DROP_DB:
        raise CalibrationError(
            "model-mismatch",
            f"The strongest signal dropped by {round(drop_db)} dB, and not by 20. Either the "
            "attenuator is missing or too small, or the signals are too weak to calibrate with.",
        )


def _measure(
    analyser: Analyser, frequencies: Sequence[float], strongest: float
) -> tuple[list[Measurement], float]:
    """Return a standard's measurements, and the error in S that the gain adds to them.

    Behind the attenuator, most stations span too few steps of the converter at the antenna's gain.
    So the gain is raised, if the strongest signal shows that the radio's input stays the same.
    """
    gain_db, error = analyser.gain_db, 0.0
    raised_db = min(gain_db + _MORE_GAIN_DB, analyser.radio.gains[1])
    link = analyser.link(strongest)
    usual, raised = (
        analyser.shoot(link, each, _DWELLS).point.estimate for each in (gain_db, raised_db)
    )
    if usual.ok and raised.ok and not analyser.difference(usual, raised):
        gain_db, error = raised_db, least_change(usual, raised)
    points = [
        analyser.shoot(analyser.link(frequency), gain_db, _DWELLS).point
        for frequency in progress(frequencies, "Calibrating")
    ]
    usable = [point for point in points if not objection(point)]
    if not usable:
        refusal = commonest(filter(None, map(objection, points)))
        raise CalibrationError(refusal.status, refusal.message or "No signal predicts itself.")
    return [measurement for point in usable for measurement in point.measurements], error
