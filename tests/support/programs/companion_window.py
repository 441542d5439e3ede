# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the real Companion, looks at each flowgraph in its window, and quits.

    python companion_window.py PATH_OF_COMPANION [FLOWGRAPH...]

It fails unless every flowgraph has opened with all of its wires and without an error.
"""

import runpy
import sys

import gi
import yaml

gi.require_version("Gtk", "3.0")
from gi.repository import Gio, GLib  # noqa: E402

problems = ["Companion's window never opened"]


def look(paths):
    application = Gio.Application.get_default()
    if application is None or not application.init:
        return GLib.SOURCE_CONTINUE
    try:
        pages = [page for page in application.main_window.get_pages() if page.file_path]
        problems[:] = [] if len(pages) == len(paths) else [f"not all of {paths} have opened"]
        for page in pages:
            page.flow_graph.update()
            problems.extend(page.flow_graph.get_error_messages())
            with open(page.file_path) as file:
                if len(page.flow_graph.connections) != len(yaml.safe_load(file)["connections"]):
                    problems.append(f"{page.file_path} has lost a wire")
    finally:
        application.quit()


if __name__ == "__main__":
    del sys.argv[0]
    GLib.timeout_add(200, look, sys.argv[1:])
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as end:
        sys.exit("\n".join(problems) or end.code)
