# SPDX-License-Identifier: GPL-3.0-or-later
"""What programs do with each kind of file. Anything but an InputError is a finding."""

import math
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from gnuradio.antmatch.circuit.networks import BAND_NODES, check_antenna, pack_loads
from gnuradio.antmatch.errors import InputError
from gnuradio.antmatch.files import section, text
from gnuradio.antmatch.files.estimate_log import read_log
from gnuradio.antmatch.files.recording import open_recording, storage
from gnuradio.antmatch.files.setup import Setup, load_setup, make_setup
from gnuradio.antmatch.files.touchstone import Measurement
from gnuradio.antmatch.files.touchstone.amplifier import Amplifier
from gnuradio.antmatch.files.touchstone.curve import read_curve
from gnuradio.antmatch.files.touchstone.measurement import antenna_at
from gnuradio.antmatch.link.cycle import cycle_of

from . import cases

_MOST_STATES = 4096  # Larger tuners are read but not used, which would take seconds by design.


def touchstone(path: Path, reverse: Path | None = None, *_: Path) -> None:
    measured = Measurement(path, reverse)
    low, high = measured.span
    middle = max(low / 2 + high / 2, 1)
    for frequency in (low, middle, high, 1e9):
        with suppress(InputError):
            finite(measured(frequency))
            z = antenna_at(measured, frequency, 1)
            with patch("gnuradio.antmatch.circuit.networks.InputError", AssertionError):
                check_antenna(z, len(z))
    with suppress(InputError):
        band = read_curve(path)[0]
        finite(band.s, band.reflections(), band.vswr)
        band.dip(0).describe()
    if measured.ports % 2 == 0:
        entry = {"forward": path.name, "reverse": reverse.name} if reverse else path.name
        keys = {"frequency": middle, "rx_antennas": measured.ports // 2, "base_dir": path.parent}
        with suppress(InputError):
            _use_loads(make_setup(loads={"probe": {"touchstone": entry}}, **keys))
        with suppress(InputError):
            amplifier = Amplifier(path)
            finite(amplifier.noise(middle), amplifier.input_impedance(middle))
            receiver = {"touchstone": path.name, "noise_figure": 6}
            _use_loads(make_setup(receiver=receiver, antenna_temperature=150, **keys))


def setup(path: Path, *_: Path) -> None:
    """Drivers are never made, so no device or address that a setup names is opened."""
    link = load_setup(path)
    str(link)
    _use_loads(link)
    if not cycle_of(link.frame):
        finite(np.complex64(link.frame.waveform), np.complex64(link.frame.inverse_pilots))
    if link.switch:
        finite(link.switch.lead_time)
    with suppress(InputError):
        _use_loads(link.across(BAND_NODES[[0, -1]])[0][0])
    if (tuner := link.tuner) and math.prod(
        tuner.errors.tuner.port_controls[0].values()
    ) <= _MOST_STATES:
        tuner.model.codes(tuner.rest)
        finite(pack_loads(link.loads(tuner.model.network(tuner.rest))))
        finite(*(prior.covariance for prior in tuner.priors()[1]))
        with suppress(InputError):
            finite(tuner.network_across(tuner.rest, link.sample_rate))


def _use_loads(link: Setup) -> None:
    finite(pack_loads(link.loads()), *link.networks.values())
    finite(np.square(list(link.bench.tolerances.values())))
    assert len(link.bench.off_paths) < len(link.networks)
    if link.noise:
        finite(link.noise(link.frequency).receiver)


def sigmf(path: Path, *_: Path) -> None:
    """Every kind of recording, though most seeds are SigMF."""
    recording = open_recording(path)
    assert recording.length > 0 and recording.captures[0].start == 0
    for capture, end in recording.stretches():
        assert capture.start < end and 0 <= capture.index < 2**63
        finite(capture.frequency or 0, capture.sample_rate or 0)
    with suppress(InputError):
        recording.verify()
    assert sum(chunk.shape[1] for chunk in recording.chunks()) == recording.length
    for sample, fields in recording.frames():
        assert 0 <= sample < 2**63
        finite(*(value for value in fields.values() if value is not None))


def log(path: Path, *_: Path) -> None:
    for port in read_log(path)[0].values():
        finite(port.z, port.z_total_std, port.vswr)


def finite(*values: Any) -> None:
    assert all(np.isfinite(value).all() for value in values)


TARGETS: dict[str, Callable[..., None]] = {
    each.__name__: each for each in (touchstone, setup, sigmf, log)
}


def run(target: str, case: bytes) -> None:
    """Give a case to a reader, for which no file exists outside the case's own folder."""
    if not (files := cases.split(case)):
        raise InputError("the case has no files")

    def find_inside(path: Path) -> Path | None:
        plain = Path(str(path).replace("\\", "/"))
        inside = folder in plain.parents and ".." not in plain.relative_to(folder).parts
        return text.find_file(path) if inside else None

    with (
        tempfile.TemporaryDirectory() as name,
        patch.object(section, "find_file", find_inside),
        patch.object(storage, "find_file", find_inside),
        patch.object(os.path, "expanduser", str),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error")
        folder = Path(name)
        TARGETS[target](*cases.write(files, folder))
