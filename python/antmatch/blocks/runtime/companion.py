# SPDX-License-Identifier: GPL-3.0-or-later
"""What the definitions for GNU Radio Companion need. Scripts have no use for it.

Companion takes a block's port counts from the setup, and cuts the wires of ports that go away. So
a faulty setup must still have a value: ``preview`` gives one that keeps the counts, and ``check``
reports the fault.
"""

import inspect
import os
from collections.abc import Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from ...circuit.waves import MAX_ANTENNAS
from ...errors import InputError
from ...files.setup import Setup, load_setup, make_setup
from .base import warn

_FRAME_FIELDS = (
    *("tx_antennas", "block", "guard", "period", "schedule"),
    *("oversampling", "rolloff", "max_cfo"),
)
_last_counts: WeakKeyDictionary[Any, dict[str, tuple[int, int]]] = WeakKeyDictionary()


class FaultySetup:
    """Stands in for a setup that cannot be made. It has port counts and nothing else."""

    def __init__(self, rx_antennas: int, tx_antennas: int) -> None:
        self.rx_antennas = rx_antennas
        self.frame = SimpleNamespace(tx_antennas=tx_antennas)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError("mend the Link Setup block first")


def preview(fields: Mapping[str, Any]) -> Setup | FaultySetup:
    """Return the variable's value inside Companion, from the values of its dialog's fields."""
    flowgraph = _calling_flowgraph()
    known = {} if flowgraph is None else _last_counts.setdefault(flowgraph, {})
    with suppress(InputError):
        setup = _make(fields, flowgraph)
        known[fields["id"]] = setup.rx_antennas, setup.frame.tx_antennas
        return setup
    typed = fields["rx_antennas"], fields["tx_antennas"]
    if fields["source"] == "typed" and all(n in range(1, MAX_ANTENNAS + 1) for n in typed):
        return FaultySetup(*map(int, typed))
    return FaultySetup(*known.get(fields["id"], (MAX_ANTENNAS, MAX_ANTENNAS)))


def check(fields: Mapping[str, Any]) -> str:
    """Raise InputError for a faulty setup.

    An assertion can only say that it failed. Companion does show the text of an exception from a
    field's type expression, so this serves as one, and returns a type.
    """
    _make(fields, _calling_flowgraph())
    return "string"


def adjust(setter: Any, value: Any) -> None:
    """Call a block's setter, and log a refusal. PyQt would abort on a slider's exception."""
    try:
        setter(value)
    except InputError as error:
        warn(setter.__self__, f"kept the old value: {error}")


def locate(path: str, folder: str) -> str:
    """Return a path as it is or, if only that exists, relative to the flowgraph's folder."""
    path = os.path.expanduser(path)
    beside = os.path.join(folder, path)
    return beside if os.path.exists(beside) and not os.path.exists(path) else path


def folder_of(flowgraph: Any) -> str:
    """Return the folder of a flowgraph's .grc file, or "" if it has not been saved."""
    path = getattr(flowgraph, "grc_file_path", "")
    return os.path.dirname(os.path.abspath(path)) if path else ""


def _make(fields: Mapping[str, Any], flowgraph: Any) -> Setup:
    folder = folder_of(flowgraph)
    if fields["source"] == "file":
        if not fields["path"]:
            raise InputError("choose a setup file")
        # Companion runs a flowgraph in its folder, wherever Companion itself was started.
        beside = os.path.join(folder, os.path.expanduser(fields["path"]))
        return load_setup(beside if os.path.exists(beside) else fields["path"])
    if not isinstance(fields["more"], Mapping):
        raise InputError("More Keys must be a dictionary, such as {'receiver': {'z': 75}}")
    frame = {name: fields[name] for name in _FRAME_FIELDS}
    training = fields["training_path" if fields["training"] == "file" else "training"]
    keys = {name: fields[name] for name in ("frequency", "sample_rate", "rx_antennas")}
    keys["chains"] = str(fields["chains"])
    keys["frame"] = frame | {"training": str(training)}
    keys["loads"] = {"receive": fields["receive"], "probe": fields["probe"]}
    if None in (keys["frequency"], keys["sample_rate"], keys["rx_antennas"], frame["tx_antennas"]):
        raise InputError("a field has no value")
    return make_setup({**keys, **fields["more"]}, folder)


def _calling_flowgraph() -> Any:
    """Find the flowgraph that is being evaluated. Companion gives expressions no handle on it."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name in ("evaluate", "renew_namespace"):
            owner = frame.f_locals.get("self")
            if hasattr(owner, "grc_file_path"):
                return owner
        frame = frame.f_back
    return None
