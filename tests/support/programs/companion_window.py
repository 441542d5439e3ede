# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the real Companion, looks at each flowgraph in its window, and quits.

    python companion_window.py PATH_OF_COMPANION [--qt] [FLOWGRAPH...]

It fails unless every flowgraph has opened with all of its wires and without an error. In the GTK
front end, each USRP example must also fit a full-HD screen.
"""

import runpy
import sys

import yaml

# Beside the default panes, a window of 1920 x 1040 pixels leaves 1645 x 751.
CANVAS = 1600, 751
problems = ["Companion's window never opened"]


def check(opened, paths):
    problems[:] = [] if len(opened) == len(paths) else [f"not all of {paths} have opened"]
    for path, flowgraph in opened.items():
        problems.extend(flowgraph.get_error_messages())
        with open(path) as file:
            if len(flowgraph.connections) != len(yaml.safe_load(file)["connections"]):
                problems.append(f"{path} has lost a wire")


def watch_gtk(paths):
    from gi.repository import Gio, GLib

    def look():
        application = Gio.Application.get_default()
        if application is None or not application.init:
            return GLib.SOURCE_CONTINUE
        try:
            pages = application.main_window.get_pages()
            opened = {page.file_path: page.flow_graph for page in pages if page.file_path}
            for flowgraph in opened.values():
                flowgraph.update()
            check(opened, paths)
            for path, flowgraph in opened.items():
                right, bottom = flowgraph.get_extents()[2:]
                if "/usrp/" in path and (right > CANVAS[0] or bottom > CANVAS[1]):
                    problems.append(f"{path} takes {right} x {bottom} pixels")
        finally:
            application.quit()

    GLib.timeout_add(200, look)


def watch_qt(paths):
    sys.modules["qtpy.QtWebEngineWidgets"] = None  # Without it, no page of the wiki is fetched.
    from gnuradio.grc.gui_qt.grc import Application

    def look(application):
        window = application.MainWindow
        scenes = [window.tabWidget.widget(i).scene() for i in range(window.tabWidget.count())]
        check({scene.filename: scene.core for scene in scenes if scene.filename in paths}, paths)

    Application.run = look


if __name__ == "__main__":
    del sys.argv[0]
    (watch_qt if "--qt" in sys.argv else watch_gtk)([a for a in sys.argv[1:] if a != "--qt"])
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as end:
        sys.exit("\n".join(problems) or end.code)
