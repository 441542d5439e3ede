# SPDX-License-Identifier: GPL-3.0-or-later
"""The relation between a sample stream and the radio's clock."""

DeviceTime = tuple[int, float]
"""Whole seconds and their fraction, kept apart so that a long uptime costs no precision."""


class StreamClock:
    """Counts the samples that a stream has lost, from the radio's time stamps.

    A *tick* is a sample's index had nothing been lost. Frames are periodic in ticks, and switch
    orders are given in ticks, so both stay valid across an overflow.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.lost = 0
        self.slack = 0
        """Samples by which a stamp may be misplaced, as behind a decimator."""
        self.origin: DeviceTime | None = None
        """The device time of tick 0, once a stamp has been seen."""

    def stamp(self, sample: int, time: DeviceTime) -> int:
        """Note the device time of a stream sample, and return how many samples it shows as lost.

        A repeated stamp gives 0. A negative count means that the radio's clock was set back; ticks
        then carry on from where they were, and ``origin`` moves.
        """
        tick = sample + self.lost
        gap = 0
        if self.origin is not None:
            elapsed = (time[0] - self.origin[0]) + (time[1] - self.origin[1])
            gap = round(elapsed * self.sample_rate) - tick
            gap *= abs(gap) > self.slack
        if self.origin is None or gap < 0:
            self.origin = add_seconds(time, -tick / self.sample_rate)
        else:
            self.lost += gap
        return gap


def add_seconds(time: DeviceTime, seconds: float) -> DeviceTime:
    """Return a later device time, with its fraction in [0, 1)."""
    whole, fraction = divmod(time[1] + seconds, 1.0)
    return time[0] + int(whole), fraction
