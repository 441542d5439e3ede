# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration file, which a setup's ``calibration`` names.

``antmatch calibrate`` writes each port's parameters in it, and the Match Controller what it has
learnt of the tuner.
"""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import yaml

from ...arrays import Array, psd_power
from ...calibration.standards import MAX_PARAMETERS, PortCalibration
from ...calibration.tuner_errors import AGEING, MEASURED_TOLERANCE, TunerErrors
from ...circuit.bench import Bench
from ...circuit.networks import terminate
from ...circuit.parts import Part
from ...circuit.port_errors import Distribution, PortErrors, PortModel
from ...circuit.tuner_models import AnyTuner, Ladder
from ...errors import InputError
from ...link.link import Link
from ...link.retuning import TUNER_SPAN
from ..section import Section
from ..text import PathLike, write_text
from ..yaml_tree import MAX_BYTES
from .calibration_v3 import migrate_ports, without_parts
from .tuner import States, TunerSetup

FORMAT = "antmatch-calibration"
VERSION = 4

_MOST_PARAMETER = 100
_MOST_SCALE = 10
_MOST_FREQUENCIES = 50_000
_SAME_LOAD = 1e-4  # In reflection and in transfer. The file holds them to 1e-6.
_SAME_GAIN_DB = 0.5
_OTHER_GAIN = (
    "The radio's gain is {now:g} dB, and was {then:g} dB in the calibration. Its input impedance "
    "may differ, which is counted in the error."
)
_PORT_KEYS = ("port", "residual", "uncertainty", "loads", "tuner", "learnt")
_FIT_KEYS = ("slack", "frequencies", "parts", "parameters", "covariance")


@dataclass(frozen=True, eq=False)
class Calibration:
    """A file's contents. Ports are counted from 0 here, and from 1 in the file.

    Attributes:
        frequency: That at which ``learnt`` holds.
        ports: Those that were calibrated with standards.
        learnt: What the controller has learnt of the tuner's ports, for the parameters ``names``.
        esl: The tuner's parts have their series inductance. Version 1's factors include it.
        reference_plane: Where the standards were connected, in the user's words.
        gain_db: The radio's gain meanwhile.
    """

    frequency: float
    ports: Mapping[int, PortCalibration] = field(default_factory=dict)
    learnt: Mapping[int, Distribution] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    esl: bool = True
    reference_plane: str = ""
    gain_db: float | None = None

    def write(self, path: PathLike) -> None:
        entries = []
        for port in sorted({*self.ports, *self.learnt}):
            entry = {"port": port + 1} | (_entry(self.ports[port]) if port in self.ports else {})
            if learnt := self.learnt.get(port):
                entry["learnt"] = {
                    "values": dict(zip(self.names, learnt.mean.round(6).tolist(), strict=True)),
                    "errors": psd_power(learnt.covariance, 0.5).round(6).tolist(),
                }
            entries.append(entry)
        values = {
            "format": FORMAT,
            "version": VERSION,
            "frequency": float(self.frequency),
            "reference_plane": self.reference_plane or None,
            "gain": self.gain_db,
            **({} if self.esl else {"esl": False}),
            "ports": entries,
        }
        text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, width=100)
        if len(text) > MAX_BYTES:
            raise InputError("the calibration is too large for one file; use a narrower band")
        write_text(path, text)

    def correct_bench(self, bench: Bench) -> Bench:
        """Return a bench with the calibrated ports."""
        if not self.ports:
            return bench
        calibrated = bench.calibrated({port: own.model for port, own in self.ports.items()})
        notes = [f"Reference plane: {self.reference_plane}."] if self.reference_plane else []
        now, then = bench.receiver.gain_db, self.gain_db
        if now is not None and then is not None and abs(now - then) > _SAME_GAIN_DB:
            receiver = replace(calibrated.receiver, tolerance=bench.receiver.tolerance)
            calibrated = replace(calibrated, receiver=receiver)
            notes.append(_OTHER_GAIN.format(now=now, then=then))
        return replace(calibrated, note=" ".join(notes)).at(bench.frequency)

    def correct_tuner(self, tuner: TunerSetup) -> TunerSetup:
        """Return a tuner with its measured factors, and with what has been learnt of it."""
        if not self.esl:
            tuner = replace(tuner, states=partial(_without_esl, tuner.states))
        calibrated, errors = {}, tuner.errors
        for port, own in self.ports.items():
            if own.scales:
                most = 1 if own.tuner_residual is None else MEASURED_TOLERANCE
                calibrated[port] = errors.prior(min(tuner.tolerance, most), own.scales)
        ageing = errors.prior(AGEING).covariance
        learnt = {p: Distribution(mean, own + ageing) for p, (mean, own) in self.learnt.items()}
        return replace(tuner, calibrated=calibrated, learnt=learnt)


def read_calibration(path: PathLike, link: Link, tuner: TunerSetup | None) -> Calibration:
    """Read a file, and refuse one that does not fit the link and its tuner."""
    top = Section.read(path)
    if top.raw("format") != FORMAT:
        raise top.error("this is not a file from 'antmatch calibrate'")
    if (version := top.integer("version", low=1)) > VERSION:
        raise top.error(f"version {version} needs a newer gr-antmatch", "version")
    is_old = version < VERSION
    own_keys = ["sweep"] if is_old else ["reference_plane", "gain"]
    top.allow("format", "version", "frequency", "esl", "ports", *own_keys)
    frequency = top.number("frequency", unit="Hz", low=1, high=1e13)
    listed, entries = top.sequence("ports"), dict[int, Section]()
    for entry in map(listed.section, listed):
        entry.allow(*_PORT_KEYS, *(["termination"] if is_old else _FIT_KEYS))
        port = entry.integer("port", low=1, high=link.rx_antennas) - 1
        if entries.setdefault(port, entry) is not entry:
            raise entry.error("this port is listed twice", "port")
    measured = {p: e for p, e in entries.items() if "learnt" not in e or len(e) > 2}
    if is_old:
        models = migrate_ports(top, measured, link, tuner)
    else:
        models = {port: _read_model(entry, link.bench, port) for port, entry in measured.items()}
    ports = {port: _read_port(measured[port], model, tuner) for port, model in models.items()}
    learnt = {}
    if tuner is not None and abs(frequency / link.frequency - 1) <= TUNER_SPAN:
        sections = {p: entry.section("learnt") for p, entry in entries.items() if "learnt" in entry}
        learnt = {port: _read_learnt(section, tuner.errors) for port, section in sections.items()}
    return Calibration(
        frequency,
        ports,
        learnt,
        tuple(tuner.errors.spread) if tuner else (),
        top.flag("esl", version > 1 or not any(port.scales for port in ports.values())),
        top.text("reference_plane", ""),
        top.number("gain", None, unit="dB"),
    )


def _entry(own: PortCalibration) -> dict[str, Any]:
    errors, (mean, covariance) = own.model.errors, own.model.parameters
    triangle = np.asarray(np.linalg.qr(psd_power(covariance, 0.5), mode="r"))
    root = triangle[np.triu_indices(len(mean))]
    entry = {
        "residual": own.residual and round(own.residual, 6),
        "uncertainty": round(own.uncertainty, 6),
        "slack": float(own.slack),
        "frequencies": list(map(float, errors.frequencies)),
        "loads": {
            name: {key: f"{value:.6f}" for key, value in load.items()}
            for name, load in _loads(own.model).items()
        },
        "parts": any(path.circuits for path in errors.paths.values()),
        "parameters": dict(zip(errors.names, mean.round(8).tolist(), strict=True)),
        "covariance": base64.b64encode(root.astype("<f2").tobytes()).decode(),
    }
    if own.scales:
        residual = own.tuner_residual and round(own.tuner_residual, 6)
        entry["tuner"] = {"scales": np.round(own.scales, 6).tolist(), "residual": residual}
    return entry


def _loads(model: PortModel) -> dict[str, dict[str, complex]]:
    """Return each load's reflection and transfer at the lowest frequency, without a tuner."""
    values = model.values(min(model.errors.frequencies))
    gammas, transfers = terminate(values[:-1].reshape(-1, 2, 2), values[-1])
    each = zip(model.errors.paths, gammas, transfers, strict=True)
    return {name: {"gamma": gamma, "transfer": transfer} for name, gamma, transfer in each}


