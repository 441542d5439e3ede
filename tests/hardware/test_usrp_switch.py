# SPDX-License-Identifier: GPL-3.0-or-later
"""The USRP Switch block against the emulated radio, with a tagger reduced to its orders."""

import importlib

import numpy as np
import pmt
import pytest
from gnuradio.antmatch import InputError, make_setup, usrp_switch
from gnuradio.antmatch.blocks.protocol import uhd
from gnuradio.antmatch.blocks.protocol.codec import decode, encode
from gnuradio.antmatch.blocks.protocol.messages import Confirmation, SwitchMessage
from gnuradio.antmatch.hardware.gpio_clock import RadioClock
from support.usrp import Host, Radio, ran_on_time

pytestmark = pytest.mark.hardware


class Bench(usrp_switch):
    """The block with its ports wired by hand, so that one thread runs everything."""

    def __init__(self, device="b210", period=4000, switch=(), frame=(), bus=(1e-4, 1e-4), **host):
        self.setup = make_setup(
            frame={"period": period, **dict(frame)},
            loads={"other": {"z": 5}},
            switch={"device": device, "pins": [1, 4], **dict(switch)},
        )
        rng = np.random.default_rng(host.get("seed", 0))
        self.radio = Radio(device, bus=lambda: rng.uniform(*bus))
        self.host = Host(self.radio, self.setup.sample_rate, **host)
        self.lead_time = self.setup.switch.lead_time
        self.origin = self.radio.origin
        self.confirmed = []
        self.next_frame = 123
        usrp_switch.__init__(self, self.setup, self.host.clock)
        self.start()

    def message_port_pub(self, port, message):
        if str(port) == "command":
            self.host.post(message)
        else:
            start = decode(Confirmation, message).start
            assert start > self.host.tick, "the tagger has passed this frame"
            self.confirmed.append(start)

    def run(self, until):
        rate, period = self.setup.sample_rate, self.setup.frame.period
        while self.host.tick < until * rate:
            self.host.read()
            position = self.host.tick
            while (due := self.next_frame - round(self.lead_time * rate)) < position:
                if due >= position - self.host.packet:
                    self._on_switch(encode(SwitchMessage(due, self.next_frame, self.origin)))
                self.next_frame += period
            self._on_switch(encode(SwitchMessage(position, None, self.origin)))
        return self

    def check(self):
        """Let the last writes run, and hold the block to its two promises."""
        for _ in range(200):
            self.host.read()
        assert self.radio.overfills == 0
        assert [s for s in self.confirmed if not ran_on_time(self.host, self.setup, s)] == []
        assert self.radio.command_time is None
        return self

    def between(self, begin, end):
        return sum(begin <= start / self.setup.sample_rate < end for start in self.confirmed)


@pytest.fixture
def warnings(monkeypatch):
    texts = []
    for name in ("usrp_switch", "runtime.base"):
        module = importlib.import_module(f"gnuradio.antmatch.blocks.{name}")
        monkeypatch.setattr(module, "warn", lambda block, text: texts.append(text))
    return texts


def test_a_b210_probes_one_frame_at_a_time(warnings):
    bench = Bench(bus=(1e-3, 5e-3)).run(4).check()
    assert 26 <= bench.between(1, 2) <= 1 / 0.025
    assert not bench.radio.late and not bench.host.overflows and not warnings


def test_a_b210_probes_every_frame_of_a_slow_link():
    bench = Bench(period=40_000).run(3).check()
    assert bench.between(1, 3) == 50


@pytest.mark.parametrize("device", ["x310", "n310"])
def test_a_deep_queue_takes_every_frame_of_a_longer_schedule(device):
    levels = {"receive": [1, 0], "probe": [0, 1], "other": [1, 1]}
    schedule = ["receive", "probe", "other", "other", "probe", "receive"]
    bench = Bench(device, switch={"levels": levels}, frame={"schedule": schedule}).run(2).check()
    assert bench.between(1, 2) == 250
    assert [p.pins for p in bench.radio.pokes[-4:]] == [0b10000, 0b10010, 0b10000, 0b00010]


def test_a_deep_queue_is_not_overfilled_by_dense_frames():
    bench = Bench("x310", period=400).run(1).check()
    assert 0.5 * 1000 < bench.between(0.6, 1) < 0.7 * 1000


def test_the_filters_delay_moves_the_writes_earlier():
    bench = Bench(switch={"delay": 37.5}).run(1).check()
    first = next(p for p in bench.radio.pokes if p.due)
    assert first.ran * 1e6 == pytest.approx(bench.confirmed[0] + 40 - 37.5)


def test_writes_held_up_in_a_stalled_source_are_not_confirmed():
    stalls = [(1 + 0.2 * i, 0.010 + 0.005 * i) for i in range(10)]
    bench = Bench("x310", stalls=stalls).run(3.5).check()
    assert bench.radio.late and bench.host.overflows
    assert bench.between(3, 3.4) == 100


@pytest.mark.parametrize("packet", [500, 16_000])
def test_the_margins_hold_on_a_link_as_slow_as_the_setup_allows(packet):
    stalls = [(0.8 + 0.1513 * i, 0.005 + 0.003 * i) for i in range(20)]
    slowest = {"bus": (5e-3, 5e-3), "latency": (4.9e-3, 4.9e-3)}
    bench = Bench("x310", 2000, {"packet": packet}, packet=packet, stalls=stalls, **slowest)
    assert bench.run(4).check().radio.late and len(bench.confirmed) > 500


