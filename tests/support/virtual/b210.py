# SPDX-License-Identifier: GPL-3.0-or-later
"""A B210 in front of simulated antennas, for gr-uhd through uhd-soapysdr.

It runs in real time, because the USRP Switch reads the host's clock. A sample is simulated only
once its time has passed, so a write that comes late moves the switch late, however busy the
machine is. The command queue is that of ``support.usrp.Radio``.
"""

import time

import numpy as np
from gnuradio.antmatch.simulation.impairments import Impairments
from gnuradio.antmatch.simulation.scene import Scene
from support.instruments import Capacitor
from support.usrp import Radio

from .server import OVERFLOW, RX, TIMEOUT, TX, VirtualRadio

PACKET = 2040
RX_BUFFER_SECONDS = 0.032
TX_BUFFER_SECONDS = 0.2
USUAL_GAIN_DB = 20


class Antennas:
    """The probe switch on the pins, any pSemi tuner, and the air.

    Args:
        setup: The bench as it really is.
        antenna: Gives the (M, M) impedance at a frequency.
        chips: The (clock, data, enable) pins of the tuner's capacitors, port by port.
        filter_delay: Of the radio, in samples.
    """

    def __init__(self, setup, antenna, chips=(), filter_delay=0, **impairments):
        self.setup, self._antenna, self._filter_delay = setup, antenna, filter_delay
        gains = [1, 0.8 * np.exp(2j)][: setup.rx_antennas]
        radio = Impairments(**{"gains": gains, "delay": 137.3, "dc": 0.003} | impairments)
        self._frequency = setup.frequency
        self.scene = Scene(setup, antenna(setup.frequency), 25, "iid", 0, impairments=radio)
        self.scene._external, self.scene.switch = False, self
        self.chips = [Capacitor(*pins) for pins in chips]
        self.state = setup.tuner and setup.tuner.rest
        self._moves, self._pins, self._tick = [], 0, 0
        self._retune()

    def see(self, tick, pins):
        """Take the header's levels from a tick on."""
        self._moves.append((tick + self._filter_delay, pins))
        for chip in self.chips:
            chip.see(pins)
        codes = [chip.code for chip in self.chips]
        if codes and None not in codes:
            model, each = self.setup.tuner.model, iter(codes)
            state = model.state([{name: next(each) for name in own} for own in model.port_controls])
            if state != self.state:
                self.state = state
                self.scene.set_tuner(self.setup.tuner.model.network(state), tick)

    def advance(self, count):
        """Give the scene the loads' weights. Other levels than the setup's connect nothing."""
        pins, switch = np.full(count, self._pins), self.setup.switch
        while self._moves and (index := self._moves[0][0] - self._tick) < count:
            pins[max(index, 0) :] = self._pins = self._moves.pop(0)[1] & switch.mask
        self._tick += count
        return pins == np.array(switch.patterns)[:, None]

    def samples(self, count, frequency, transmitted=None):
        """``transmitted(n)`` gives the radio's own next samples. Otherwise a beacon is heard."""
        if frequency != self._frequency:
            self._frequency = frequency
            self._retune()
        if transmitted is None:
            return self.scene.run(count).samples
        self.scene.send(transmitted(self.scene.needed(count)))
        return self.scene.receive(count).samples

    def _retune(self):
        link = self.setup.at(self._frequency)
        tuner = link.tuner and link.tuner.model.network(self.state)
        self.scene.retune(link, self._antenna(self._frequency), tuner)