def _read_model(entry: Section, bench: Bench, port: int) -> PortModel:
    listed, loads = entry.sequence("frequencies"), entry.section("loads")
    frequencies = [listed.number(index, unit="Hz", low=1, high=1e13) for index in listed]
    if not 1 <= len(frequencies) <= _MOST_FREQUENCIES:
        raise listed.error(f"list from 1 to {_MOST_FREQUENCIES} frequencies")
    for name in bench.paths.keys() - set(loads):
        raise loads.error(f"the load '{name}' was not calibrated")
    paths = bench.paths if entry.flag("parts", True) else without_parts(bench)
    with listed.blame():
        errors = PortErrors(paths, bench.receiver, port, frequencies, max(frequencies))
    given = entry.section("parameters")
    names = list(given)
    changed = "the setup's loads or receiver have changed since the calibration; calibrate again"
    if not set(errors.names) <= set(names) or len(names) > MAX_PARAMETERS:
        raise given.error(changed)
    root = np.zeros((len(names), len(names)))
    try:
        data = base64.b64decode(entry.text("covariance"))
        root[np.triu_indices(len(names))] = np.frombuffer(data, "<f2").reshape(-1)
        root = np.asarray_chkfinite(root[:, [names.index(name) for name in errors.names]])
    except ValueError:
        raise entry.error("it is damaged or cut short", "covariance") from None
    model = PortModel(errors, Distribution(_numbers(given, errors.names), root.T @ root))
    for name, load in _loads(model).items():
        for key, value in load.items():
            if not abs(loads.section(name).impedance(key) - value) < _SAME_LOAD:
                raise loads.error(changed, name)
    return model