@pytest.mark.parametrize("seed", range(6))
def test_no_late_frame_is_confirmed_on_an_erratic_host(seed):
    rng = np.random.default_rng(seed)
    backlog = np.maximum(rng.normal(0, 0.02, 40), 0)
    bench = Bench(
        ("b210", "x310")[seed % 2],
        bus=(1e-3, 5e-3),
        packet=int(rng.integers(500, 2048)),
        stalls=zip(rng.uniform(0, 4, 25), rng.exponential(0.02, 25), strict=True),
        downstream=lambda time: np.interp(time, np.linspace(0, 4, 40), backlog),
        ppm=rng.uniform(-100, 100),
        seed=seed,
    )
    bench.run(4).check()
    assert len(bench.confirmed) >= 20 and bench.host.overflows


def test_a_backlog_from_the_start_is_worked_off_before_any_probing():
    bench = Bench(downstream=lambda time: max(0.1 - 0.05 * time, 0)).run(3.5).check()
    assert bench.between(0, 2) == 0 and bench.between(2.6, 3.5) > 20


def test_a_lasting_backlog_stops_the_probing_and_is_reported(warnings):
    bench = Bench(downstream=lambda time: 0.05 * (1 < time < 5)).run(6).check()
    assert bench.between(1.1, 5) == 0 and bench.between(5.2, 6) > 20
    assert len(warnings) == 1 and "the host lags" in warnings[0]


@pytest.mark.parametrize("ppm", [-95, 0, 95])
def test_the_bound_holds_through_hours_of_drift_and_a_long_backlog(ppm):
    clock, rng = RadioClock(0.005), np.random.default_rng(0)
    slack = {}
    for time in np.arange(0, 7200, 0.25):
        now = time * (1 + ppm * 1e-6)
        backlog = 0.2 * (3000 < time < 6500)
        clock.report(time - rng.uniform(1e-3, 5e-3) - backlog, now)
        slack[time] = clock.latest(now) - time
    assert min(slack.values()) >= 0
    assert clock.steady and max(slack[t] for t in (100, 2900, 7100)) < 0.01


def test_late_orders_and_missing_time_stamps_are_reported(warnings):
    hasty, unstamped = Bench(), Bench()
    hasty.lead_time, unstamped.origin = 0.005, None
    for bench in (hasty, unstamped):
        assert bench.run(4).confirmed == []
        assert not any(poke.due for poke in bench.radio.pokes)
    assert len(warnings) == 2
    assert "lead_time to at least 0.0311 s" in warnings[0] and "rx_time" in warnings[1]


def test_writes_left_pending_by_a_clock_set_back_hold_up_new_ones():
    bench = Bench().run(1)
    sent = len(bench.radio.pokes)
    bench.origin = bench.radio.origin = (bench.origin[0] - 2, bench.origin[1])
    assert len(bench.run(2.9).radio.pokes) == sent
    assert len(bench.run(3.5).radio.pokes) > sent


def test_a_tuners_writes_wait_for_an_empty_queue():
    bench = Bench().run(1)
    edges = [uhd.gpio_command("FP0", "OUT", i % 2 << 7, 0x80) for i in range(1, 37)]
    for command in (*uhd.output_commands("FP0", 0, 0x80), *edges):
        bench._on_untimed(command)
    bench.run(2).check()
    assert np.count_nonzero(np.diff([p.pins >> 7 for p in bench.radio.pokes])) == 36
    assert bench.between(1, 2) >= 25


def test_the_same_writes_sent_straight_to_a_b210_would_block_it():
    bench = Bench().run(1)
    for command in uhd.output_commands("FP0", 0, 0x80):
        bench.host.post(command)
    assert bench.run(1.1).radio.overfills


def test_stop_restores_the_receive_load_after_half_a_frames_writes():
    bench = Bench(switch={"levels": {"receive": [1, 0], "probe": [0, 1]}}).run(1)
    bench.set_usrp(bench.radio)
    bench.radio.handle(uhd.gpio_command("FP0", "OUT", 0b10000, 0b10010, time=bench.origin))
    bench.stop()
    assert bench.radio.pokes[-1].pins == 0b00010 and bench.radio.command_time is None


@pytest.mark.parametrize("seconds", [0.1, 1])
def test_the_last_message_before_a_stop_leaves_the_receive_load(seconds):
    bench = Bench(switch={"levels": {"receive": [1, 0], "probe": [0, 1]}}).run(seconds)
    bench.stop()
    assert bench.check().radio.pokes[-1].pins == 0b00010


def test_bad_messages_do_no_lasting_harm(warnings):
    bench = Bench().run(1)
    timed = uhd.gpio_command("FP0", "OUT", 2, 2, time=bench.origin)
    for junk in (pmt.PMT_T, pmt.from_long(3), pmt.cons(pmt.PMT_T, pmt.PMT_F), timed):
        bench._on_switch_message(junk)
        bench._on_untimed_message(junk)
    assert len(warnings) == 8
    position = bench.host.tick
    for odd in ((position, 2**60), (position, -5), (2**60, None), (-7, None)):
        bench._on_switch_message(encode(SwitchMessage(*odd, bench.origin)))
    assert bench.run(3).check().between(2, 3) >= 25


def test_the_block_needs_a_switch_section():
    with pytest.raises(InputError, match="'switch' section"):
        usrp_switch(make_setup())
