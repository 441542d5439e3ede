# SPDX-License-Identifier: GPL-3.0-or-later
"""No message, on any port of any block, may stop a flowgraph or spoil what follows."""

import re
import time

import numpy as np
import pmt
import pytest
from gnuradio import antmatch, blocks, gr
from gnuradio.antmatch.blocks.protocol.codec import encode
from gnuradio.antmatch.blocks.runtime import base
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import bad_messages as bad
from support.companion import BLOCKS, SWITCH, add, new_flowgraph
from support.waiting import wait_until

SETUP = antmatch.make_setup(switch=SWITCH)
TUNED = antmatch.make_setup(frequency=14e6, tuner={"circuit": "kat500"})
HARMLESS = bad.harmless(SETUP)
CASES = [(name, port, SETUP) for name, port in HARMLESS] + [("match_controller", "estimate", TUNED)]

every_port = pytest.mark.parametrize(
    ("name", "port", "setup"), CASES, ids=[f"{name}.{port}" for name, port, _ in CASES]
)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def log(monkeypatch):
    """The lines with which blocks have refused messages."""
    lines = []
    monkeypatch.setattr(base, "warn", lambda block, text: lines.append(text))
    return lines


def accidents(log):
    """Return the refusals that came from an exception that nobody meant to raise."""
    return [line[:200] for line in log if re.match(r"[^:]*: \w*(Error|Exception|Warning):", line)]


def make(name, setup, folder):
    if name == "estimate_logger":
        return antmatch.estimate_logger(folder / "log.csv")
    if name == "frequency_sweep":
        return antmatch.frequency_sweep(setup, [setup.frequency], repeat=True)
    options = {"load_switch_tagger": "confirmed", "antenna_simulator": "ordered"}
    return getattr(antmatch, name)(setup, **({"switch": options[name]} if name in options else {}))


def eavesdrop(block):
    """Return a block in whose queue all of another's output messages stay."""
    sink, basic = blocks.message_debug(), block.to_basic_block()
    for port in pmt.to_python(basic.message_ports_out()):
        basic.message_port_sub(pmt.intern(port), pmt.cons(sink.alias_pmt(), pmt.intern("store")))
    return sink


def test_every_input_port_is_covered():
    canvas = new_flowgraph()
    ports = {
        (name, port.key)
        for name in BLOCKS
        for port in add(canvas, f"antmatch_{name}").sinks
        if port.domain == "message"
    }
    assert ports == {*HARMLESS, ("adaptive_receiver", "confirm")}


@every_port
def test_malformed_messages_are_logged_and_ignored(name, port, setup, log, tmp_path):
    block = make(name, setup, tmp_path)
    sink, handler = eavesdrop(block), block.msg_handlers[pmt.intern(port)]
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    message = HARMLESS[name, port]

    @seeded
    @given(bad.malformed(message))
    def refuse(value):
        log.clear()
        handler(value)
        assert len(log) == 1 and f"ignored a message on '{port}'" in log[0]
        assert not accidents(log)

    refuse()
    assert sink.nmsgs(pmt.intern("store")) == 0
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    log.clear()
    handler(bad.USRP_COMMAND if message is None else encode(message))
    assert log == []


@every_port
@pytest.mark.filterwarnings("error")
def test_absurd_values_cause_no_accident(name, port, setup, log, tmp_path, qt):
    block = make(name, setup, tmp_path)
    handler, message = block.msg_handlers[pmt.intern(port)], HARMLESS[name, port]

    def survive(value):
        log.clear()
        handler(value)
        assert not accidents(log)
        if name == "match_display" and not log:
            block.widget().refresh()
            assert block.widget().grab().width() < 2000

    for value in bad.absurd_messages(message):
        survive(value)
    settings(seeded, max_examples=25)(given(bad.absurd(message))(survive))()
    log.clear()
    handler(bad.USRP_COMMAND if message is None else encode(message))
    assert log == []


def test_a_running_loop_still_matches_after_bad_messages_on_every_port(log, tmp_path):
    top = gr.top_block()
    inserter = antmatch.training_inserter(SETUP, beacon=True)
    simulator = antmatch.antenna_simulator(SETUP, bad.Z, switch="ordered")
    receiver = antmatch.adaptive_receiver(SETUP, hold=True)
    others = {
        n: make(n, SETUP, tmp_path)
        for n in ("match_display", "estimate_logger", "usrp_switch", "frequency_sweep")
    }
    targets = others | {
        "antenna_simulator": simulator,
        "load_switch_tagger": receiver.tagger,
        "match_controller": receiver.controller,
    }
    for port in range(2):
        top.connect((inserter, port), (simulator, port), (receiver, port))
    for port in ("switch", "tuner"):
        top.msg_connect(receiver, port, simulator, port)
    for port in ("estimate", "lock", "loads", "status"):
        top.msg_connect(receiver, port, others["match_display"], port)
    top.msg_connect(receiver, "estimate", others["estimate_logger"], "estimate")
    top.msg_connect(receiver, "estimate", others["frequency_sweep"], "estimate")
    commands = blocks.message_debug()
    top.msg_connect(others["usrp_switch"], "command", commands, "store")

    def post(name, port, value):
        block, key = targets[name], pmt.intern(port)
        block._post(key, value)
        while block.nmsgs(key) > 3:  # Blocks shed a backlog unread.
            time.sleep(0.001)

    @settings(seeded, max_examples=10)
    @given(st.tuples(*map(bad.malformed, HARMLESS.values())))
    def post_malformed(values):
        for (name, port), value in zip(HARMLESS, values, strict=True):
            post(name, port, value)

    top.start()
    try:
        wait_until(lambda: receiver.estimate().ok)
        post_malformed()
        for (name, port), message in HARMLESS.items():
            for value in bad.absurd_messages(message):
                post(name, port, value)
        simulator.set_hand(1)
        assert simulator.truth().loss_db > 1
        receiver.set_hold(False)
        wait_until(lambda: simulator.truth().loss_db < 0.3)
        shown = others["match_display"]._history.view
        wait_until(lambda: shown().current and shown().readings[-1].mismatch_loss_db < 0.3)
    finally:
        top.stop()
        top.wait()

    assert not accidents(log)
    assert {re.search("on '(\\w+)'", line)[1] for line in log} == {port for _, port in HARMLESS}
    error = shown().good.z - simulator.truth().z
    assert np.linalg.norm(error) < 0.2 * np.linalg.norm(simulator.truth().z)
