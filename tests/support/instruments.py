# SPDX-License-Identifier: GPL-3.0-or-later
"""Emulated tuners at the wire level: bytes on a pty or a loopback socket, and GPIO edges."""

import os
import re
import select
import socket
import termios
import threading
import time
import tty

import numpy as np


class Wire:
    """Serves ``device.feed(bytes) -> bytes`` on a thread, with faults that a test can switch on.

    Attributes:
        silent: The device hears nothing and says nothing.
        garbage: Its replies are replaced by random bytes.
        cut_after: Bytes after whose arrival the cable is pulled; it stays out until ``plug``.
    """

    def __init__(self, device):
        self.device = device
        self.silent = self.garbage = False
        self.cut_after = None
        self.plugged = False
        self._rng = np.random.default_rng(0)
        self._lock = threading.RLock()
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.unplug()

    def plug(self):
        with self._lock:
            if not self.plugged:
                self._attach()
            self.plugged = True

    def unplug(self):
        with self._lock:
            if self.plugged:
                self._detach()
            self.plugged = False

    def _serve(self):
        while self._running:
            with self._lock:
                if self.plugged and (data := self._read()) and not self.silent:
                    self._take(data)
                self.device.idle()
            time.sleep(0.001)

    def _take(self, data):
        if self.cut_after and self.cut_after in data:
            self.device.feed(data[: data.index(self.cut_after) + len(self.cut_after)])
            self.cut_after = None
            self.unplug()
        elif reply := self.device.feed(data):
            self._write(self._rng.bytes(len(reply) + 20) if self.garbage else reply)


