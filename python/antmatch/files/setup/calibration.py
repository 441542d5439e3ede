# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration file, which ``antmatch calibrate`` writes and a setup's ``calibration`` names."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import yaml

from ...arrays import Array
from ...calibration.port import PortCalibration, calibrated_networks
from ...calibration.tuner import MAX_SCALE
from ...circuit.parts import Part
from ...circuit.tuner import Tuner
from ...circuit.tuner_models import Ladder
from ...circuit.waves import MOST_PASSIVE_GAIN
from ...errors import InputError
from ...link.link import Link, Model
from ..quantities import format_quantity
from ..section import Section
from ..text import PathLike, write_text
from .tuner import States, TunerSetup

FORMAT = "antmatch-calibration"
VERSION = 2
FREQUENCY_TOLERANCE = 1e-3


def write_calibration(
    path: PathLike, frequency: float, ports: Mapping[int, PortCalibration]
) -> None:
    """Save the calibrations of some ports, which are counted from 0 here and from 1 in the file."""
    entries = [_entry(port, ports[port]) for port in sorted(ports)]
    values = {"format": FORMAT, "version": VERSION, "frequency": float(frequency), "ports": entries}
    write_text(path, yaml.safe_dump(values, sort_keys=False, default_flow_style=None))


def read_calibration(
    path: PathLike, link: Link, tuner: TunerSetup | None
) -> tuple[dict[str, Model], TunerSetup | None, bool]:
    """Return the link's loads and its tuner as a file corrects them, and whether on all ports."""
    top = Section.read(path)
    if top.raw("format") != FORMAT:
        raise top.error("this is not a file from 'antmatch calibrate'")
    if (version := top.integer("version", low=1)) > VERSION:
        raise top.error(f"version {version} needs a newer gr-antmatch", "version")
    top.allow("format", "version", "frequency", "ports")
    frequency = top.number("frequency", unit="Hz", low=1)
    with top.blame("frequency"):
        _check_frequency(frequency, link.frequency)
    listed = top.sequence("ports")
    ports, scaled = {}, {}
    for entry in map(listed.section, listed):
        port = entry.integer("port", low=1, high=link.rx_antennas) - 1
        if port in ports:
            raise entry.error("this port is listed twice", "port")
        ports[port] = _read_port(entry, link.frame.load_names)
        if tuner is not None and (scales := ports[port].scales) is not None:
            if not isinstance(tuner.model, Ladder) or len(scales) != len(tuner.model.parts):
                raise entry.error(f"it is for a circuit of {len(scales)} parts", "tuner")
            scaled[port] = scales
    if tuner is not None and scaled:
        tuner = replace(tuner, states=partial(_scaled_at, tuner.states, scaled, version))
    model = partial(_calibrated_at, link, ports, frequency)
    return (
        {name: partial(model, name) for name in link.networks},
        tuner,
        len(ports) == link.rx_antennas,
    )


def _check_frequency(made: float, wanted: float) -> None:
    if abs(made / wanted - 1) > FREQUENCY_TOLERANCE:
        there, here = (format_quantity(f, "Hz") for f in (made, wanted))
        raise InputError(f"the calibration was made at {there}, and the setup is at {here}")


def _calibrated_at(
    nominal: Link, ports: Mapping[int, PortCalibration], made: float, name: str, frequency: float
) -> Array:
    _check_frequency(made, frequency)
    return calibrated_networks(nominal.at(frequency), ports)[name]


def _scaled_at(
    states: States, scales: Mapping[int, tuple[float, ...]], version: int, frequency: float
) -> Tuner:
    ladder = cast(Ladder, states(frequency))
    if version == 1:  # Its factors were fitted to parts without series inductance, and include it.
        parts = [replace(p, esl=0.0) if isinstance(p, Part) else p for p in ladder.parts]
        ladder = replace(ladder, parts=parts)
    return ladder.scaled(scales)


def _entry(port: int, measured: PortCalibration) -> dict[str, Any]:
    def text(value: complex) -> str:
        return f"{value.real:.9g}{value.imag:+.9g}j"

    entry: dict[str, Any] = {
        "port": port + 1,
        "residual": None if measured.residual is None else round(measured.residual, 6),
        "uncertainty": round(measured.uncertainty, 6),
        "termination": text(measured.termination),
        "loads": {
            name: {"gamma": text(gamma), "transfer": text(measured.transfer[name])}
            for name, gamma in measured.gamma.items()
        },
    }
    if measured.scales is not None:
        scales = [round(scale, 6) for scale in measured.scales]
        entry["tuner"] = {"scales": scales, "residual": round(measured.tuner_residual or 0, 6)}
    return entry


def _read_port(entry: Section, names: tuple[str, ...]) -> PortCalibration:
    def bounded(section: Section, key: str, limit: float) -> complex:
        value = section.impedance(key)
        if max(abs(value.real), abs(value.imag)) > limit or abs(value) > limit:
            raise section.error(f"its magnitude must be at most {limit:g}", key)
        return value

    entry.allow("port", "residual", "uncertainty", "termination", "loads", "tuner")
    loads = entry.section("loads")
    gamma, transfer = {}, {}
    for name in names:
        if name not in loads:
            raise loads.error(f"the schedule's load '{name}' was not calibrated")
        load = loads.section(name)
        load.allow("gamma", "transfer")
        gamma[name] = bounded(load, "gamma", MOST_PASSIVE_GAIN)
        transfer[name] = bounded(load, "transfer", 1e6)
    if abs(transfer[names[0]]) < 1e-6:
        raise loads.error("the schedule's first load must pass a signal", names[0])
    tuner = entry.section("tuner", required=False)
    tuner.allow("scales", "residual")
    scales = tuner.sequence("scales", required="tuner" in entry)
    return PortCalibration(
        gamma,
        transfer,
        bounded(entry, "termination", 0.9999),
        entry.number("residual", None, low=0),
        entry.number("uncertainty", 0.0, low=0),
        tuple(scales.number(i, low=1 / MAX_SCALE, high=MAX_SCALE) for i in scales) or None,
        tuner.number("residual", None, low=0),
    )
