# SPDX-License-Identifier: GPL-3.0-or-later
"""The Payload Detector's message."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BitErrors:
    """From the detector's ``ber`` port.

    Attributes:
        sample: The stream index just after the newest payload.
        ber: The bit error rate over the detector's window.
        bits, errors: Totals since the start.
    """

    sample: int
    ber: float
    bits: int
    errors: int
