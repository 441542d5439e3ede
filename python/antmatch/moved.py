# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps modules importable under the names that an earlier release gave them."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "blocks.companion": "blocks.runtime.companion",
    "circuit.tuner_search": "tuning.search",
    "estimation.calibration": "calibration.port",
    "estimation.calibration_tuner": "calibration.tuner",
    "estimation.capacity": "paper.capacity",
    "estimation.correlated": "paper.correlated",
    "estimation.example": "paper.example",
    "estimation.experiments": "paper.experiments",
    "estimation.least_squares": "paper.closed_form",
    "estimation.paper": "paper.closed_form",
    "estimation.policy": "tuning.policy",
    "estimation.receiver": "receiver.estimator",
    "estimation.trials": "paper.trials",
    "files.calibration": "files.setup.calibration",
    "link.fading": "simulation.fading",
    "link.impairments": "simulation.impairments",
    "link.scene": "simulation.scene",
    "link.sync": "sync.synchroniser",
}
_PREFIX = f"{__package__}."


class _MovedModules:
    """An import hook that answers an old name with the very module of the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make the placeholder that ``exec_module`` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        sys.modules[old] = import_module(_PREFIX + MOVED[old.removeprefix(_PREFIX)])


def _attribute(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {_PREFIX + package!r} has no attribute {name!r}")
    return import_module(f"{_PREFIX}{package}.{name}")


def keep_old_names() -> None:
    """Answer the old names in imports, and as attributes of the packages that had them."""
    sys.meta_path.append(_MovedModules())
    for package in {old.rpartition(".")[0] for old in MOVED}:
        vars(import_module(_PREFIX + package))["__getattr__"] = partial(_attribute, package)
