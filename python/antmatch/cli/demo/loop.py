# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of ``antmatch demo``."""

from dataclasses import dataclass

from gnuradio import blocks, gr

from ...arrays import Array
from ...blocks.antenna_simulator import antenna_simulator
from ...blocks.impedance_estimator import impedance_estimator
from ...blocks.load_switch_tagger import load_switch_tagger
from ...blocks.match_controller import match_controller
from ...blocks.payload_source import payload_source
from ...blocks.protocol.codec import decode
from ...blocks.protocol.matching import Truth
from ...blocks.protocol.messages import decode_estimate
from ...blocks.training_inserter import training_inserter
from ...estimation.result import Estimate
from ...link.link import Link

_LATENCY_SECONDS = 0.002
_WINDOW = 400
_INTERVAL = 20
_DEADBAND_DB = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    """What happened, in order of time.

    Attributes:
        truths: At the start, after each change, and at the end.
        estimates: Those published, and the one at the end.
        hand: The tick at which the hand came, or 0.
    """

    link: Link
    truths: list[Truth]
    estimates: list[Estimate]
    hand: int

    @property
    def before(self) -> Truth:
        """The truth that the loop has to mend."""
        return next(truth for truth in self.truths if truth.sample >= self.hand)

    @property
    def estimate(self) -> Estimate:
        """The last word on the antenna. A retune just before the end does not take it back."""
        since = [e for e in self.estimates if e.sample > self.hand and e.status != "too-few-frames"]
        return since[-1] if since else self.estimates[-1]

    @property
    def retunes(self) -> list[Truth]:
        """The truth after each retune."""
        pairs = zip(self.truths, self.truths[1:], strict=False)
        return [new for old, new in pairs if (old.z_load != new.z_load).any()]


def run_loop(
    link: Link, z_antenna: Array, frames: int, hand: int, snr_db: float, fading: str, seed: int
) -> Run:
    """Run the closed loop to its end. A hand comes at the tick ``hand``, unless that is 0."""
    source, inserter = payload_source(link), training_inserter(link)
    latency = round(_LATENCY_SECONDS * link.sample_rate)
    simulator = antenna_simulator(
        link, z_antenna, snr_db, fading, seed, "ordered", latency=latency, lockstep=True, delay=137
    )
    if hand:
        simulator.set_hand(1, at=hand)
    tagger = load_switch_tagger(link, switch="ordered")
    estimator = impedance_estimator(link, window=_WINDOW, interval=_INTERVAL)
    controller = match_controller(link, _DEADBAND_DB, delay=2 * _LATENCY_SECONDS)
    truths, estimates = blocks.message_debug(), blocks.message_debug()

    flowgraph = gr.top_block("antmatch demo")
    for n in range(link.frame.tx_antennas):
        head = blocks.head(gr.sizeof_gr_complex, frames * link.frame.period)
        flowgraph.connect((source, n), (inserter, n), head, (simulator, n))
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
    flowgraph.msg_connect(simulator, "truth", truths, "store")
    flowgraph.msg_connect(estimator, "estimate", estimates, "store")
    flowgraph.handle_sigint = False  # Or Ctrl-C would pass for the end of the run.
    try:
        flowgraph.run()
    finally:
        flowgraph.stop()
        flowgraph.wait()
    truth = [decode(Truth, truths.get_message(k)) for k in range(truths.num_messages())]
    found = [decode_estimate(estimates.get_message(k)) for k in range(estimates.num_messages())]
    return Run(link, [*truth, simulator.truth()], [*found, estimator.estimate()], hand)
