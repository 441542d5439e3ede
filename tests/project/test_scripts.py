# SPDX-License-Identifier: GPL-3.0-or-later
"""The scripts' choices, against stand-ins for apt and sudo. Nothing is installed."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def system(tmp_path):
    """Runs a function of scripts/common.sh with only the given programs on the PATH."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "scripts/requirements/debian-x.txt").write_text("# note\nhere\ngone\nold|new\n")
    programs = tmp_path / "bin"
    programs.mkdir()
    for name in ("dirname", "env", "grep", "mkdir", "sed", "tail"):
        (programs / name).symlink_to(shutil.which(name))

    def run(command, **stand_ins):
        for name, body in stand_ins.items():
            program = programs / name.replace("_", "-")
            program.write_text(f"#!/bin/sh\n{body}\n")
            program.chmod(0o755)
        code = f"set -euo pipefail; . scripts/common.sh; {command}"
        return subprocess.run(
            [shutil.which("bash"), "-c", code],
            cwd=tmp_path,
            env={"PATH": str(programs)},
            capture_output=True,
            text=True,
        )

    return run


APT = {
    "apt_get": 'echo "apt-get $*"',
    "apt_cache": "echo '  Candidate: (none)'",
    "dpkg_query": 'if [ "$4" = here ]; then echo " installed"; else echo " not-installed"; fi',
}


@pytest.mark.parametrize(("user", "uses_sudo"), [(0, False), (1000, True)])
def test_only_what_is_missing_is_installed_after_saying_so(system, tmp_path, user, uses_sudo):
    done = system("system_packages x", **APT, id=f"echo {user}", sudo='echo via-sudo >&2; "$@"')
    lines = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (0, "")
    assert lines[0] == "== Installing with apt, as root: gone old"
    log = (tmp_path / "build/apt.log").read_text().splitlines()
    assert log[-1].endswith("--no-install-recommends gone new")
    assert ("via-sudo" in log) == uses_sudo


@pytest.mark.parametrize(("candidate", "installed"), [("(none)", "gone"), ("1.0", "gone maybe")])
def test_an_optional_package_is_taken_only_if_offered(system, tmp_path, candidate, installed):
    (tmp_path / "scripts/requirements/debian-x.txt").write_text("here?\ngone\nmaybe?\n")
    apt = APT | {"apt_cache": f"echo '  Candidate: {candidate}'"}
    assert system("system_packages x", **apt, id="echo 0").returncode == 0
    assert (tmp_path / "build/apt.log").read_text().endswith(f"recommends {installed}\n")


def test_an_optional_package_that_is_not_offered_does_not_call_apt(system, tmp_path):
    (tmp_path / "scripts/requirements/debian-x.txt").write_text("here\nmaybe?\n")
    done = system("system_packages x", **APT, id="echo 0")
    assert (done.returncode, done.stderr) == (0, "")


CHATTY_APT = """
case "$*" in *Status-Fd=3*) ;; *) exit 0 ;; esac
i=0
while [ $i -lt 100 ]; do
    echo "Unpacking $i"
    echo "pmstatus:libx:amd64:$i.5000:Unpacking libx" >&3
    i=$((i + 1))
done
"""


def test_apt_shows_progress_and_keeps_the_rest_in_a_log(system, tmp_path):
    done = system("system_packages x", **APT | {"apt_get": CHATTY_APT}, id="echo 0")
    assert done.returncode == 0 and "build/apt.log" in done.stderr
    shown = [line.strip() for line in done.stderr.splitlines()[2:]]
    assert shown == ["25 % installed", "50 % installed", "75 % installed"]
    log = (tmp_path / "build/apt.log").read_text().splitlines()
    assert log == [f"Unpacking {i}" for i in range(100)]


def test_when_apt_fails_its_last_words_are_shown(system):
    failing = CHATTY_APT + "echo 'E: No space left' >&2; exit 100"
    done = system("system_packages x; echo onward", **APT | {"apt_get": failing}, id="echo 0")
    assert (done.returncode, done.stdout) == (1, "")
    assert "E: No space left" in done.stderr and len(done.stderr.splitlines()) < 30
    assert done.stderr.endswith("build/apt.log\n")


def test_root_is_not_needed_when_nothing_is_missing(system):
    done = system("system_packages x", **APT | {"dpkg_query": "echo ' installed'"}, id="echo 1000")
    assert (done.returncode, done.stderr) == (0, "")


def test_without_sudo_it_says_what_to_run(system):
    done = system("system_packages x", **APT, id="echo 1000")
    assert done.returncode == 1
    assert re.search("as root.* install --yes --no-install-recommends gone new", done.stderr)


def test_other_systems_get_a_list(system):
    done = system("system_packages run build")
    assert done.returncode == 0
    assert {"gnuradio", "libeigen3-dev"} <= set(done.stderr.split())


@pytest.mark.parametrize("flag", ["-h", "--help"])
@pytest.mark.parametrize("name", ["bench", "demo", "fuzz", "install", "package", "run", "test"])
def test_help_installs_and_builds_nothing(system, tmp_path, name, flag):
    done = system(f'"$BASH" scripts/{name} {flag}', **APT, id="echo 0")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"scripts/{name} ")
    assert not (tmp_path / "build").exists()


def test_once_built_help_goes_to_the_command(system, tmp_path):
    (tmp_path / "build/venv/bin").mkdir(parents=True)
    (tmp_path / "build/venv/bin/antmatch").touch()
    done = system("activate() { echo active; }; prepare_for_command --json -h", **APT, id="echo 0")
    assert (done.returncode, done.stdout, done.stderr) == (0, "active\n", "")


def test_ci_checks_its_arguments_before_it_installs(system, tmp_path):
    shutil.copytree(ROOT / ".ci", tmp_path / ".ci")
    assert "sanitizers" in system('"$BASH" .ci/run --help', **APT, id="echo 0").stdout
    done = system('"$BASH" .ci/run tests lnit', **APT, id="echo 0")
    assert (done.returncode, done.stderr) == (1, "run: there is no step 'lnit'\n")


def test_the_first_python_on_the_path_is_not_taken_on_trust(tmp_path):
    decoy = tmp_path / "python3"
    decoy.write_text("#!/bin/sh\nexit 1\n")
    decoy.chmod(0o755)
    command = [shutil.which("cmake"), "-P", ROOT / "cmake/GnuRadioPython.cmake"]
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    python = subprocess.check_output(command, env=environment, text=True).strip()
    subprocess.run([python, "-c", "from gnuradio import gr"], check=True)

    environment["ANTMATCH_PYTHON"] = str(decoy)
    refused = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert refused.returncode != 0
    assert "No Python imports GNU Radio" in refused.stderr