class Pty(Wire):
    """A serial port at ``path``. As with a USB adapter, the name goes when it is unplugged."""

    def __init__(self, device, path, baud):
        super().__init__(device)
        self.path, self._speed = path, getattr(termios, f"B{baud}")

    def _attach(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.symlink(os.ttyname(self._slave), self.path)

    def _detach(self):
        os.unlink(self.path)
        os.close(self._master)
        os.close(self._slave)

    def _read(self):
        if not select.select([self._master], [], [], 0)[0]:
            return b""
        data = os.read(self._master, 4096)
        _, _, flags, _, _, speed, _ = termios.tcgetattr(self._slave)
        framing = flags & (termios.CSIZE | termios.PARENB | termios.CSTOPB | termios.CRTSCTS)
        return data if (speed, framing) == (self._speed, termios.CS8) else b""

    def _write(self, data):
        os.write(self._master, data)


class Loopback(Wire):
    """A TCP server at ``address``. It keeps its port while unplugged, and hangs up on callers."""

    def __init__(self, device):
        super().__init__(device)
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._client = None
        device_idle = device.idle
        device.idle = lambda: (self._accept(), device_idle())

    def __exit__(self, *exception):
        super().__exit__(*exception)
        self._server.close()

    def _accept(self):
        if select.select([self._server], [], [], 0)[0]:
            self._detach()
            self._client = self._server.accept()[0]
            self.device.pending = b""
            if not self.plugged:
                self._detach()

    def _attach(self):
        pass

    def _detach(self):
        if self._client is not None:
            self._client.close()
        self._client = None

    def _read(self):
        if self._client is None or not select.select([self._client], [], [], 0)[0]:
            return b""
        try:
            data = self._client.recv(4096)
        except ConnectionError:
            data = b""
        if not data:
            self._detach()
        return data

    def _write(self, data):
        try:
            self._client.sendall(data)
        except ConnectionError:
            self._detach()


class Kat500:
    """A KAT500 as its command reference describes it. It starts asleep, off and bypassed.

    Attributes:
        errors: Commands that the reference does not have, and overruns of the 64-byte buffer.
        stuck: Relay commands are ignored, as they are while a transmitter is keyed.
        on_change: Gets the two-port whenever the relays have moved.
    """

    RELAY_TIME = 0.01
    PICOFARADS = (1360, 680, 330, 180, 82, 39, 22, 8)
    NANOHENRIES = (9000, 4400, 2100, 1000, 480, 230, 110, 50)
    SETTINGS = {  # noqa: RUF012
        "PS": "[01]",
        "MD": "[BMA]",
        "AN": "[123]",
        "ATTN": "[01]",
        "BYP": "[NB]",
        "SIDE": "[TA]",
        "L": "[0-9A-F]{2}",
        "C": "[0-9A-F]{2}",
    }

    def __init__(self, frequency=14e6, identity="KAT500"):
        self.values = {"PS": "0", "MD": "A", "AN": "1", "ATTN": "1"}
        self.bypass()
        self.pending, self.errors, self.stuck = b"", [], False
        self.on_change = lambda two_port: None
        self._frequency, self._identity = frequency, identity
        self._awake_at = None
        self._unanswered = 0

    @property
    def codes(self):
        values = self.values
        return {"side": "TA".index(values["SIDE"]), **{n.lower(): int(values[n], 16) for n in "LC"}}

    def bypass(self):
        self.values |= {"BYP": "B", "SIDE": "T", "L": "00", "C": "00"}
        self._moved_at = time.monotonic()

    def sleep(self):
        self._awake_at = None

    def feed(self, data):
        self._awake_at = self._awake_at or time.monotonic() + 0.1
        if time.monotonic() < self._awake_at:
            return b""
        *commands, self.pending = (self.pending + data).split(b";")
        replies = ""
        for command in commands:
            self._unanswered += len(command) + 1
            if self._unanswered > 64:
                self.errors.append("overrun")
            replies += self._run(command.decode().upper())
        if replies:
            self._unanswered = 0
        return replies.encode()

    def idle(self):
        if self._moved_at and time.monotonic() > self._moved_at + self.RELAY_TIME:
            self._moved_at = None
            self.on_change(self.two_port())

    def two_port(self):
        """From the impedances looking into each end, and not from the product's model."""

        def total(name, parts):
            return sum(v for k, v in enumerate(parts) if int(self.values[name], 16) & 0x80 >> k)

        omega = 2 * np.pi * self._frequency
        series = omega * total("L", self.NANOHENRIES) * 1e-9 * (1j + 1 / 150)
        shunt = omega * total("C", self.PICOFARADS) * 1e-12 * (1j + 1 / 1000)
        across = 1 / (shunt + 1 / 50)
        z_coil_end, z_capacitor_end = series + across, 1 / (shunt + 1 / (series + 50))
        coil, capacitor = ((z - 50) / (z + 50) for z in (z_coil_end, z_capacitor_end))
        s21 = 2 * across / (z_coil_end + 50)
        antenna, radio = (coil, capacitor) if self.values["SIDE"] == "T" else (capacitor, coil)
        return np.array([[antenna, s21], [s21, radio]])

    def _run(self, command):
        if command in ("", "I"):
            return f"{self._identity if command else ''};"
        if command in self.values:
            return f"{command}{self.values[command]};"
        for name, form in self.SETTINGS.items():
            if re.fullmatch(name + form, command):
                self._set(name, command[len(name) :])
                return ""
        self.errors.append(command)
        return ""

    def _set(self, name, value):
        relay = name in ("SIDE", "L", "C")
        if (self.values["PS"] == "0" and name != "PS") or self.stuck:
            return
        if relay and self.values["BYP"] == "B":
            return
        self.values[name] = value
        self._moved_at = time.monotonic()
        if name in ("AN", "MD") or (name, value) == ("BYP", "B"):  # Recalls an empty memory.
            self.bypass()


class Scpi:
    """An instrument with ``TUN<port>:STAT <n>``, its query, and ``*IDN?``. Replies end in CR LF."""

    def __init__(self):
        self.states, self.pending, self.errors, self.stuck = {}, b"", [], False

    def idle(self):
        pass

    def feed(self, data):
        *commands, self.pending = (self.pending + data).split(b"\n")
        return "".join(self._run(command.decode()) for command in commands).encode()

    def _run(self, command):
        if command == "*IDN?":
            return "ACME,T1\r\n"
        if match := re.fullmatch(r"TUN(\d):STAT\?", command):
            return f"{self.states.get(int(match[1]), -1):+.5E}\r\n"
        if match := re.fullmatch(r"TUN(\d):STAT (\d+)", command):
            if not self.stuck:
                self.states[int(match[1])] = int(match[2])
        elif command:
            self.errors.append(command)
        return ""


class Capacitor:
    """A pSemi chip's serial interface, fed with the levels of the whole GPIO bank.

    ``words`` holds what was latched, and ``errors`` each breach of the protocol.
    """

    def __init__(self, clock, data, enable, active_high=True):
        self._pins, self._active = (clock, data, enable), int(active_high)
        self._levels = (0, 0, 1 - self._active)
        self._bits = []
        self._register = 0
        self.words, self.errors = [], []

    @property
    def code(self):
        """The capacitance code, or None before the first word and in standby."""
        return self.words[-1] if self.words and self.words[-1] < 32 else None

    def see(self, bank):
        before, self._levels = self._levels, tuple(bank >> pin & 1 for pin in self._pins)
        clock, data, enable = self._levels
        if clock > before[0]:
            if (data, enable) != before[1:]:
                self.errors.append("data or SEN changed with the clock's rising edge")
            if enable == self._active:
                self._bits.append(data)
                self._register = (self._register << 1 | data) & 0xFF
        if before[2] == self._active != enable:
            if len(self._bits) != 8:
                self.errors.append(f"a word of {len(self._bits)} bits")
            self.words.append(self._register)
            self._bits = []
