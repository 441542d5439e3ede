# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of ``antmatch demo``."""

from dataclasses import dataclass, replace
from itertools import pairwise

from gnuradio import blocks, gr

from ...arrays import Array
from ...blocks.antenna_simulator import antenna_simulator
from ...blocks.impedance_estimator import impedance_estimator
from ...blocks.load_switch_tagger import load_switch_tagger
from ...blocks.match_controller import match_controller
from ...blocks.payload_source import payload_source
from ...blocks.protocol.codec import decode
from ...blocks.protocol.matching import Truth, TunerMessage
from ...blocks.protocol.messages import decode_estimate
from ...blocks.training_inserter import training_inserter
from ...estimation.result import Estimate
from ...files.setup import Setup
from ...link.cycle import cycle_of

# These two are in frames, or in milliseconds if those are shorter.
_LATENCY = 2
_LEAD = 5
_LONGEST_WAIT = 20  # Frames. A simulated tuner retunes at once, so its waits are cut to this.
_WINDOW = 400
_INTERVAL = 20
_DEADBAND_DB = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    """What happened, in order of time.

    Attributes:
        truths: At the start, after each change, and at the end.
        estimates: Those published, and the one at the end.
        hand: The sample index at which the hand came, or 0.
        commands: The controller's messages to the tuner.
    """

    link: Setup
    truths: list[Truth]
    estimates: list[Estimate]
    hand: int
    commands: list[TunerMessage]

    @property
    def before(self) -> Truth:
        """The mismatched state that the loop has to correct."""
        return next(truth for truth in self.truths if truth.sample >= self.hand)

    @property
    def estimate(self) -> Estimate:
        """The latest estimate. One that a retune just before the end has reset does not count."""
        since = [e for e in self.estimates if e.sample > self.hand and e.status != "too-few-frames"]
        return since[-1] if since else self.estimates[-1]

    @property
    def codes(self) -> list[dict[str, int]] | None:
        """The tuner's final state, or None for an ideal tuner."""
        if not self.commands or (codes := self.commands[-1].codes) is None:
            return None
        assert self.link.tuner is not None
        controls = enumerate(self.link.tuner.model.port_controls)
        return [{name: int(codes[name][port]) for name in own} for port, own in controls]

    @property
    def retunes(self) -> list[Truth]:
        """The truth after each retune."""
        return [new for old, new in pairwise(self.truths) if (old.z_load != new.z_load).any()]


def run_loop(
    link: Setup,
    actual: Setup,
    z_antenna: Array,
    frames: int,
    hand: int,
    snr_db: float,
    fading: str,
    seed: int,
) -> Run:
    """Run the loop to its end. The receiver is told ``link``, and the hardware is ``actual``.

    A hand comes at the sample index ``hand``, unless that is 0.
    """
    period = link.frame.period / link.sample_rate
    if tuner := link.tuner:  # No driver, so that no device is opened.
        longest = _LONGEST_WAIT * period
        timing = replace(
            tuner.timing,
            settle=min(tuner.timing.settle, longest),
            min_interval=min(tuner.timing.min_interval, longest),
        )
        link = replace(link, tuner=replace(tuner, make_driver=None, timing=timing))
    unit = min(period, max(1e-3, 1 / link.sample_rate))
    transmitter = [payload_source(link)]
    if not cycle_of(link.frame):
        transmitter.append(training_inserter(link))
    latency = round(_LATENCY * unit * link.sample_rate)
    simulator = antenna_simulator(
        actual,
        z_antenna,
        snr_db,
        fading,
        seed,
        "ordered",
        latency=latency,
        lockstep=True,
        delay=137,
    )
    if hand:
        simulator.set_hand(1, at=hand)
    tagger = load_switch_tagger(link, switch="ordered", lead_time=_LEAD * unit)
    estimator = impedance_estimator(link, window=_WINDOW, interval=_INTERVAL)
    controller = match_controller(link, _DEADBAND_DB, delay=2 * _LATENCY * unit)

    flowgraph = gr.top_block("antmatch demo")
    for n in range(link.frame.tx_antennas):
        head = blocks.head(gr.sizeof_gr_complex, frames * link.frame.period)
        flowgraph.connect(*((block, n) for block in transmitter), head, (simulator, n))
    for m in range(link.rx_antennas):
        flowgraph.connect((simulator, m), (tagger, m), (estimator, m))
    for sender, port, receiver in (
        (tagger, "switch", simulator),
        (estimator, "estimate", controller),
        (estimator, "progress", simulator),
        (controller, "loads", tagger),
        (controller, "tuner", simulator),
    ):
        flowgraph.msg_connect(sender, port, receiver, port)
    stores = {}
    for sender, port in ((simulator, "truth"), (estimator, "estimate"), (controller, "tuner")):
        stores[port] = blocks.message_debug()
        flowgraph.msg_connect(sender, port, stores[port], "store")
    flowgraph.handle_sigint = False  # Or Ctrl-C would pass for the end of the run.
    try:
        flowgraph.run()
    finally:
        flowgraph.stop()
        flowgraph.wait()
    truths, estimates, commands = (
        map(store.get_message, range(store.num_messages())) for store in stores.values()
    )
    end = simulator.truth()
    sent = (decode(TunerMessage, message) for message in commands)
    return Run(
        link,
        [*(decode(Truth, message) for message in truths), end],
        [*map(decode_estimate, estimates), estimator.estimate()],
        hand,
        [each for each in sent if each.network is not None and (each.start or 0) <= end.sample],
    )
