# SPDX-License-Identifier: GPL-3.0-or-later
"""What a tuner's driver must do."""

from abc import ABC, abstractmethod

from ..circuit.tuner import Codes


class TunerError(Exception):
    """The tuner did not do as asked. The text names the cause and is shown as it is."""


class TunerDriver(ABC):
    """Talks to a tuner. Only ``apply`` is required.

    All methods run on one thread of their own, so they may block, but not for ever. Any exception
    makes the tuner's state unknown, and is followed by ``close`` and later by ``open``.
    """

    def open(self) -> None:  # noqa: B027
        """Connect, and prepare the device."""

    @abstractmethod
    def apply(self, codes: Codes) -> None:
        """Set all ports. ``codes[port][control]`` counts from 0."""

    def verify(self, codes: Codes) -> None:  # noqa: B027
        """Raise TunerError unless the device has these codes. Called when settled, and to poll."""

    def close(self) -> None:  # noqa: B027
        """Disconnect. This is also called when ``open`` has failed."""
