# SPDX-License-Identifier: GPL-3.0-or-later
"""Each driver, under its supervisor, against an emulator on the wire."""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.antmatch import TunerDriver, TunerError, make_setup
from gnuradio.antmatch.blocks.protocol.uhd import gpio_command
from gnuradio.antmatch.hardware import supervisor as supervisor_module
from gnuradio.antmatch.hardware.supervisor import Supervisor, Timing
from support.instruments import Capacitor, Kat500, Loopback, Pty, Scpi
from support.usrp import Radio
from support.waiting import wait_until

pytestmark = pytest.mark.hardware

QUICK = {"settle": 0.02, "min_interval": 0, "poll": 0.02}
PATIENT = 30  # Seconds for a reply, so that a slow machine is not taken for a silent device.
BANK = [{"shunt": ["1 pF", "2 pF", "4 pF", "8 pF", "16 pF"], "bank": True}]
SCPI = {
    "circuit": BANK,
    "driver": "text",
    "open": [{"send": "*IDN?", "expect": "acme,t1"}],
    "set": "TUN{port}:STAT {c}",
    "check": {"send": "TUN{port}:STAT?", "expect": "{c}"},
}


@contextmanager
def supervised(tuner, driver=None, write=None):
    """Yield a running supervisor and its (state, fault) reports."""
    reports = []
    timing = replace(tuner.timing, retry=0.01, max_retry=0.05)
    driver = driver or tuner.make_driver(write)
    supervisor = Supervisor(driver, tuner.model, timing, lambda *report: reports.append(report))
    supervisor.start(tuner.rest)
    try:
        yield supervisor, reports
    finally:
        supervisor.stop()


def reaches(reports, state):
    wait_until(lambda: reports and reports[-1] == (state, ""))


def first_fault(reports, since=0):
    wait_until(lambda: any(fault for _, fault in reports[since:]))
    return next(fault for _, fault in reports[since:] if fault)


@pytest.fixture
def reply_timeout():
    return PATIENT


@pytest.fixture(params=["kat500", "text-serial", "text-tcp"])
def bench(request, tmp_path, reply_timeout):
    """A two-port tuner on its wires, with ``device_state()`` as the emulators have it."""
    if request.param == "kat500":
        wires = [Pty(Kat500(), tmp_path / f"tty{k}", 38400) for k in range(2)]
        keys = {"driver": "kat500", "device": ["tty0", "tty1"], "antenna": 2}
        states, cut = [(0x1A53C, 0x0C1FE), (0x0FF01, 0x1B2C3)], b"LF"
    else:
        serial = request.param == "text-serial"
        wires = [Pty(Scpi(), tmp_path / "tty", 9600) if serial else Loopback(Scpi())]
        keys = SCPI | ({"device": "tty"} if serial else {"address": wires[0].address})
        states, cut = [(3, 30), (17, 8)], b"STAT 1"
    keys |= QUICK | {"timeout": reply_timeout}
    tuner = make_setup(frequency=14e6, tuner=keys, base_dir=tmp_path).tuner

    def device_state():
        if request.param == "kat500":
            return tuner.model.state([wire.device.codes for wire in wires])
        return tuple(wires[0].device.states[port] for port in (1, 2))

    with ExitStack() as stack:
        for wire in wires:
            stack.enter_context(wire)
        supervisor, reports = stack.enter_context(supervised(tuner))
        reaches(reports, tuner.rest)
        yield SimpleNamespace(
            wire=wires[0],
            supervisor=supervisor,
            reports=reports,
            states=states,
            cut=cut,
            device_state=device_state,
        )


def test_the_device_ends_in_each_state_asked_for(bench):
    for state in bench.states:
        bench.supervisor.request(state)
        reaches(bench.reports, state)
        assert bench.reports[-2] == (None, "")
        assert bench.device_state() == state
    assert bench.wire.device.errors == []


