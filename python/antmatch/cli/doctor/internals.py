# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that Python blocks run, and what ``blocks.runtime.internals`` assumes about GNU Radio.

Each check has a process to itself, and imports what it needs there.
"""

import gc
import inspect
import os
import tempfile
import weakref
from pathlib import Path
from typing import Any

from .finding import Finding

REMEDY = "use GNU Radio 3.10.1 to 3.10.12, or a newer gr-antmatch"
_SETUP = "{frequency: 74e6, sample_rate: 1e6, rx_antennas: 1, loads: {receive: 50, probe: 200}}"


def _negator(base: Any) -> Any:
    """Return a Python block of the class ``base`` that negates its samples."""

    class Negate(base):
        def work(self, inputs: list[Any], outputs: list[Any]) -> int:
            outputs[0][:] = -inputs[0]
            return len(outputs[0])

    return Negate("negate", ["complex64"], ["complex64"])


def python_blocks(base: Any = None) -> Finding:
    """Run samples through a Python block of the class ``base``, by default GNU Radio's own.

    A GNU Radio that was built on another NumPy imports, and fails only when arrays are passed.
    """
    import numpy as np
    from gnuradio import blocks, gr

    graph = gr.top_block()
    block = _negator(base or gr.sync_block)
    sink = blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c([1, 2j]), block, sink)
    graph.run()
    if list(sink.data()) != [-1, -2j]:
        raise RuntimeError(f"a Python block garbles the arrays of NumPy {np.__version__}")
    return Finding("ok", f"a flowgraph runs on NumPy {np.__version__}")


def lifetime() -> Finding:
    from gnuradio import gr

    from ...blocks.runtime.fast import sync_block

    stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
    graph = gr.top_block()
    outer = gr.hier_block2("outer", stream, stream)
    block = _negator(sync_block)
    outer.connect(outer, block, outer)
    graph.connect(outer, _negator(sync_block))
    alive = weakref.ref(block)
    del outer, block
    gc.collect()
    if alive() is None:
        raise RuntimeError("a block that only its flowgraph refers to is freed, and would crash")
    del graph
    gc.collect()
    if alive() is not None:
        return Finding("warning", "blocks stay in memory until the program ends", REMEDY)
    return Finding("ok", "blocks live as long as their flowgraph")


def buffers() -> Finding:
    from ...blocks.runtime.fast import sync_block
    from ...blocks.runtime.internals import can_view_buffers

    python_blocks(sync_block)
    if not can_view_buffers():
        return Finding("warning", "blocks use GNU Radio's slower way to their buffers", REMEDY)
    return Finding("ok", "blocks reach their buffers directly")


def link_setup(definitions: Path) -> Finding:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(HOME=folder, XDG_CACHE_HOME=folder)  # Spares Companion's real cache.
        from gnuradio import gr
        from gnuradio.grc.core.Config import Config
        from gnuradio.grc.core.platform import Platform

        known = {"prefs": gr.prefs(), "version": gr.version(), "install_prefix": gr.prefix()}
        taken = known.keys() & inspect.signature(Config).parameters  # The last is conda-forge's.
        companion = Platform(**{name: known[name] for name in taken})
        options = [Path(path, "options.block.yml") for path in companion.config.block_paths]
        companion.build_library([*map(str, options), str(definitions / "antmatch_setup.block.yml")])
        flowgraph = companion.make_flow_graph()
        flowgraph.grc_file_path = os.path.join(folder, "doctor.grc")
        Path(folder, "doctor.yaml").write_text(_SETUP)
        block = flowgraph.new_block("antmatch_setup")
        for key, value in {"id": "setup", "source": "file", "path": "doctor.yaml"}.items():
            block.params[key].set_value(value)
        flowgraph.rewrite()
        found = getattr(flowgraph.namespace.get("setup"), "frequency", None) == 74e6
        if found and repr(folder) in block.templates.render("var_make"):
            return Finding("ok", "Companion finds a setup file beside its flowgraph")
    detail = "Companion does not find a setup file beside its flowgraph"
    return Finding("warning", detail, "give Link Setup the file's whole path")