def _read_port(entry: Section, model: PortModel, tuner: TunerSetup | None) -> PortCalibration:
    section = entry.section("tuner", required=False)
    section.allow("scales", "residual")
    scales = section.sequence("scales", required="tuner" in entry)
    if tuner and scales and len(scales) != len(getattr(tuner.errors.tuner, "parts", ())):
        raise entry.error(f"it is for a circuit of {len(scales)} parts", "tuner")
    return PortCalibration(
        model,
        entry.number("residual", None, low=0),
        entry.number("uncertainty", 0.0, low=0, high=1),
        entry.number("slack", 0.0, low=0),
        tuple(scales.number(index, low=1 / _MOST_SCALE, high=_MOST_SCALE) for index in scales),
        section.number("residual", None, low=0),
    )


def _read_learnt(section: Section, errors: TunerErrors) -> Distribution:
    section.allow("values", "errors")
    values, rows, count = section.section("values"), section.sequence("errors"), len(errors.spread)
    if set(values) != set(errors.spread):
        raise section.error("this was learnt on a tuner with another circuit", "values")
    root = [_numbers(row, row, 10) for row in map(rows.sequence, rows)]
    if [len(row) for row in root] != [count] * count:
        raise section.error(f"expected {count} rows of {count} numbers", "errors")
    return Distribution(_numbers(values, errors.spread, 10), np.transpose(root) @ root)


def _numbers(section: Section, keys: Iterable[Any], limit: float = _MOST_PARAMETER) -> Array:
    return np.array([section.number(key, low=-limit, high=limit) for key in keys])


def _without_esl(states: States, frequency: float) -> AnyTuner:
    tuner = states(frequency)
    if not isinstance(tuner, Ladder):
        return tuner
    parts = [replace(p, esl=0.0) if isinstance(p, Part) else p for p in tuner.parts]
    return replace(tuner, parts=parts)
