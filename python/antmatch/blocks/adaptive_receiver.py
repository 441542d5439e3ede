# SPDX-License-Identifier: GPL-3.0-or-later
"""The Adaptive Receiver block."""

from collections.abc import Sequence

from gnuradio import gr

from ..arrays import Array
from ..estimation.result import Estimate
from ..files.text import PathLike
from ..hardware.driver import TunerDriver
from ..link.link import Link
from ..tuning.policy import DEADBAND_DB
from .impedance_estimator import impedance_estimator
from .load_switch_tagger import load_switch_tagger
from .match_controller import match_controller
from .runtime.internals import keep_with_flowgraph


class adaptive_receiver(gr.hier_block2):
    """A Load-Switch Tagger, an Impedance Estimator and a Match Controller, wired as a loop.

    Each argument goes to the child block that takes it. ``match_band`` implies ``band``.

    Streams: M in. With ``channel_output``, M out: the samples unchanged.

    Tags read: ``rx_time``, ``rx_rate``, ``rx_freq``.
    Tags written, with ``channel_output``: ``antmatch_frame``, ``antmatch_channel``.

    Messages in:
        confirm: From the USRP Switch.

    Messages out:
        switch: The tagger's orders, to the Antenna Simulator or the USRP Switch.
        tuner: The controller's retunes, to the Antenna Simulator.
        command: A pSemi tuner's GPIO writes, to the USRP Switch's ``untimed`` port.
        estimate, lock, loads, status: To the Match Display's ports of these names.

    Attributes:
        tagger, estimator, controller: The children.
    """

    def __init__(
        self,
        setup: Link,
        switch: str = "ordered",
        *,
        lead_time: float = 0.005,
        probe_every: int = 1,
        start: int | None = None,
        window: int = 100,
        method: str = "ml",
        interval: int | None = None,
        clip_level: float | None = None,
        channel_output: bool = False,
        deadband_db: float = DEADBAND_DB,
        hold: bool = False,
        bypass: bool = False,
        driver: TunerDriver | None = None,
        redesign_probe: bool = False,
        max_probe_loss_db: float | None = None,
        probe_states: Sequence[complex | Array] | None = None,
        converter_hz: float = 0.0,
        save_to: PathLike | None = None,
        band: bool = False,
        match_band: bool = False,
        use_bridges: bool = True,
    ) -> None:
        self.tagger = load_switch_tagger(setup, switch, lead_time, probe_every, start, converter_hz)
        self.estimator = impedance_estimator(
            setup, window, method, interval, channel_output, clip_level, band or match_band
        )
        self.controller = match_controller(
            setup,
            deadband_db,
            hold,
            bypass,
            driver=driver,
            redesign_probe=redesign_probe,
            max_probe_loss_db=max_probe_loss_db,
            probe_states=probe_states,
            save_to=save_to,
            match_band=match_band,
            use_bridges=use_bridges,
        )
        ports = setup.rx_antennas
        streams = gr.io_signature(ports, ports, gr.sizeof_gr_complex)
        outputs = streams if channel_output else gr.io_signature(0, 0, 0)
        super().__init__("adaptive_receiver", streams, outputs)
        keep_with_flowgraph(self)

        for port in range(ports):
            self.connect((self, port), (self.tagger, port), (self.estimator, port))
            if channel_output:
                self.connect((self.estimator, port), (self, port))
        self.msg_connect(self.estimator, "estimate", self.controller, "estimate")
        self.msg_connect(self.controller, "loads", self.tagger, "loads")

        self.message_port_register_hier_in("confirm")
        self.msg_connect(self, "confirm", self.tagger, "confirm")
        for child, names in (
            (self.tagger, {"switch": "switch", "status": "lock"}),
            (self.estimator, {"estimate": "estimate"}),
            (self.controller, {name: name for name in ("tuner", "command", "loads", "status")}),
        ):
            for child_port, name in names.items():
                self.message_port_register_hier_out(name)
                self.msg_connect(child, child_port, self, name)

    def estimate(self) -> Estimate:
        """Return the present estimate, while running or afterwards."""
        return self.estimator.estimate()

    def set_lead_time(self, lead_time: float) -> None:
        self.tagger.set_lead_time(lead_time)

    def set_probe_every(self, probe_every: int) -> None:
        self.tagger.set_probe_every(probe_every)

    def set_window(self, window: int) -> None:
        self.estimator.set_window(window)

    def set_deadband_db(self, deadband_db: float) -> None:
        self.controller.set_deadband_db(deadband_db)

    def set_hold(self, hold: bool) -> None:
        self.controller.set_hold(hold)

    def set_bypass(self, bypass: bool) -> None:
        self.controller.set_bypass(bypass)

    def set_use_bridges(self, use_bridges: bool) -> None:
        self.controller.set_use_bridges(use_bridges)
