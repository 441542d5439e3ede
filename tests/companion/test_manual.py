# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's snippets and first commands work, and what it names exists."""

import dataclasses
import inspect
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
from gnuradio import antmatch
from gnuradio.antmatch.link.cycle import cycle_of
from support.companion import BLOCKS, EXAMPLES, ROOT, add, new_flowgraph
from support.manual import FENCE, run_snippets, snippets

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCE = ROOT / "python/antmatch"
WITH_COMMANDS = ("no-radio", "sdr", "usrp", "probes")
# These build, install and run this very test, so it only notes how the page calls them.
SCRIPTS = ("install", "test", "demo")


def program(path, command):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'#!/bin/sh\n{command} "$@"\n')
    path.chmod(0o755)


@pytest.fixture
def clone(tmp_path, desktop):
    """A folder with the examples, and an environment in which the module seems installed."""
    folder, tools, python = tmp_path / "clone", tmp_path / "bin", shlex.quote(sys.executable)
    shutil.copytree(EXAMPLES, folder / "examples", ignore=shutil.ignore_patterns("capture"))
    window = [
        str(ROOT / "tests/support/programs/companion_window.py"),
        shutil.which("gnuradio-companion"),
    ]
    program(tools / "python3", f"exec {python}")
    program(tools / "antmatch", f"exec {python} -m gnuradio.antmatch")
    program(tools / "gnuradio-companion", f"exec {python} {shlex.join(window)}")
    for name in SCRIPTS:
        program(folder / "scripts" / name, f'echo >>"$SCRIPT_CALLS" scripts/{name}')
    (tmp_path / "calls").touch()
    path = f"{tools}{os.pathsep}{desktop['PATH']}"
    return folder, desktop | {"PATH": path, "SCRIPT_CALLS": str(tmp_path / "calls")}


def script_calls_in_ci():
    """Return the calls of scripts/ in the steps that .ci/run takes on a CI machine."""
    text = (ROOT / ".ci/run").read_text()
    steps = " ".join(re.findall(r"steps\+?=\(([\w ]+)\)", text)).split()
    bodies = dict(re.findall(r"^step_(\w+)\(\) \{( .*?\}$|\n.*?^\})", text, re.M | re.DOTALL))
    commands = "\n".join(bodies[step] for step in steps).replace('"', "").replace("$root/", "")
    return {call.strip() for call in re.findall(r"scripts/\w+[^|;&\n]*", commands)}


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_COMMANDS)])
def test_every_command_runs(page, clone, tmp_path):
    folder, environment = clone
    text = (ROOT / page).read_text()
    fences = FENCE.findall(text)
    assert fences and 2 * len(fences) == text.count("```")
    for language, code in fences:
        assert language in ("sh", "python", "text"), "mark output and diagrams as text"
        if language == "sh":
            result = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code],
                cwd=folder,
                env=environment,
                capture_output=True,
                text=True,
                timeout=400,
            )
            output = f"{code}\n{result.stdout}{result.stderr}"
            assert result.returncode == 0 and "Traceback" not in output, output
    calls = set((tmp_path / "calls").read_text().splitlines())
    assert calls <= script_calls_in_ci() and bool(calls) == ("\nscripts/" in text)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.stem)
def test_every_python_snippet_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run_snippets(page, EXAMPLES)) > 2


def test_the_readme_lists_every_page_once():
    rows = re.findall(r"^\| \[.*?\]\(docs/([\w.-]+\.md)\) \|", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(rows) == [page.name for page in PAGES[1:]]


def test_every_dotted_name_in_the_manual_is_where_it_says():
    packages = "|".join(path.parent.name for path in SOURCE.glob("*/__init__.py"))
    pattern = rf"(?:`|\bantmatch\.)((?:{packages})(?:\.\w+){{2,}})"
    names = {name for page in PAGES for name in re.findall(pattern, page.read_text())}
    names |= {
        name
        for page in PAGES
        for name in re.findall(rf"antmatch\.((?:{packages})\.\w+)", page.read_text())
    }
    assert len(names) > 10
    for name in names:
        pkgutil.resolve_name(f"gnuradio.antmatch.{name}")


def test_the_blocks_and_kernels_on_a_samples_way_exist():
    text = (ROOT / "docs/contributing.md").read_text()
    headers = "".join(path.read_text() for path in ROOT.glob("include/**/*.h"))
    kernels, blocks = re.findall(r"`antmatch::(\w+)`", text), re.findall(r"`antmatch\.(\w+)`", text)
    assert kernels and set(kernels) <= set(re.findall(r"^(?:class|struct) (\w+) ", headers, re.M))
    assert blocks and set(blocks) <= set(BLOCKS)


def test_every_path_in_the_manual_exists():
    pattern = r"(?<![\w/.])(?:tests|benchmarks|scripts|python|lib|include|cmake|grc)/[\w./-]*[\w/]"
    paths = {path for page in PAGES for path in re.findall(pattern, page.read_text())}
    assert len(paths) > 10
    assert {path for path in paths if "NAME" not in path and not (ROOT / path).exists()} == set()


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings}

    broken = []
    for page in PAGES:
        text = FENCE.sub("", page.read_text())
        for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_the_first_tutorial_lists_every_example():
    text = (ROOT / "docs/no-radio.md").read_text()
    names = {path.name for path in EXAMPLES.glob("*.grc")} | {"flowgraph.py", "notebook.py"}
    assert names == set(re.findall(r"`(\w+\.(?:grc|py))`", text))


def test_the_steps_for_each_radio_fit_its_setup_file():
    text = (ROOT / "docs/probes.md").read_text()
    square = antmatch.load_setup(EXAMPLES / "soapy/square_wave.yaml")
    receive, probe = cycle_of(square.frame).dwells
    assert f"{square.sample_rate / (receive + probe):,.0f} Hz" in text
    assert f"{100 * receive / (receive + probe):.1f} %" in text
    assert f"rtl_sdr -f {square.frequency:.0f} -s {square.sample_rate:.0f} " in text
    cycle = cycle_of(antmatch.load_setup(EXAMPLES / "soapy/hackrf.yaml").frame)
    times = (f"-t A{k + 1}:{n}" for k, n in zip(cycle.loads, cycle.dwells, strict=True))
    assert f"`hackrf_operacake -m time {' '.join(times)}`" in text


def test_the_block_reference_names_every_port_argument_and_key():
    text = (ROOT / "docs/blocks.md").read_text()
    canvas = new_flowgraph()
    wanted = set()
    for name in BLOCKS:
        row = next(line for line in text.splitlines() if f"| `{name}` |" in line)
        block = add(canvas, f"antmatch_{name}")
        for cell, ports in zip(row.split("|")[4:6], (block.sinks, block.sources), strict=True):
            assert set(re.findall(r"\w+", cell)) == {p.key for p in ports if p.domain == "message"}
        wanted |= set(inspect.signature(getattr(antmatch, name)).parameters)
    for name in ("messages", "matching", "payload", "tags"):
        module = import_module(f"gnuradio.antmatch.blocks.protocol.{name}")
        for kind in filter(dataclasses.is_dataclass, vars(module).values()):
            if kind.__module__ == module.__name__ or kind is antmatch.Estimate:
                wanted |= {field.name for field in dataclasses.fields(kind)}
    assert wanted - set(re.findall(r"`([\w-]+)`", text)) <= {"impairments", "clock"}
