# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibrations that ``antmatch measure --calibrate`` keeps, in a folder for each radio."""

import os
import re
from pathlib import Path

from ...errors import InputError
from ...files.setup import Setup
from ...files.setup.calibration import Calibration, read_calibration
from ..output import note


def calibration_path(radio: str, probe: str, low: float, high: float) -> Path:
    return _folder(radio) / f"{_safe(probe)}_{low / 1e6:.9g}-{high / 1e6:.9g}MHz.yml"


def stored_calibrations(radio: str, probe: str, setup: Setup) -> dict[Path, Calibration]:
    """Return those of a radio and a probe that still fit the setup's loads, the newest first."""
    found = {}
    for path in sorted(_folder(radio).glob(f"{_safe(probe)}_*.yml"), key=os.path.getmtime)[::-1]:
        try:
            found[path] = read_calibration(path, setup, None)
        except InputError as error:
            note(f"warning: a stored calibration is not used: {error}")
    return found


def _folder(radio: str) -> Path:
    data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"
    return Path(data, "antmatch", "calibrations", _safe(radio))


def _safe(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name)[:100]
