# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure a MIMO receiver's antenna impedance from training signals, and match it.

Names load on first use, so the mathematics imports without GNU Radio.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "InputError": "errors",
    "Estimate": "estimation.result",
    "Setup": "files.setup",
    "TunerDriver": "hardware.driver",
    "TunerError": "hardware.driver",
    "load_setup": "files.setup",
    "make_setup": "files.setup",
    "adaptive_receiver": "blocks.adaptive_receiver",
    "antenna_simulator": "blocks.antenna_simulator",
    "estimate_logger": "blocks.estimate_logger",
    "estimate_recording": "blocks.playback",
    "frequency_sweep": "blocks.frequency_sweep",
    "impedance_estimator": "blocks.impedance_estimator",
    "load_switch_tagger": "blocks.load_switch_tagger",
    "match_controller": "blocks.match_controller",
    "match_display": "blocks.match_display",
    "payload_detector": "blocks.payload_detector",
    "payload_source": "blocks.payload_source",
    "recorder": "blocks.recorder",
    "recording_source": "blocks.recording_source",
    "training_inserter": "blocks.training_inserter",
    "training_remover": "blocks.training_remover",
    "usrp_switch": "blocks.usrp_switch",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
