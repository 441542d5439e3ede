# SPDX-License-Identifier: GPL-3.0-or-later
"""Every example opens and compiles, and those that need no radio run on a virtual screen."""

import csv
import re
import shlex
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec

import pytest
from support.companion import EXAMPLES, ROOT, edit, errors, open_flowgraph

FLOWGRAPHS = sorted(EXAMPLES.rglob("*.grc"))
NEED_MORE = {"replay", "zeromq_radio", "zeromq_receiver"}
SELF_CONTAINED = sorted({path.stem for path in EXAMPLES.glob("*.grc")} - NEED_MORE)


@pytest.fixture(scope="module")
def compiled(desktop, tmp_path_factory):
    """A copy of the examples with grcc's programs, compiled from another folder."""
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("grc") / "examples")
    paths = [folder / path.relative_to(EXAMPLES) for path in FLOWGRAPHS]
    output = run(["grcc", "-o", folder, *paths], tmp_path_factory.mktemp("elsewhere"), desktop)
    assert "deprecated" not in output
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
    command = [
        sys.executable,
        ROOT / "tests/support/programs/example_user.py",
        f"{name}.py",
        *arguments,
    ]
    assert "done" in run(command, folder, environment)


@pytest.mark.parametrize("front_end", ["gtk", "qt"])
def test_companion_opens_every_example_without_error(front_end, desktop, tmp_path):
    if front_end == "qt" and not (find_spec("gnuradio.grc.gui_qt") and find_spec("qtpy")):
        pytest.skip("this GNU Radio has no Qt front end")
    window = ROOT / "tests/support/programs/companion_window.py"
    companion = [shutil.which("gnuradio-companion"), *(["--qt"] if front_end == "qt" else [])]
    run([sys.executable, window, *companion, *FLOWGRAPHS], tmp_path, desktop)


def test_a_flowgraph_with_an_id_that_is_now_forbidden_opens_whole(tmp_path):
    shutil.copy(EXAMPLES / "link.yml", tmp_path)
    text = (EXAMPLES / "replay.grc").read_text()
    (tmp_path / "old.grc").write_text(re.sub(r"\bestimate_log\b", "logger", text))
    old = open_flowgraph(tmp_path / "old.grc")
    assert len(old.connections) == len(open_flowgraph(EXAMPLES / "replay.grc").connections)
    assert all('"logger" is blacklisted' in error for error in errors(old))
    edit(old.get_block("logger"), id="log")
    assert errors(old) == []


@pytest.mark.parametrize("path", FLOWGRAPHS, ids=lambda path: path.stem)
def test_grcc_compiles_an_example(path, compiled):
    program = compiled / f"{open_flowgraph(path).get_option('id')}.py"
    compile(program.read_text(), program, "exec")


@pytest.mark.parametrize("name", [*SELF_CONTAINED, "bridge_simulated"])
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
