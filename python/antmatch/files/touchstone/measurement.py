# SPDX-License-Identifier: GPL-3.0-or-later
"""Networks as they were measured, which with a NanoVNA is one direction at a time."""

import re
from pathlib import Path

import numpy as np

from ...arrays import Array, transpose
from ...circuit.waves import (
    MAX_ANTENNAS,
    MOST_PASSIVE_GAIN,
    MOST_REFLECTION,
    largest_gain,
    make_passive,
    s_to_z,
)
from ..quantities import format_quantity
from ..text import PathLike, file_error
from .sweep import Sweep

RECIPROCITY_TOLERANCE = 0.1
"""How far a measured passive network's S_ij and S_ji may differ."""
MOST_LEAKAGE = 0.01
"""The |S21| up to which an analyser's second port counts as unconnected. Whatever is connected
there then changes S11 by at most its square."""
_NANOVNA_ERRORS = {10e6: 0.01, 98e6: 0.015, 915e6: 0.03, 2.45e9: 0.04}
"""The default for a Touchstone file, by frequency. From 98 MHz up, it is what the mismatch of a
NanoVNA V2's port 2 leaves in S11 after a one-path calibration; the -40 dB below is by judgement."""
ASSUMPTIONS = ("symmetric", "as-written")


class Measurement:
    """A network from one file or two. Called with a frequency in hertz, it gives S at 50 ohms.

    Args:
        forward: A Touchstone file.
        reverse: The two-port turned round: its S11 and S21 are S22 and S12. A one-port gives S22,
            and reciprocity S12.
        assume: In place of ``reverse``: "symmetric", or "as-written" if the zeros are true.

    Attributes:
        guessed: What to end a refusal of the values with, if their format was assumed.
        span: The lowest and the highest frequency.
        frequencies: Those of the forward file's points.
        unmeasured: The ports, from 0, that no signal was sent into. Their columns are zero.
    """

    def __init__(
        self, forward: PathLike, reverse: PathLike | None = None, assume: str | None = None
    ) -> None:
        self._forward = first = Sweep(forward)
        self._reverse = first if assume == "symmetric" else Sweep(reverse) if reverse else None
        second = self._reverse or first
        self.path = forward
        self.name = Path(forward).name
        self.ports = first.ports
        self.guessed = first.guessed("parameter", "format")
        self.span = (
            max(first.points[0].frequency, second.points[0].frequency),
            min(first.points[-1].frequency, second.points[-1].frequency),
        )
        self.frequencies = [point.frequency for point in first.points]
        self.unmeasured = [] if assume or reverse else first.unmeasured
        for sweep in (first, second):
            if sweep.unmeasured and assume != "as-written" and not sweep.is_referred_to_50_ohms():
                raise sweep.error(
                    "it was measured one way only, so it cannot be referred to 50 ohms; "
                    "save it with R 50"
                )
        if self._reverse and (first.ports != 2 or second.ports > 2):
            raise first.error("only a two-port can be turned round")
        if self._reverse and 0 in first.unmeasured:
            raise first.error("its S11 and S21 are zeros; is it the reverse file?")

    def __call__(self, frequency: float) -> Array:
        s = self._forward(frequency)
        s[:, self.unmeasured] = 0
        if self._reverse is not None:
            back = self._reverse(frequency)
            if len(back) == 1:
                s[:, 1] = s[1, 0], back[0, 0]
            else:  # Some programs already save the second direction as S12 and S22.
                s[:, 1] = back[:, 1] if 0 in self._reverse.unmeasured else back[::-1, 0]
            amplifies = max(abs(s[0, 1]), abs(s[1, 0])) > MOST_PASSIVE_GAIN
            if abs(s[0, 1] - s[1, 0]) > RECIPROCITY_TOLERANCE and not amplifies:
                raise self._reverse.error(
                    f"at {format_quantity(frequency, 'Hz')} its S21 is {s[0, 1]:.2f}, and that of "
                    f"{self.name} {s[1, 0]:.2f}; are they one network, with one calibration?"
                )
        return s


def measured_tolerance(frequency: float) -> float:
    """Return the RMS error of an S-parameter that a hobby analyser has measured."""
    frequencies, errors = zip(*_NANOVNA_ERRORS.items(), strict=True)
    return float(np.interp(np.log(frequency), np.log(frequencies), errors))


def is_touchstone(path: PathLike) -> bool:
    """Whether a name ends as a Touchstone file's does."""
    return bool(re.search(r"(?i)\.(s\d+p|ts)$", str(path)))


def read_antenna(
    path: PathLike, frequency: float, *, reverse: PathLike | None = None, ports: int | None = None
) -> Array:
    """Return a file's impedance matrix in ohms, made symmetric and passive.

    Measurements miss both properties slightly. A file that misses one by far is refused, and so is
    one that was measured one way only, unless ``reverse`` holds the other. With ``ports=1``, a
    NanoVNA's .s2p of a single antenna gives its S11.
    """
    return antenna_at(Measurement(path, reverse), frequency, ports)


def antenna_at(measured: Measurement, frequency: float, ports: int | None = None) -> Array:
    """As ``read_antenna``, from files that have been read."""
    s = measured(frequency)
    if ports == 1 and len(s) == 2 and not s[:, 1].any() and abs(s[1, 0]) <= MOST_LEAKAGE:
        s = s[:1, :1]
    elif measured.unmeasured:
        cause = (
            f"port {measured.unmeasured[0] + 1} was not measured: the file has zeros for it, as a "
            "NanoVNA writes for S12 and S22. Save one antenna as .s1p. Measure two both ways "
            "round, and join the files with read_antenna(FORWARD, HZ, reverse=REVERSE)"
        )
        raise file_error(measured.path, None, cause)
    return antenna_of(measured, s, frequency)


def antenna_of(measured: Measurement, s: Array, frequency: float) -> Array:
    """Return the impedance for what a file holds at a frequency, or refuse it as no antenna."""
    where = f"at {format_quantity(frequency, 'Hz')}"
    if len(s) > MAX_ANTENNAS:
        cause = f"it has {len(s)} ports, and the limit for an antenna is {MAX_ANTENNAS}"
    elif (gain := largest_gain(s)) > MOST_PASSIVE_GAIN:
        cause = f"{where} it is not passive (gain {20 * np.log10(gain):.1f} dB), so not an antenna"
    elif np.abs(s - transpose(s)).max() > RECIPROCITY_TOLERANCE:
        cause = f"{where} it is not reciprocal, so not an antenna; were all ports measured?"
    else:
        s = (s + transpose(s)) / 2
        z = s_to_z(make_passive(s, MOST_REFLECTION) if largest_gain(s) > MOST_REFLECTION else s)
        return (z + transpose(z)) / 2
    raise file_error(measured.path, None, cause + measured.guessed)
