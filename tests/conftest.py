# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def _own_calibrations(tmp_path_factory):
    """No test reads or replaces the calibrations that the user has stored."""
    os.environ["XDG_DATA_HOME"] = str(tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="session")
def shared():
    """The folder of recordings and public data beside the checkout."""
    if not SHARED.is_dir():
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("../shared is not there")
    return SHARED


@pytest.fixture(scope="session")
def antmatch_command():
    """Run the command line in a process of its own."""

    def run(*args, cwd=None):
        command = [sys.executable, "-m", "gnuradio.antmatch", *map(str, args)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    """Runs programs on the real drivers, with a virtual radio under them."""
    from support.virtual.flowgraph import Workshop

    return Workshop(tmp_path_factory.mktemp("radio"))