@pytest.mark.parametrize(
    ("fault", "reply_timeout"),
    [("silent", 0.5), ("garbage", 0.5), ("stuck", PATIENT), ("cut", PATIENT)],
)
def test_a_fault_in_a_move_is_reported_and_outlived(bench, fault):
    state, since = bench.states[1], len(bench.reports)
    target = bench.wire.device if fault == "stuck" else bench.wire
    if fault == "cut":
        bench.wire.cut_after = bench.cut
    else:
        setattr(target, fault, True)
    bench.supervisor.request(state)

    assert first_fault(bench.reports, since).isprintable()
    assert all(known != state for known, _ in bench.reports[since:])
    assert not bench.supervisor.ready
    if fault == "cut":
        wait_until(lambda: not bench.wire.plugged)
        assert bench.wire.device.pending.endswith(bench.cut) or isinstance(bench.wire, Loopback)
        bench.wire.plug()
    else:
        setattr(target, fault, False)
    reaches(bench.reports, state)
    assert bench.device_state() == state


def test_unplugging_at_rest_is_noticed(bench):
    rest, since = bench.reports[-1][0], len(bench.reports)
    bench.wire.unplug()
    first_fault(bench.reports, since)
    bench.wire.plug()
    reaches(bench.reports, rest)


def kat500_tuner(tmp_path, **keys):
    keys = QUICK | {"driver": "kat500", "device": "tty", "timeout": PATIENT} | keys
    return make_setup(frequency=14e6, rx_antennas=1, tuner=keys, base_dir=tmp_path).tuner


def test_a_kat500_that_falls_into_bypass_or_asleep_is_brought_back(tmp_path):
    tuner = kat500_tuner(tmp_path, rest={"side": 1, "l": 0xE0, "c": 0xC1})
    with Pty(Kat500(), tmp_path / "tty", 38400) as wire, supervised(tuner) as (supervisor, reports):
        reaches(reports, tuner.rest)
        wanted = {"PS": "1", "MD": "M", "ATTN": "0", "BYP": "N", "SIDE": "A", "L": "E0", "C": "C1"}
        assert wire.device.values == wanted | {"AN": "1"}
        since = len(reports)
        wire.device.bypass()
        assert "read back" in first_fault(reports, since)
        reaches(reports, tuner.rest)
        assert wire.device.values == wanted | {"AN": "1"}
        wire.device.sleep()
        supervisor.request((5,))
        reaches(reports, (5,))
        assert wire.device.values["C"] == "05"


@pytest.mark.parametrize(
    ("identity", "baud", "cause"),
    [("KPA500", 38400, "no KAT500"), ("kat500", 38400, "boot loader"), ("KAT500", 9600, "'baud'")],
)
def test_the_wrong_device_gets_no_setting(tmp_path, identity, baud, cause):
    with Pty(Kat500(identity=identity), tmp_path / "tty", baud) as wire:
        before = dict(wire.device.values)
        with supervised(kat500_tuner(tmp_path, timeout=1)) as (_, reports):
            wait_until(lambda: any(cause in fault for _, fault in reports))
        assert wire.device.values == before


def test_a_file_named_as_the_device_is_not_written(tmp_path):
    (tmp_path / "tty").write_text("notes")
    with supervised(kat500_tuner(tmp_path)) as (_, reports):
        assert "cannot connect" in first_fault(reports)
    assert (tmp_path / "tty").read_text() == "notes"


def test_the_kat500_model_is_the_emulators_circuit(tmp_path):
    model, device = kat500_tuner(tmp_path).model, Kat500(14e6)
    for state in np.random.default_rng(0).integers(2**17, size=50):
        codes = model.codes((state,))[0]
        device.values |= {"SIDE": "TA"[codes["side"]], "L": f"{codes['l']:02X}"}
        device.values["C"] = f"{codes['c']:02X}"
        np.testing.assert_allclose(model.network((state,)), device.two_port(), atol=1e-5)


class Recorder(Scpi):
    """Keeps its bytes, and acknowledges each command that ends in CR."""

    heard = b""

    def feed(self, data):
        self.heard += data
        return b"OK>" * data.count(b"\r")


