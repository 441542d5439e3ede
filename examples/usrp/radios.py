# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio blocks of bench.py: a USRP, or the simulator in its place."""

from gnuradio import antmatch, blocks, gr


class Usrp:
    def __init__(self, top, setup, args):
        from gnuradio import uhd

        self.top, self.setup, self.args, self.uhd = top, setup, args, uhd

    def transmit(self, inserter):
        channels = range(self.setup.frame.tx_antennas)
        stream = self.uhd.stream_args(cpu_format="fc32", channels=list(channels))
        sink = self.uhd.usrp_sink(self.args.device, stream, "")
        sink.set_samp_rate(self.setup.sample_rate)
        for channel in channels:
            sink.set_center_freq(self._tuning(), channel)
            sink.set_antenna("TX/RX", channel)
            sink.set_gain(self.args.tx_gain, channel)
            self.top.connect((inserter, channel), (sink, channel))

    def receive(self, receiver, tx_channels=0):
        switch = antmatch.usrp_switch(self.setup, tx_channels=tx_channels)
        channels = range(self.setup.rx_antennas)
        stream = self.uhd.stream_args(cpu_format="fc32", channels=list(channels))
        source = self.uhd.usrp_source(self.args.device, stream)
        source.set_samp_rate(self.setup.sample_rate)
        for channel in channels:
            source.set_center_freq(self._tuning(), channel)
            source.set_antenna("RX2", channel)
            source.set_gain(self.args.rx_gain, channel)
            # Tracking would follow the switch. Turned off after tuning, a B210 calibrates once.
            source.set_auto_dc_offset(False, channel)
            source.set_auto_iq_balance(False, channel)
            self.top.connect((source, channel), (receiver, channel))
        switch.set_usrp(source)
        self.top.msg_connect(receiver, "switch", switch, "switch")
        self.top.msg_connect(receiver, "command", switch, "untimed")
        self.top.msg_connect(switch, "command", source, "command")
        self.top.msg_connect(switch, "confirm", receiver, "confirm")

    def loop_back(self, inserter, receiver):
        self.receive(receiver, self.setup.frame.tx_antennas)
        self.transmit(inserter)

    def _tuning(self):
        return self.uhd.tune_request(self.setup.frequency, self.args.lo_offset)


class Simulated:
    def __init__(self, top, setup, args):
        self.top, self.setup = top, setup

    def transmit(self, inserter):
        self._send(inserter, blocks.null_sink(gr.sizeof_gr_complex))

    def receive(self, receiver):
        """A distant beacon, and a pair of dipoles with a hand near them."""
        beacon = antmatch.training_inserter(self.setup, beacon=True)
        self._link(beacon, receiver, hand=1, fading="clarke", speed_kmh=3, cfo_hz=700)

    def loop_back(self, inserter, receiver):
        """Cables with attenuators."""
        self._link(inserter, receiver, antenna=50 + 0j, fading="static", snr_db=30)

    def _link(self, inserter, receiver, **scene):
        simulator = antmatch.antenna_simulator(self.setup, switch="ordered", **scene)
        self._send(inserter, simulator)
        for channel in range(self.setup.rx_antennas):
            self.top.connect((simulator, channel), (receiver, channel))
        self.top.msg_connect(receiver, "switch", simulator, "switch")
        self.top.msg_connect(receiver, "tuner", simulator, "tuner")
        self.top.msg_connect(simulator, "confirm", receiver, "confirm")

    def _send(self, inserter, sink):
        throttle = blocks.throttle(gr.sizeof_gr_complex, self.setup.sample_rate)
        self.top.connect((inserter, 0), throttle, (sink, 0))
        for channel in range(1, self.setup.frame.tx_antennas):
            self.top.connect((inserter, channel), (sink, channel))
