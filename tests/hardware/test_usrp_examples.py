# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRP examples' simulated twins. test_real_uhd.py runs the others."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import skrf
import yaml
from gnuradio import antmatch
from gnuradio.antmatch.estimation.advice import ADVICE
from support.companion import EXAMPLES, ROOT, edit, errors, open_flowgraph

pytestmark = pytest.mark.hardware

FOLDER = EXAMPLES / "usrp"
NAMES = ["transmitter", "receiver", "loopback", "sweep", "bridge"]
RADIO_BLOCKS = {"uhd_usrp_source", "uhd_usrp_sink", "antmatch_usrp_switch", "blocks_var_to_msg"}
RADIO_BLOCKS |= {"antmatch_antenna_simulator", "antmatch_throttle", "blocks_null_sink"}


def script(name, *args):
    command = [sys.executable, "-B", FOLDER / name, *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def without_radio(name):
    """Return a flowgraph's other blocks, and its wires with every radio end called "radio"."""
    graph = yaml.safe_load((FOLDER / f"{name}.grc").read_text())
    radio = {
        block["name"]
        for block in graph["blocks"]
        if block["id"] in RADIO_BLOCKS or block["id"].startswith("virtual_")
    } | {"distant_beacon", "first_rx_gain", "first_tx_gain"}
    others = {b["name"]: b for b in graph["blocks"] if b["name"] not in radio}
    fields = {n: b["parameters"] | {"comment": "", "id": b["id"]} for n, b in others.items()}
    used = set(re.findall(r"\w+", str([list(values.values()) for values in fields.values()])))
    # A setting that only radio blocks read belongs to them.
    settings = ("variable_qtgui_range", "parameter")
    fields = {n: f for n, f in fields.items() if f["id"] not in settings or n in used}
    wires = set()
    for source, out, sink, into in graph["connections"]:
        # A tuner is reached through GPIO commands or, in the simulator, directly.
        ends = [(source, out.replace("command", "tuner")), (sink, into)]
        if not {source, sink} <= radio and into != "truth":
            wires.add(tuple("radio" if end[0] in radio else end for end in ends))
    return fields, wires


@pytest.mark.parametrize("name", NAMES)
def test_a_flowgraph_and_its_twin_differ_only_in_the_radio(name):
    blocks, wires = without_radio(name)
    assert (blocks, wires) == without_radio(f"{name}_simulated")
    assert "setup" in blocks and len(wires) >= 2
    assert "uhd_" not in (FOLDER / f"{name}_simulated.grc").read_text()


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grcc")
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    command = ["grcc", "-o", folder, *FOLDER.glob("*_simulated.grc")]
    subprocess.run(command, check=True, env=environment, timeout=300)
    return folder


RUN_TWIN = """
import importlib, sys, time
from PyQt5 import Qt
application = Qt.QApplication([])
top = getattr(importlib.import_module(sys.argv[1]), sys.argv[1])()
top.start()
def done():
    if hasattr(top, "sweeper"):
        return top.sweeper.finished.is_set()
    return top.rx.estimate().ok if hasattr(top, "rx") else top.null_sink.nitems_read(1)
while not done():
    application.processEvents()
    time.sleep(0.1)
top.stop()
top.wait()
"""


@pytest.mark.parametrize("name", NAMES[:-1])  # test_examples.py uses the bridge's.
def test_a_twin_runs_until_it_has_a_result(name, compiled):
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "HOME": str(compiled)}
    shutil.copy(FOLDER / "antenna.s2p", compiled)
    command = [sys.executable, "-c", RUN_TWIN, f"{name}_simulated"]
    subprocess.run(command, check=True, cwd=compiled, env=environment, timeout=300)
    if name == "sweep":
        found = skrf.Network(str(compiled / "swept.s2p"))
        truth = skrf.Network(str(FOLDER / "antenna.s2p")).interpolate(found.frequency)
        assert len(found.f) >= 24 and np.abs(np.abs(found.s) - np.abs(truth.s)).mean() < 0.01


def test_companion_refuses_what_would_hang_a_b210(tmp_path):
    text = (FOLDER / "setup.yaml").read_text()
    (tmp_path / "setup.yaml").write_text(text)
    flowgraph = open_flowgraph(shutil.copy(FOLDER / "loopback.grc", tmp_path))
    assert errors(flowgraph) == []
    (tmp_path / "setup.yaml").write_text(text.replace("tx_antennas: 2", "tx_antennas: 1"))
    assert ["a B210" in error for error in errors(flowgraph)] == [True]
    make = flowgraph.get_block("usrp_switch").templates.render("make").splitlines()[0]
    with pytest.raises(antmatch.InputError, match="2 receive and 1 transmit"):
        eval(make, dict(flowgraph.namespace))
    edit(flowgraph.get_block("usrp_sink"), dev_addr='"serial=other"')
    assert errors(flowgraph) == []


def printed_impedance(output):
    numbers = re.findall(r"(-?[\d.]+) *([+-][\d.]+) *j", output.split("ohms:")[-1])
    return np.array([complex(float(real), float(imag)) for real, imag in numbers]).reshape(2, 2)


def test_the_simulated_loopback_measures_its_attenuators():
    result = script("bench.py", "loopback", "--simulate", "--once")
    assert result.returncode == 0
    np.testing.assert_allclose(printed_impedance(result.stdout), 50 * np.eye(2), atol=2)


def test_the_simulated_receiver_runs_with_the_setups_tuner(tmp_path):
    text = re.sub(r"(?m)^#(tuner|  )", r"\1", (FOLDER / "setup.yaml").read_text())
    (tmp_path / "real.yaml").write_text(text.replace("driver: simulator", "driver: psemi"))
    assert antmatch.load_setup(tmp_path / "real.yaml").tuner.make_driver
    (tmp_path / "setup.yaml").write_text(text)
    flags = ("--simulate", "--once", "--setup", tmp_path / "setup.yaml")
    assert script("bench.py", "receive", *flags).returncode == 0


def test_the_simulated_transmitter_runs_and_bad_input_is_named():
    assert script("bench.py", "transmit", "--simulate", "--seconds", 0.1).returncode == 0
    result = script("bench.py", "receive", "--simulate", "--setup", EXAMPLES / "link.yml")
    assert result.returncode == 2 and "no 'switch' section" in result.stderr


def test_the_manual_explains_every_status():
    page = (ROOT / "docs/statuses.md").read_text()
    assert [status for status in ADVICE if f"| `{status}` |" not in page] == []