def test_a_template_sends_exactly_its_text():
    with Loopback(Recorder()) as wire:
        keys = {
            "circuit": [*BANK, {"series": ["1 nH", "2 nH"]}],
            "driver": "text",
            "address": wire.address,
            "timeout": PATIENT,
            "terminator": "CR",
            "reply_terminator": ">",
            "labels": {"l": ["LOW", "HIGH"]},
            "set": [{"send": "{{{index}}} {c:02X} {c:08b} {l}", "expect": "ok", "wait": "1 ms"}],
            "rest": [{"c": 26, "l": 1}, {"c": 3, "l": 0}],
        }
        tuner = make_setup(tuner=keys).tuner
        with supervised(tuner) as (_, reports):
            reaches(reports, tuner.rest)
        assert wire.device.heard == b"{0} 1A 00011010 HIGH\r{1} 03 00000011 LOW\r"


def test_a_reply_without_end_is_refused():
    device = Scpi()
    device.feed = lambda data: b"x" * 10_000
    with Loopback(device) as wire:
        tuner = make_setup(tuner=SCPI | {"address": wire.address, "timeout": PATIENT}).tuner
        with supervised(tuner) as (_, reports):
            assert "longer than" in first_fault(reports)


class Header:
    """An emulated B210 with four capacitors on its pins. Writes fail once ``budget`` is spent."""

    def __init__(self, active_high):
        self.radio, self.budget = Radio("b210"), np.inf
        self.chips = [Capacitor(2, 3, pin, active_high) for pin in (4, 5, 6, 7)]
        keys = {
            "circuit": [{"shunt": "PE64906", "name": "a"}, {"series": "PE64102", "name": "b"}],
            "driver": "psemi",
            "bank": "FP0",
            "clock": 2,
            "data": 3,
            "enable": [{"a": 4, "b": 5}, {"a": 6, "b": 7}],
            "enable_level": "high" if active_high else "low",
            "write_time": 0,
        }
        self.tuner = make_setup(tuner=keys).tuner

    def write(self, *fields):
        if self.budget <= 0:
            raise TunerError("the radio is gone")
        self.budget -= 1
        self.radio.handle(gpio_command(*fields))
        if fields[1] == "OUT":
            for chip in self.chips:
                chip.see(self.radio.pokes[-1].pins)

    def state(self):
        a, b, c, d = (chip.code for chip in self.chips)
        return 32 * a + b, 32 * c + d


@pytest.mark.parametrize("active_high", [True, False])
def test_psemi_words_reach_the_right_chips(active_high):
    header = Header(active_high)
    header.radio.command_time = 5.0  # Left set by another sender.
    with supervised(header.tuner, write=header.write) as (supervisor, reports):
        reaches(reports, header.tuner.rest)
        for code in range(32):
            state = (32 * code + 31 - code, 32 * (7 * code % 32) + 9)
            supervisor.request(state)
            reaches(reports, state)
            assert header.state() == state
    assert [chip.errors for chip in header.chips] == [[]] * 4
    assert len(header.chips[3].words) == 2  # A chip that stays as it is gets no word.
    assert all(poke.due is None and not poke.pins & 0b11 for poke in header.radio.pokes)


@pytest.mark.parametrize("writes", [1, 6, 17, 25])
def test_a_psemi_word_that_breaks_off_is_sent_again(writes):
    header = Header(True)
    with supervised(header.tuner, write=header.write) as (supervisor, reports):
        reaches(reports, header.tuner.rest)
        header.budget, state = writes, (32 * 21 + 10, header.tuner.rest[1])
        supervisor.request(state)
        assert first_fault(reports) == "the radio is gone"
        for levels in np.random.default_rng(writes).integers(256, size=200):  # The pins float.
            for chip in header.chips:
                chip.see(int(levels))
        header.budget = np.inf
        reaches(reports, state)
        assert header.state() == state


def test_a_bridges_chip_is_set_with_its_first_port():
    header = Header(True)
    circuit = [
        {"shunt": "PE64906", "name": "a"},
        {"bridge": "PE64102", "between": [1, 2], "name": "b"},
    ]
    pins = {"bank": "FP0", "clock": 2, "data": 3, "enable": [{"a": 4, "b": 5}, {"a": 6}]}
    tuner = make_setup(tuner={"circuit": circuit, "driver": "psemi", "write_time": 0} | pins).tuner
    with supervised(tuner, write=header.write) as (supervisor, reports):
        supervisor.request(state := tuner.model.state([{"a": 3, "b": 17}, {"a": 30}]))
        reaches(reports, state)
    assert [chip.code for chip in header.chips[:3]] == [3, 17, 30]


