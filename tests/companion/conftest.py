# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess

import pytest
from support.companion import ROOT


@pytest.fixture(scope="session")
def qt():
    """A QApplication that needs no screen."""
    from PyQt5.QtWidgets import QApplication

    return QApplication.instance() or QApplication(["tests", "-platform", "offscreen"])


@pytest.fixture(scope="session")
def desktop(tmp_path_factory):
    """The environment of a user with a virtual screen and an empty home folder."""
    reader, writer = os.pipe()
    command = [
        "Xvfb",
        "-displayfd",
        str(writer),
        "-nolisten",
        "tcp",
        "-screen",
        "0",
        "1600x1000x24",
    ]
    with subprocess.Popen(command, pass_fds=[writer]) as server:
        os.close(writer)
        try:
            with open(reader) as pipe:
                number = int(pipe.readline())
            home = str(tmp_path_factory.mktemp("home"))
            yield {k: v for k, v in os.environ.items() if not k.startswith("XDG_")} | {
                "DISPLAY": f":{number}",
                "HOME": home,
                "XDG_RUNTIME_DIR": home,
                "QT_QPA_PLATFORM": "xcb",
                "GDK_BACKEND": "x11",
                "NO_AT_BRIDGE": "1",
                "MPLBACKEND": "agg",
                "PYTHONUNBUFFERED": "1",
                "GRC_BLOCKS_PATH": str(ROOT / "grc"),
            }
        finally:
            server.terminate()
