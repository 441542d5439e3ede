# SPDX-License-Identifier: GPL-3.0-or-later
"""A setup as a whole: its top level, read from a file or from Python values."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...circuit.bench import PICKUP, Bench
from ...circuit.waves import MAX_ANTENNAS, Z0
from ...errors import InputError
from ...estimation.observability import check_observable
from ...hardware.gpio_switch import GpioSwitch
from ...link.link import Link
from ..quantities import format_quantity
from ..section import Section, fold
from ..text import PathLike, write_text
from .calibration import Calibration, read_calibration
from .frame import FRAME_KEYS, read_ambient, read_frame
from .loads import is_tee, read_paths, read_tolerance
from .probes import Probe, probe_of
from .receiver import read_receiver
from .switch import read_switch
from .tuner import TunerSetup, read_tuner

VERSION = 1
DEFAULT_PROBE = 467 - 95j
LEAKAGE = 10 ** (-35 / 20)
"""The RMS signal that is taken to get round a switch. Its 95 % limit is -30 dB, which is about the
isolation of an Opera Cake's switches at 1 GHz."""

_KEYS = (
    "version",
    "frequency",
    "sample_rate",
    "rx_antennas",
    "chains",
    "frame",
    "ambient",
    "loads",
    "probe",
)
_KEYS_OF_HARDWARE = (
    "receiver",
    "switch",
    "tuner",
    "calibration",
    "tolerance",
    "leakage",
    "inverted",
    "antenna_temperature",
)
_DEFAULTS = {"version": VERSION, "frequency": 2.1e9, "sample_rate": 1e6, "rx_antennas": 2}
_DEFAULT_LOADS = {"receive": {"z": 50}, "probe": {"z": DEFAULT_PROBE}}


@dataclass(frozen=True, eq=False)
class Setup(Link):
    """A link and its hardware.

    Attributes:
        path: The file that it was read from, if any.
        files: That file, and those that it names.
        switch: The ``switch`` section, or None.
        tuner: The ``tuner`` section, or None.
        calibration: What the ``calibration`` file holds, or None.
        default_training: The setup has a training, and leaves its choice to the default.
        probe: The shipped probe that it names, or None.
    """

    path: Path | None = None
    files: tuple[Path, ...] = ()
    switch: GpioSwitch | None = None
    tuner: TunerSetup | None = None
    calibration: Calibration | None = None
    default_training: bool = False
    probe: Probe | None = None

    def __str__(self) -> str:
        """One line, which Companion shows in its pane of variables."""
        rate = format_quantity(self.sample_rate, "S/s")
        antennas = f"{self.frame.describe()}, {self.rx_antennas} rx"
        return f"{format_quantity(self.frequency, 'Hz')}, {rate}, {antennas}"

    def at(self, frequency: float) -> "Setup":
        moved = super().at(frequency)
        return (
            self if moved is self else replace(moved, tuner=self.tuner and self.tuner.at(frequency))
        )

    def calibrated(self, calibration: Calibration) -> "Setup":
        """Return a nominal setup with a calibration, or raise an InputError beyond its reach."""
        tuner = self.tuner and calibration.correct_tuner(self.tuner)
        bench = calibration.correct_bench(self.bench)
        return replace(self, tuner=tuner, calibration=calibration).on(bench)


def load_setup(path: PathLike, *, calibrated: bool = True) -> Setup:
    """Read a setup file, or raise an InputError that names the line and the cause.

    With ``calibrated=False`` its ``calibration`` is passed over, and the loads stay nominal.
    """
    return _read(Section.read(path), Path(path), calibrated)


def make_setup(
    mapping: Mapping[str, Any] | None = None, base_dir: PathLike = ".", **keys: Any
) -> Setup:
    """Make a setup from the file's keys as Python values. Keywords override ``mapping``.

    Every key has a default: 2.1 GHz, 1 MS/s, two antennas at each end, a ``receive`` load of
    50 ohms and a strong ``probe``. Paths are relative to ``base_dir``.
    """
    return _read(Section(_with_defaults(mapping, keys), base_dir), None)


def save_setup(mapping: Mapping[str, Any], path: PathLike) -> None:
    """Write what ``make_setup`` takes as a setup file. Paths in it are relative to ``path``."""
    make_setup(mapping, Path(path).parent)
    values = _plain(_with_defaults(mapping, {}))
    write_text(path, yaml.safe_dump(values, sort_keys=False, default_flow_style=None, width=100))