def test_a_bridges_command_goes_to_its_first_port_alone():
    bridge = {"bridge": ["1 pF", "8 pF"], "steps": 8, "between": [1, 2], "name": "bridge"}
    with Loopback(Scpi()) as wire:
        keys = SCPI | QUICK | {"address": wire.address, "timeout": PATIENT}
        keys |= {"circuit": [*BANK, bridge], "set": [SCPI["set"], "TUN9:STAT {bridge}"]}
        tuner = make_setup(frequency=14e6, tuner=keys).tuner
        with supervised(tuner) as (supervisor, reports):
            supervisor.request(state := tuner.model.state([{"c": 3, "bridge": 5}, {"c": 30}]))
            reaches(reports, state)
    assert (wire.device.states, wire.device.errors) == ({1: 3, 2: 30, 9: 5}, [])


class Gated(TunerDriver):
    """A user's driver that finishes a move only when the test lets it."""

    def __init__(self):
        self.gate, self.applied = threading.Semaphore(0), []

    def apply(self, codes):
        self.applied.append(codes[0]["c"])
        self.gate.acquire()


def test_requests_to_a_slow_tuner_replace_each_other():
    tuner, driver = make_setup(rx_antennas=1, tuner={"circuit": BANK} | QUICK).tuner, Gated()
    with supervised(tuner, driver) as (supervisor, reports):
        wait_until(lambda: driver.applied)
        for code in range(10_000):
            supervisor.request((code % 32,))
        driver.gate.release(2)
        reaches(reports, (9999 % 32,))
    assert driver.applied == [0, 9999 % 32]


class VirtualTime:
    """Stands in for the supervisor's clock and its condition: waiting only moves the clock."""

    def __init__(self):
        self.now, self._lock = 0.0, threading.RLock()

    def __enter__(self):
        self._lock.acquire()

    def __exit__(self, *_):
        self._lock.release()

    def monotonic(self):
        return self.now

    def notify_all(self):
        pass

    def wait(self, seconds):
        self.now += seconds

    def wait_for(self, predicate, seconds):
        self.now += seconds
        return predicate()


def run_on_virtual_time(monkeypatch, timing, make_driver, on_known=lambda supervisor: None):
    """Return the (time, event) log of a supervisor, up to its 40th entry."""
    clock, log = VirtualTime(), []
    monkeypatch.setattr(supervisor_module, "time", clock)
    model = make_setup(rx_antennas=1, tuner={"circuit": BANK}).tuner.model

    def note(event):
        if len(log) < 40:
            log.append((clock.now, event))

    def report(state, fault):
        note(fault or ("known" if state else "unknown"))
        if state:
            on_known(supervisor)

    supervisor = Supervisor(make_driver(note), model, timing, report)
    supervisor._changed = clock
    supervisor.start((0,))
    wait_until(lambda: len(log) == 40)
    supervisor.stop()
    return log


class Logging(TunerDriver):
    def __init__(self, note):
        self.note = note

    def apply(self, codes):
        self.note("apply")

    def verify(self, codes):
        self.note("verify")


def test_moves_settle_and_keep_their_distance(monkeypatch):
    codes = iter(range(1, 10**9))
    log = run_on_virtual_time(
        monkeypatch,
        Timing(settle=0.25, min_interval=2.0, poll=100),
        Logging,
        lambda supervisor: supervisor.request((next(codes) % 32,)),
    )
    cycle = [(0, "unknown"), (0, "apply"), (0.25, "verify"), (0.25, "known")]
    assert log == [(2.0 * k + time, event) for k in range(10) for time, event in cycle]


def test_reconnection_backs_off(monkeypatch):
    class Absent(Logging):
        def open(self):
            raise KeyError("no such unit")

    log = run_on_virtual_time(monkeypatch, Timing(retry=0.125, max_retry=4), Absent)
    assert {event for _, event in log} == {"KeyError: 'no such unit'"}
    waits = [later - earlier for (earlier, _), (later, _) in pairwise(log)]
    assert waits[:8] == [0.125, 0.25, 0.5, 1, 2, 4, 4, 4]
