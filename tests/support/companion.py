# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio Companion without its window: build, check and generate flowgraphs."""

import runpy
from functools import cache
from pathlib import Path

from gnuradio import antmatch, gr
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
SETUP = "antmatch_setup_0"
BLOCKS = [name for name, module in antmatch._EXPORTS.items() if module == f"blocks.{name}"]
SWITCH = {"device": "b210", "pins": [0]}


@cache
def platform():
    """Return Companion's block library, with this checkout's definitions."""
    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    result = Platform(name="tests", prefs=gr.prefs(), version=gr.version(), version_parts=parts)
    result.build_library(list(dict.fromkeys([*result.config.block_paths, str(ROOT / "grc")])))
    return result


def open_flowgraph(path):
    """Load a .grc file as Companion does, and fail if a wire cannot be made."""
    flowgraph = platform().make_flow_graph()
    flowgraph.grc_file_path = str(path)
    assert not flowgraph.import_data(platform().parse_flow_graph(str(path)))
    return flowgraph


def new_flowgraph(path="", **options):
    flowgraph = platform().make_flow_graph()
    flowgraph.grc_file_path = str(path)
    edit(flowgraph.options_block, **{"id": "graph", "generate_options": "no_gui", **options})
    return flowgraph


def add(flowgraph, key, name=None, /, **fields):
    """Drag a block onto the canvas and fill in its dialog."""
    block = flowgraph.new_block(key)
    block.state = "enabled"
    edit(block, id=name or f"{key}_0", **fields)
    return block


def edit(block, /, **fields):
    for key, text in fields.items():
        block.params[key].set_value(text)
    block.parent_flowgraph.rewrite()


def errors(flowgraph, unconnected=True):
    """Return what Companion's error dialog would list."""
    flowgraph.rewrite()
    flowgraph.validate()
    return [m for m in flowgraph.get_error_messages() if unconnected or "not connected" not in m]


def generate(flowgraph, folder):
    """Write a flowgraph's Python, and return its top block's class."""
    generator = platform().Generator(flowgraph, str(folder))
    generator.write()
    return runpy.run_path(generator.file_path)[flowgraph.get_option("id")]
