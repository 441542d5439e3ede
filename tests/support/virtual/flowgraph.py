# SPDX-License-Identifier: GPL-3.0-or-later
"""Run a program on a virtual radio, where it can reach no other."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest
from support.companion import EXAMPLES, ROOT

from .server import serving

DRIVER = "driver=antmatch_virtual"
USRP = f"type=soapy,{DRIVER}"
PROGRAMS = ROOT / "tests/support/programs"
PATIENCE_SECONDS = 300


@cache
def _empty_network():
    """Return the command that makes an empty network namespace. UHD's search broadcasts."""
    for command in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        done = subprocess.run([*command, "true"], capture_output=True, text=True, check=False)
        if done.returncode == 0:
            return command
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    return missing(f"no network namespace can be made here: {done.stderr}")


def _compile(name, library, target):
    flags = "-std=c++17", "-shared", "-fPIC", "-Wall", "-Werror", f"-l{library}"
    subprocess.run(["c++", Path(__file__).with_name(name), *flags, "-o", target], check=True)


class Workshop:
    """A copy of the examples, compiled with the virtual radio's device string."""

    def __init__(self, folder):
        self._isolated, self._folder = _empty_network(), folder
        for name in ("modules", "empty"):
            (folder / name).mkdir()
        _compile("module.cc", "SoapySDR", folder / "modules/virtual.so")
        _compile("pin_modes.cc", "uhd", folder / "pin_modes.so")
        self._environment = os.environ | {
            "SOAPY_SDR_ROOT": str(folder / "empty"),  # That hides the real radios' modules.
            "SOAPY_SDR_PLUGIN_PATH": str(folder / "modules"),
            "ANTMATCH_VIRTUAL_RADIO": str(folder / "socket"),
            "GRC_BLOCKS_PATH": str(ROOT / "grc"),
            "QT_QPA_PLATFORM": "offscreen",
            "HOME": str(folder),
            "XDG_DATA_HOME": "data",  # In each command's own folder.
            "XDG_RUNTIME_DIR": str(folder),
        }

    def example(self, name, folder):
        """Copy an example's folder, and compile it there. Only its device string is changed."""
        shutil.copytree((EXAMPLES / name).parent, folder, dirs_exist_ok=True)
        path = folder / Path(name).name
        key, device = ("dev_addr", USRP) if "usrp/" in name else ("dev_args", DRIVER)
        text, count = re.subn(rf"{key}: '(\"\")?'", f"{key}: '\"{device}\"'", path.read_text())
        assert count == len(re.findall(r"id: (uhd_usrp|soapy)_", text)) > 0
        path.write_text(text)
        command = ["grcc", "-o", folder, path]
        subprocess.run(command, check=True, env=self._environment, capture_output=True)
        return path.with_suffix(".py")

    def run(self, radio, *command, cwd=None):
        """Run Python to its end."""
        with self._start(radio, command, cwd, stdout=subprocess.PIPE) as process:
            output, errors = process.communicate(timeout=PATIENCE_SECONDS)
        assert b"Traceback" not in errors, errors.decode()
        return process.returncode, (output + errors).decode()

    def converse(self, radio, command, cwd, act=print):
        """Run ``antmatch``, and press Enter at each prompt, after ``act`` has seen that line."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with self._start(radio, ["-m", "gnuradio.antmatch", *command], cwd, **pipes) as process:
            self.process, errors = process, ""
            for line in process.stderr:
                errors += line
                if "press Enter" in line:
                    act(line)
                    print(file=process.stdin, flush=True)
            output = process.stdout.read()
            process.wait(PATIENCE_SECONDS)
        assert "Traceback" not in errors, errors
        return process.returncode, output, errors

    @contextmanager
    def window(self, radio, program):
        """Run a compiled example, and yield a ``Window``. It must then stop without an error."""
        command = [PROGRAMS / "remote_window.py", program]
        with open(program.with_suffix(".log"), "w+") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            with self._start(radio, command, program.parent, **pipes) as process:
                try:
                    yield Window(process, radio)
                    process.communicate(timeout=PATIENCE_SECONDS)
                finally:
                    log.seek(0)
                    print(output := log.read())
        assert process.returncode == 0 and "Traceback" not in output

    @contextmanager
    def _start(self, radio, command, cwd, **pipes):
        socket = Path(self._environment["ANTMATCH_VIRTUAL_RADIO"])
        socket.unlink(missing_ok=True)
        if radio.banks:
            pin_modes = self._folder / "pin_modes.so"
            command = [PROGRAMS / "with_virtual_usrp.py", pin_modes, USRP, *command]
        heeding = "env", "--default-signal=INT"  # A shell's background jobs ignore Ctrl-C.
        command = [*self._isolated, *heeding, sys.executable, "-B", *map(str, command)]
        options = {"stderr": subprocess.PIPE, "cwd": cwd, "env": self._environment} | pipes
        with serving(radio, socket), subprocess.Popen(command, **options) as process:
            try:
                yield process
            finally:
                process.kill()


class Window:
    """A running example. ``estimates`` holds all that its estimator has sent."""

    def __init__(self, process, radio):
        self._process, self._radio = process, radio
        self.estimates = []

    def ask(self, expression):
        """Evaluate Python in the window's thread, where the flowgraph is ``top``."""
        self._process.stdin.write(f"{expression}\n".encode())
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def wait_for(self, condition):
        """Return the first new estimate that meets a condition."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline and not self._radio.errors:
            new = self.ask("new_estimates()")
            self.estimates += new
            if found := next(filter(condition, new), None):
                return found
            time.sleep(0.2)
        raise AssertionError(self._radio.errors[:1] or self.estimates[-1:])
