# SPDX-License-Identifier: GPL-3.0-or-later
"""The Payload Source block."""

from gnuradio import blocks, gr

from ..link.link import Link
from ..link.payload import KnownPayload
from .runtime.base import check_setup


class payload_source(gr.hier_block2):
    """Sends the QPSK pattern that the Payload Detector knows, without end.

    Outputs: N streams of unit power, for the Training Inserter. There are no tags or messages.

    Args:
        setup: The link.
        seed: Picks the pattern; the detector needs the same.
    """

    def __init__(self, setup: Link, seed: int = 0) -> None:
        check_setup(setup)
        samples = KnownPayload(setup.frame, seed).samples
        outputs = gr.io_signature(len(samples), len(samples), gr.sizeof_gr_complex)
        super().__init__("payload_source", gr.io_signature(0, 0, 0), outputs)
        for port, row in enumerate(samples):
            self.connect(blocks.vector_source_c(row, repeat=True), (self, port))
