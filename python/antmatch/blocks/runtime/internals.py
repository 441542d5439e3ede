# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that leans on more than GNU Radio's public interface, each with its fallback.

None of it depends on the name of a private function or attribute. ``antmatch doctor`` tries each
part, and warns where a fallback is in use.
"""

import ctypes
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import gr

from ...arrays import Array

_Memory: Any = ctypes.c_char * (2**31 - 1)
_ownerless: dict[int, Any] = {}


def _callers(package: str) -> Iterator[Any]:
    """Yield the objects of a package's methods that are now running, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(package):
            yield frame.f_locals.get("self")
        frame = frame.f_back


def keep_with_flowgraph(block: Any) -> None:
    """Make every flowgraph that connects ``block`` hold a reference to it.

    GNU Radio holds only a Python block's C++ half, and crashes if the other half is collected.
    Connecting calls ``to_basic_block``, and the caller is the only link to the flowgraph. Where
    no flowgraph is found, the block is kept until one is, or else until the process ends.
    """
    if "_antmatch_kept" in vars(block):
        return
    to_basic_block = block.to_basic_block

    def connected() -> Any:
        owners = (o for o in _callers("gnuradio.gr.") if isinstance(o, gr.hier_block2))
        owner = next(owners, None)
        if owner is None:
            _ownerless[id(block)] = block
        elif owner is not block:
            vars(owner).setdefault("_antmatch_blocks", {})[id(block)] = block
            _ownerless.pop(id(block), None)
            if not isinstance(owner, gr.top_block) and "_antmatch_kept" not in vars(owner):
                keep_with_flowgraph(owner)
                _ownerless[id(owner)] = owner  # It may have been connected already, unseen.
        return to_basic_block()

    vars(block).update(to_basic_block=connected, _antmatch_kept=True)


def canvas() -> Any:
    """Return the flowgraph that Companion is evaluating, or None.

    Companion gives a block's expressions no handle on it. Without one, relative paths start at
    the working directory, and a USRP Sink beside the USRP Source goes unnoticed.
    """
    for caller in _callers("gnuradio.grc."):
        element = getattr(caller, "instance", caller)  # The templates know their block.
        for candidate in (element, getattr(element, "parent_flowgraph", None)):
            if hasattr(candidate, "grc_file_path"):
                return candidate
    return None


def file_of(flowgraph: Any) -> str:
    """Return a flowgraph's .grc file, or "". The Qt front end keeps it with the drawing."""
    drawing = getattr(flowgraph, "gui", None)
    return getattr(drawing, "filename", "") or getattr(flowgraph, "grc_file_path", "") or ""


def declare_early(name: str, value: Callable[[], Any]) -> None:
    """Give a variable its value while the Qt front end is still reading the flowgraph's blocks.

    Variables get theirs only after that, and from 3.10.10 to 3.10.12 the front end aborts on a
    wire to a port that appears so late. Without this, only the GTK front end opens such a file.
    """
    flowgraph = canvas()
    loading = hasattr(flowgraph, "gui") and name not in flowgraph.namespace
    if loading and any(block.name == name for block in flowgraph.get_enabled_blocks()):
        flowgraph.namespace[name] = value()


def _c_function(name: str, result: Any, *arguments: Any) -> Any:
    """Return a function of CPython's C interface, or None."""
    try:
        return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))
    except AttributeError:
        return None


_address = _c_function("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_ensure = _c_function("PyGILState_Ensure", ctypes.c_int)
_release = _c_function("PyGILState_Release", None, ctypes.c_int)


def hold_thread_state() -> Callable[[], None]:
    """Keep this thread's Python state until the result is called, in the same thread.

    Otherwise, as in the fallback, the state is built and destroyed for each call of a block.
    """
    return partial(_release, _ensure()) if _ensure and _release else lambda: None


def view(capsule: Any, dtype: Any, count: int) -> Array:
    """Wrap one of the buffers that the scheduler hands to ``handle_general_work``."""
    return np.frombuffer(_Memory.from_address(_address(capsule, None)), dtype, count)


def can_view_buffers() -> bool:
    """Whether GNU Radio's gateway hands over buffers as ``view`` expects.

    Its own way to wrap them builds ctypes prototypes, and a class for each port, on every call.
    That is the fallback.
    """
    code = getattr(getattr(gr.basic_block, "handle_general_work", None), "__code__", None)
    return bool(
        _address and code and code.co_argcount == 5 and "PyCapsule_GetPointer" in code.co_names
    )
