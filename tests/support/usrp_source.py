# SPDX-License-Identifier: GPL-3.0-or-later
"""The emulated USRP as a block, and a receiver's flowgraph around it, on simulated time."""

import threading

import numpy as np
import pmt
from gnuradio import antmatch, gr
from gnuradio.antmatch.blocks.protocol.codec import decode
from gnuradio.antmatch.blocks.protocol.matching import TunerMessage
from gnuradio.antmatch.blocks.protocol.messages import (
    Confirmation,
    Progress,
    SwitchMessage,
    decode_estimate,
)
from gnuradio.antmatch.blocks.runtime import fast
from gnuradio.antmatch.blocks.runtime.base import backlog, handle_waiting, listen
from support.usrp import CommandError

PATIENCE = 120


class WiredSwitch:
    """A scene's probe switch, moved by the radio's pins. Other levels connect nothing."""

    def __init__(self, host, setup, filter_delay):
        self._host, self._delay = host, filter_delay
        self._mask = setup.switch.mask
        self._patterns = np.array(setup.switch.patterns)[:, None]
        self._tick = self._done = self._pins = 0

    def advance(self, count):
        host, pins = self._host, np.full(count, self._pins)
        for poke in host.radio.pokes[self._done :]:
            index = round(poke.ran * host.sample_rate + self._delay - host.phase) - self._tick
            if index >= count:
                break
            assert index >= 0, "the emulator has run ahead of its commands"
            pins[index:] = self._pins = poke.pins & self._mask
            self._done += 1
        self._tick += count
        return pins == self._patterns


class EmulatedUsrpSource(fast.basic_block):
    """Has a USRP Source's outputs, tags and ``command`` port, and a ``tuner`` port for the scene.

    Time stands still until ``caught_up(timeout)`` says that the receiver has dealt with the last
    packet, so that only the host's seeded latency counts, and never this machine's speed.
    """

    def __init__(self, setup, scene, host, seconds, caught_up, filter_delay=0):
        super().__init__("emulated_usrp_source", None, [np.complex64] * setup.rx_antennas)
        scene.switch = WiredSwitch(host, setup, filter_delay)
        self._setup, self._scene, self._host = setup, scene, host
        self._end, self._caught_up = seconds * host.sample_rate, caught_up
        self.set_output_multiple(host.packet)
        self.error = None
        listen(self, "command", host.post)
        listen(self, "tuner", self._on_tuner)

    def finish(self):
        """End the stream after the packet under way."""
        self._end = 0

    def _on_tuner(self, message):
        now = round(self._host.radio.now * self._host.sample_rate)
        self._scene.set_tuner(decode(TunerMessage, message).network, now)

    def general_work(self, inputs, outputs):
        host, scene = self._host, self._scene
        if not self._caught_up(PATIENCE):
            self.error = TimeoutError("the receiver has stopped answering")
            return -1
        handle_waiting(self, "command")
        handle_waiting(self, "tuner")
        if host.tick >= self._end:
            return -1
        try:
            phase = host.phase
            first, time = host.read()
            if host.phase != phase:  # Samples that are taken later see the signal earlier.
                assert not scene._air._whole, "a restart needs a scene with a fractional delay"
                scene._air._delay -= host.phase - phase
            scene.run(first - scene.tick)
            samples = scene.run(host.packet).samples
        except (CommandError, AssertionError) as error:
            self.error = error
            return -1
        for port, output in enumerate(outputs):
            output[: host.packet] = samples[port]
            if time is not None:
                tags = {
                    "rx_time": pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1])),
                    "rx_rate": pmt.from_double(host.sample_rate),
                    "rx_freq": pmt.from_double(self._setup.frequency),
                }
                for key, value in tags.items():
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        return host.packet


class EmulatedReceiver(gr.top_block):
    """The five blocks of a USRP receiver, with the emulator as the USRP Source."""

    def __init__(self, setup, scene, host, seconds, filter_delay=0):
        super().__init__()
        self._host = host
        self._changed = threading.Condition()
        self._switched = 0
        self._progress = Progress(0, 0)
        self.confirmed, self.estimates = [], []

        self.usrp = EmulatedUsrpSource(setup, scene, host, seconds, self._wait, filter_delay)
        self.switch = antmatch.usrp_switch(setup, host.clock)
        self.tagger = antmatch.load_switch_tagger(setup, "confirmed", setup.switch.lead_time)
        self.estimator = antmatch.impedance_estimator(setup)
        self.controller = antmatch.match_controller(setup)
        for port in range(setup.rx_antennas):
            self.connect((self.usrp, port), (self.tagger, port), (self.estimator, port))
        self.msg_connect(self.tagger, "switch", self.switch, "switch")
        self.msg_connect(self.switch, "command", self.usrp, "command")
        self.msg_connect(self.switch, "confirm", self.tagger, "confirm")
        self.msg_connect(self.estimator, "estimate", self.controller, "estimate")
        self.msg_connect(self.controller, "loads", self.tagger, "loads")
        self.msg_connect(self.controller, "tuner", self.usrp, "tuner")

        listen(self.controller, "progress", lambda message: None)
        self.msg_connect(self.estimator, "progress", self.controller, "progress")
        self._after(self.controller, "progress", self._on_progress)
        self._after(
            self.controller, "estimate", lambda m: self.estimates.append(decode_estimate(m))
        )
        self._after(self.switch, "switch", self._on_switch)
        self._after(self.tagger, "confirm", self._on_confirm)
        self._after(self.tagger, "loads", lambda message: None)

    def run(self):
        super().run()
        if self.usrp.error:
            raise self.usrp.error
        return self

    def _after(self, block, port, note):
        """Call ``note`` whenever a block has handled a message."""
        name = f"_on_{port}_message"
        handle = getattr(block, name)

        def watched(message):
            handle(message)
            with self._changed:
                note(message)
                self._changed.notify()

        setattr(block, name, watched)

    def _on_progress(self, message):
        self._progress = decode(Progress, message)

    def _on_switch(self, message):
        report = decode(SwitchMessage, message)
        if report.start is None:
            self._switched = report.position

    def _on_confirm(self, message):
        self.confirmed.append(decode(Confirmation, message).start)

    def _wait(self, timeout):
        def done():
            reached = min(self._switched, self._progress.sample)
            answered = len(self.estimates) >= self._progress.estimates
            return (
                reached >= self._host.tick
                and answered
                and not backlog(self.tagger, "confirm", "loads")
            )

        with self._changed:
            return self._changed.wait_for(done, timeout)
