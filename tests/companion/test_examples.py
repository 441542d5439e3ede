# SPDX-License-Identifier: GPL-3.0-or-later
"""Every example opens and compiles, and those that need no radio run on a virtual screen."""

import csv
import re
import shlex
import shutil
import socket
import subprocess
import sys

import pytest
from support.companion import EXAMPLES, ROOT, open_flowgraph

FLOWGRAPHS = sorted(EXAMPLES.rglob("*.grc"))
SELF_CONTAINED = ["estimate", "closed_loop", "payload", "oversampled"]


@pytest.fixture(scope="module")
def compiled(desktop, tmp_path_factory):
    """A copy of the examples with grcc's programs beside them."""
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("grc") / "examples")
    run(["grcc", *(path.relative_to(EXAMPLES) for path in FLOWGRAPHS)], folder, desktop)
    return folder


def run(command, folder, environment):
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )
    output = result.stdout + result.stderr
    assert result.returncode == 0, output
    assert not re.search("Traceback|:warning:|:error:", output), output
    return result.stdout


def use(name, folder, environment, *arguments):
    command = [sys.executable, ROOT / "tests/support/example_user.py", f"{name}.py", *arguments]
    assert "done" in run(command, folder, environment)


def test_companion_opens_every_example_without_error(desktop, tmp_path):
    window = ROOT / "tests/support/companion_window.py"
    run(
        [sys.executable, window, shutil.which("gnuradio-companion"), *FLOWGRAPHS], tmp_path, desktop
    )


@pytest.mark.parametrize("path", FLOWGRAPHS, ids=lambda path: path.stem)
def test_grcc_compiles_an_example(path, compiled):
    program = compiled / f"{open_flowgraph(path).get_option('id')}.py"
    compile(program.read_text(), program, "exec")


def test_no_example_goes_untried():
    tried = {*SELF_CONTAINED, "replay", "zeromq_radio", "zeromq_receiver"}
    assert {path.stem for path in EXAMPLES.glob("*.grc")} == tried


@pytest.mark.parametrize("name", SELF_CONTAINED)
def test_an_example_does_what_it_says(name, compiled, desktop):
    use(name, compiled, desktop)


def test_replay_shows_the_recording_that_its_comment_makes(compiled, desktop, antmatch_command):
    blocks = open_flowgraph(EXAMPLES / "replay.grc").blocks
    command = re.search("antmatch (simulate .*)", "".join(block.comment for block in blocks))[1]
    assert antmatch_command(*shlex.split(command), cwd=compiled).returncode == 0
    use("replay", compiled, desktop)
    with open(compiled / "estimates.csv") as log:
        assert "ok" in {row["status"] for row in csv.DictReader(log)}


def test_the_remote_receiver_estimates_from_the_radio_hosts_samples(compiled, desktop):
    for name in ("zeromq_radio", "zeromq_receiver"):
        default = open_flowgraph(EXAMPLES / f"{name}.grc").namespace["address"]
        assert default.startswith("tcp://127.0.0.1:")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"--address=tcp://127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "zeromq_radio.py", address]
    with subprocess.Popen(command, cwd=compiled, env=desktop) as radio:
        try:
            use("zeromq_receiver", compiled, desktop, address)
            radio.terminate()
            assert radio.wait(60) == 0
        finally:
            radio.kill()


def test_the_flowgraph_script_matches_the_antenna(desktop, tmp_path):
    output = run([sys.executable, EXAMPLES / "flowgraph.py"], tmp_path, desktop)
    before, after = map(float, re.search(r"(\S+) dB before, (\S+) dB after", output).groups())
    assert before > 3 and after < 0.2


def test_the_notebook_finds_the_stated_errors_honest(desktop, tmp_path):
    output = run([sys.executable, EXAMPLES / "notebook.py"], tmp_path, desktop)
    pairs = re.findall(r"made (\S+) Ω, stated (\S+) Ω", output)
    assert len(pairs) == 8
    assert all(0.7 < float(made) / float(stated) < 1.4 for made, stated in pairs)