def _read(top: Section, path: Path | None, calibrated: bool = True) -> Setup:
    if (version := top.integer("version", VERSION, low=1)) > VERSION:
        raise top.error(f"version {version} needs a newer gr-antmatch", "version")
    for key in FRAME_KEYS:
        if key in top:
            raise top.error("this key belongs under 'frame'", key)
    top.allow(*_KEYS, *_KEYS_OF_HARDWARE)
    top.refuse_blanks(*_KEYS)
    if probe := probe_of(top):
        unwanted = "ambient" if "frame" in top else ""
        top = top.with_defaults({k: v for k, v in probe.defaults.items() if k != unwanted})

    frequency = top.number("frequency", unit="Hz", low=1e3, high=1e13)
    sample_rate = top.number("sample_rate", unit="S/s", low=100, high=1e11)
    ports = top.integer("rx_antennas", low=1, high=MAX_ANTENNAS)
    loads = top.section("loads", required=not probe).with_defaults(probe.loads if probe else {})
    span = probe.span if probe else (0, math.inf)
    if not span[0] <= frequency <= span[1]:
        raise top.error("it is made for {:g} to {:g} MHz".format(*(f / 1e6 for f in span)), "probe")
    names = [str(name) for name in loads]
    schedule = {"schedule": [*probe.loads, *reversed(probe.loads)]} if probe else {}
    frame = (
        read_ambient(top, names, ports)
        if "ambient" in top
        else read_frame(top.section("frame", required=False).with_defaults(schedule), names)
    )
    tolerance = read_tolerance(top, None)
    paths = read_paths(loads, frame.load_names, ports, frequency, tolerance, span)
    receiver, noise = read_receiver(top, ports, frequency, tolerance)
    usual_leakage = PICKUP if is_tee(paths.values()) else LEAKAGE
    leakage = usual_leakage if tolerance is None else tolerance
    if "leakage" in top:
        leakage = 10 ** (top.number("leakage", unit="dB", low=-300, high=-10) / 20)
    unknown = top.choice("chains", ("matched", "unknown"), "matched") == "unknown"
    inverted = top.flag("inverted", False)
    setup = Setup(
        frequency, sample_rate, frame, {}, unknown, path=path, inverted=inverted, noise=noise
    ).on(Bench(frequency, paths, receiver, leakage))
    if "switch" in top:
        if "ambient" in top:
            raise top.error("an ambient link's switch runs freely, and takes no orders", "switch")
        setup = replace(setup, switch=read_switch(top.section("switch"), setup))
    if "tuner" in top:
        with top.blame("tuner"):
            setup.bench.require_two_way("a tuner")
        setup = replace(setup, tuner=read_tuner(top.section("tuner"), setup, setup.switch))
    if "calibration" in top and calibrated:
        file = top.path("calibration")
        with top.blame("calibration"):
            setup = setup.calibrated(read_calibration(file, setup, setup.tuner))
    all_calibrated = setup.calibration is not None and len(setup.calibration.ports) == ports
    # A calibration has seen the loads with the receiver behind them, and needs no S22 for that.
    if receiver.z is not None and (receiver.z != Z0).any() and not all_calibrated:
        with top.blame("receiver"):
            setup.bench.require_two_way("a receiver that is not 50 ohms")
    with top.blame("loads"):
        check_observable(setup)
    is_default = "ambient" not in top and "training" not in top.section("frame", required=False)
    files = (*([path] if path else []), *top.files)
    return replace(setup, files=files, default_training=is_default, probe=probe)


def _with_defaults(mapping: Mapping[str, Any] | None, keys: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(mapping, Mapping | None):
        raise InputError("make_setup takes a dictionary of keys; load_setup reads a file")
    values: dict[str, Any] = {}
    for given in (mapping or {}, keys):
        values |= {fold(key): value for key, value in given.items() if value is not None}
    if "probe" in values:  # It brings its own defaults.
        return values
    values = _DEFAULTS | values
    if "loads" not in values:  # Only a simulator has the default loads.
        values.setdefault("tolerance", 0)
    loads = values.setdefault("loads", {})
    if isinstance(loads, Mapping):
        named = set(map(fold, loads))
        values["loads"] = {k: v for k, v in _DEFAULT_LOADS.items() if k not in named} | dict(loads)
    return values


def _plain(value: Any) -> Any:
    """Return Python values in the types that YAML has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()") if value.imag else value.real
    return os.fspath(value) if isinstance(value, os.PathLike) else value