class B210(VirtualRadio):
    """12 bits, in packets. A retune acts at once, so the packets that wait are stale.

    Attributes:
        header: The GPIO pins and their queue.
        sent: All that has been transmitted, if nothing is received.
        rate_error: The fraction by which it misses the rate that is asked for.
    """

    name = "B210"
    bits = 12
    gains = {"PGA": 76}  # noqa: RUF012
    oscillators = {"RF": (42e6, 6008e6), "BB": (-16e6, 16e6)}  # noqa: RUF012
    rates = (62.5e3, 61.44e6)
    channels = (2, 2)
    banks = ("FP0",)
    has_agc = has_time = tracks = True

    def __init__(self, antennas, rate_error=0.0):
        super().__init__()
        self.antennas, self.rate_error = antennas, rate_error
        self.header = Radio("b210", bus=lambda: 1e-4)
        self.overflows, self.sent = 0, []
        self._born = time.monotonic()
        self._registers = {"CTRL": 0xFF, "DDR": 0, "OUT": 0}
        self._start = self._stall = 0.0  # The time of the stream's first sample.
        self._read = self._seen = 0  # The next tick to be read, and the next of the header's pokes.
        self._waiting = self._to_send = np.zeros((2, 0), np.complex64)

    def stall(self, seconds):
        """Hold up the next read."""
        self._stall = seconds

    def on_antennas(self, direction):
        return ["TX/RX", "RX2"] if direction == RX else ["TX/RX"]

    def on_gain_range(self, direction, name):
        return [0, 76 if direction == RX else 89.75]

    def on_mtu(self):
        return [PACKET]

    def on_time(self):
        return [round(1e9 * self._now())]

    def on_set_time(self, nanoseconds, what):
        assert what == "CMD", "nothing should set the radio's clock"
        self.header.command_time = nanoseconds / 1e9 or None

    def on_set(self, name, direction, channel, value):
        if name == "rate":
            value *= 1 + self.rate_error
        elif RX in self.active:
            assert direction == TX or self.header.command_time is None, f"'{name}' was timed"
            self._simulate(self._tick_now())
        super().on_set(name, direction, channel, value)

    def on_read_gpio(self, name):
        return [self._registers[name.partition(":")[2] or "OUT"]]

    def on_write_gpio(self, name, value):
        bank, _, attribute = name.partition(":")
        header, attribute = self.header, attribute or "OUT"
        changed = value ^ self._registers[attribute]
        self._registers[attribute] = value
        header.now = self._now()
        header.set_gpio_attr(bank, attribute, value, changed)
        self._wait_until(header.now)  # A full queue holds the caller up.

    def on_open(self, direction, channels, buffer_bytes):
        super().on_open(direction, channels, buffer_bytes)
        assert set(self.opened.values()) != {1, 2}, "a B210 cannot stream one and two channels"
        self._to_send = self._to_send[: self.opened.get(TX)]
        self._waiting = self._waiting[: self.opened.get(RX)]

    def on_activate(self, direction, nanoseconds):
        if direction == RX or not self.active:
            self._start = max(nanoseconds / 1e9, self._now())
        super().on_activate(direction, nanoseconds)

    def on_read(self, most, timeout_us):
        self._wait_until(self._now() + self._stall)
        self._stall, count = 0.0, min(most, PACKET)
        ready = self._time_of(self._read + count) if RX in self.active else np.inf
        self._wait_until(min(ready, self._now() + timeout_us / 1e6))
        if self._now() < ready:
            return [TIMEOUT]
        if self._now() > ready + RX_BUFFER_SECONDS:
            self.overflows += 1
            self.header.now = self._now()
            restart = round((self.header.restart_time() - self._start) * self.setting("rate"))
            self._wait_until(self._time_of(restart))
            self._take(restart - self._read)
            return [OVERFLOW]
        nanoseconds = round(1e9 * self._time_of(self._read))
        return [count, nanoseconds, self.converted(self._take(count))]

    def on_write(self, timeout_us, data):
        samples = np.frombuffer(data, np.complex64).reshape(self.opened[TX], -1)
        rate = self.setting("rate", TX)
        if RX not in self.opened:
            self.sent.append(samples)
            self._wait_until(self._start + sum(each.shape[1] for each in self.sent) / rate)
        elif self.lock.wait_for(
            lambda: self._to_send.shape[1] < TX_BUFFER_SECONDS * rate, timeout_us / 1e6
        ):
            self._to_send = np.hstack([self._to_send, samples])
        else:
            return [TIMEOUT]
        return [samples.shape[1]]

    def on_status(self, timeout_us):
        self._wait_until(self._now() + timeout_us / 1e6)
        return [TIMEOUT]

    def _now(self):
        return time.monotonic() - self._born

    def _time_of(self, tick):
        return self._start + tick / self.setting("rate")

    def _tick_now(self):
        return int((self._now() - self._start) * self.setting("rate"))

    def _wait_until(self, then):
        while (left := then - self._now()) > 0:
            self.lock.wait(left)

    def _take(self, count):
        if self._waiting.shape[1] < count:
            self._simulate(max(self._read + count, self._tick_now()))
        samples, self._waiting = np.split(self._waiting, [count], axis=1)
        self._read += count
        return samples

    def _simulate(self, end):
        for poke in self.header.pokes[self._seen :]:
            self.antennas.see(round((poke.ran - self._start) * self.setting("rate")), poke.pins)
        self._seen = len(self.header.pokes)
        if (count := end - self.antennas.scene.tick) > 0:
            own = self._transmitted if TX in self.opened else None
            samples = self.antennas.samples(count, self.frequency(), own)
            gain = np.float32(10 ** ((self.gain_db() - USUAL_GAIN_DB) / 20))
            self._waiting = np.hstack([self._waiting, gain * samples])

    def _transmitted(self, count):
        """Return what the transmitter's buffer holds, and silence where it has run dry."""
        samples, self._to_send = np.split(self._to_send, [count], axis=1)
        if self._to_send.shape[1] < TX_BUFFER_SECONDS * self.setting("rate", TX):
            self.lock.notify_all()
        is_heard = abs(self.frequency(TX) - self.frequency()) < 1
        return np.pad(samples * is_heard / 0.3, [(0, 0), (0, count - samples.shape[1])])
