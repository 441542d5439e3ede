# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``--source`` arguments of ``antmatch calibrate``."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...blocks.playback import check_loads_known, check_start, end_at_last_usable_sample
from ...calibration.standards import check_port, check_standard
from ...circuit.bench import Model, typed
from ...circuit.coupled import CoupledTuner
from ...circuit.tuner_models import Ladder
from ...errors import InputError
from ...files.quantities import parse_impedance, parse_integer
from ...files.recording import Recording, open_recording
from ...files.section import Section
from ...files.setup import Setup, load_setup
from ...files.setup.tuner import read_codes
from ...files.text import file_error, shorten
from ...files.touchstone.measurement import Measurement, antenna_at, is_touchstone


@dataclass(frozen=True)
class Source:
    """One ``--source``. ``state`` is that of the port's tuner, and None at rest."""

    port: int
    model: Model
    recording: Recording
    state: int | None
    files: tuple[Path, ...]
    warnings: Sequence[str]

    def z(self, frequency: float) -> complex:
        try:
            return complex(self.model(frequency).item())
        except InputError as error:
            raise InputError(f"the standard of {self.recording.name}: {error}") from None


def read_standard(text: str, frequency: float) -> Model:
    """Return the impedance of a standard that is given in ohms or as a Touchstone file."""
    model: Model = (
        partial(antenna_at, Measurement(text), ports=1)
        if is_touchstone(text)
        else typed(np.array(parse_impedance(text)), frequency)
    )
    z = np.ravel(model(frequency))
    if len(z) != 1:
        raise file_error(text, None, "a source must be a one-port")
    check_standard(complex(z[0]))
    return model


def read_source(words: Sequence[str], setup: Setup, args: argparse.Namespace) -> Source:
    if len(words) not in (3, 4):
        raise InputError(f"--source takes PORT OHMS RECORDING [CODES], not {shorten(words)}")
    port = parse_integer(words[0]) - 1
    if not 0 <= port < setup.rx_antennas:
        raise InputError(f"a source's port must be from 1 to {setup.rx_antennas}, not {port + 1}")
    model = read_standard(words[1], setup.frequency)
    measured = [Path(words[1])] * is_touchstone(words[1])
    recording = open_recording(words[2], setup, args.datatype)
    check_start(args.start, recording)
    check_loads_known(recording)
    warnings = [f"warning: {warning}" for warning in recording.warnings]
    if not args.band and (cut := end_at_last_usable_sample(recording, setup, args.any_frequency)):
        warnings.append(f"{recording.name}: warning: {cut}")
    state = _read_state(words[3], setup, port) if len(words) == 4 else None
    return Source(port, model, recording, state, (*measured, *recording.files), warnings)


def check_sources(setup: Setup, port: int, sources: Sequence[Source]) -> None:
    """Refuse at once what would otherwise fail after long recordings."""
    check_port(setup.bench, port)
    if setup.tuner and isinstance(setup.tuner.model, CoupledTuner):
        raise InputError(
            "a tuner that couples ports cannot be calibrated port by port, and the controller "
            "learns it. Calibrate with the tuner out of the path and out of the setup"
        )
    states = {source.state for source in sources}
    if None not in states:
        raise InputError(f"port {port + 1} needs a standard with the tuner at rest")
    if len(states) > 1:
        # Each state gives two equations, so half of them are left for a residual.
        needed = max(len(_circuit(setup).parts), 2)
        if len(states) <= needed:
            raise InputError(
                f"port {port + 1}: the tuner needs recordings in {needed} further states, "
                f"and has {len(states) - 1}"
            )
    for count, source in enumerate(sources):
        if any(source.recording.files == other.recording.files for other in sources[:count]):
            raise file_error(source.recording.name, None, f"it is named twice for port {port + 1}")
        _check_saved_state(setup, source)


def _circuit(setup: Setup) -> Ladder:
    if setup.tuner is None or not isinstance(setup.tuner.model, Ladder):
        raise InputError("CODES name a tuner's state, but the setup has no 'circuit'")
    return setup.tuner.model


def _read_state(text: str, setup: Setup, port: int) -> int | None:
    circuit = _circuit(setup)
    codes = dict(pair.partition("=")[::2] for pair in text.split(","))
    if len(codes) <= text.count(",") or not all((*codes, *codes.values())):
        raise InputError(f"CODES name each control once, as in c1=20,c2=0, unlike {shorten(text)}")
    state = circuit.state([read_codes(Section(codes, name="CODES"), circuit)])[0]
    return None if setup.tuner and state == setup.tuner.rest[port] else state


def _check_saved_state(setup: Setup, source: Source) -> None:
    """Hold the loads that the Recorder saved last against the tuner's stated state."""
    saved, port, ports = None, source.port, setup.rx_antennas
    for _, fields in source.recording.frames() if setup.tuner is not None else ():
        saved = saved if fields["loads"] is None else fields["loads"]
    if saved is None or setup.path is None:
        return
    setups = [setup]
    with suppress(InputError):  # It may have been recorded under an earlier calibration.
        setups.append(load_setup(setup.path))
    for used in setups:
        assert used.tuner is not None
        state = used.tuner.rest[port] if source.state is None else source.state
        gamma = used.loads(used.tuner.model.network((state,) * ports))[0].gamma[port, port]
        if saved.shape[1:] == (2, ports, ports) and abs(saved[0, 0, port, port] - gamma) < 1e-4:
            return
    cause = (
        "the tuner was not in the stated state; record with the controller in bypass, and give "
        "CODES for a state other than the setup's 'rest'"
    )
    raise file_error(source.recording.name, None, cause)
