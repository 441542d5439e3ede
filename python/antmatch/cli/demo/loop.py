# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of ``antmatch demo``."""

from dataclasses import dataclass, replace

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

_LATENCY, _LEAD = 2, 5  # In frames, or in milliseconds if those are shorter.
_LONGEST_WAIT = 20  # Frames. A simulated tuner moves at once, so its waits are cut to this.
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
        moves: The controller's messages to the tuner.
    """

    link: Setup
    truths: list[Truth]
    estimates: list[Estimate]
    hand: int
    moves: list[TunerMessage]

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
    def codes(self) -> list[dict[str, int]] | None:
        """The tuner's final state, or None for an ideal tuner."""
        if not self.moves or (codes := self.moves[-1].codes) is None:
            return None
        return [{name: int(codes[name][p]) for name in codes} for p in range(self.link.rx_antennas)]

    @property
    def retunes(self) -> list[Truth]:
        """The truth after each retune."""
        pairs = zip(self.truths, self.truths[1:], strict=False)
        return [new for old, new in pairs if (old.z_load != new.z_load).any()]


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

    A hand comes at the tick ``hand``, unless that is 0.
    """
    period = link.frame.period / link.sample_rate
    if (tuner := link.tuner) is not None:  # No driver, so that no device is opened.
        settle, interval = (
            min(t, _LONGEST_WAIT * period) for t in (tuner.timing.settle, tuner.timing.min_interval)
        )
        timing = replace(tuner.timing, settle=settle, min_interval=interval)
        link = replace(link, tuner=replace(tuner, make_driver=None, timing=timing))
    unit = min(period, max(1e-3, 1 / link.sample_rate))
    chain = [payload_source(link)]
    if not cycle_of(link.frame):
        chain.append(training_inserter(link))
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
    truths, estimates, moves = (blocks.message_debug() for _ in range(3))

    flowgraph = gr.top_block("antmatch demo")
    for n in range(link.frame.tx_antennas):
        head = blocks.head(gr.sizeof_gr_complex, frames * link.frame.period)
        flowgraph.connect(*((block, n) for block in chain), head, (simulator, n))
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
    flowgraph.msg_connect(controller, "tuner", moves, "store")
    flowgraph.handle_sigint = False  # Or Ctrl-C would pass for the end of the run.
    try:
        flowgraph.run()
    finally:
        flowgraph.stop()
        flowgraph.wait()
    truth = [decode(Truth, truths.get_message(k)) for k in range(truths.num_messages())]
    found = [decode_estimate(estimates.get_message(k)) for k in range(estimates.num_messages())]
    sent = [decode(TunerMessage, moves.get_message(k)) for k in range(moves.num_messages())]
    moved = [
        m for m in sent if m.network is not None and (m.start or 0) <= simulator.truth().sample
    ]
    return Run(link, [*truth, simulator.truth()], [*found, estimator.estimate()], hand, moved)
