# SPDX-License-Identifier: GPL-3.0-or-later
"""The loads under which a window of frames was received."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array
from ..circuit.bench import REACTANCE_SPAN
from ..circuit.networks import Load, check_across, pack_loads, spread_over, unpack_loads
from ..errors import InputError
from ..estimation.loads import LoadSet, check_tuner_error
from ..link.link import Link
from ..link.retuning import TUNER_SPAN, retuned
from ..link.wiring import Wiring

_RESOLUTION = 2e-4  # Of the sample rate. A signal's centre is not known so well.
_MOST_KEPT = 64


class LoadsInForce:
    """Gives the loads at the radio's frequency, and as far round it as they are known.

    The setup's own are read at each frequency. A tuner's hold near the centre, unless they came
    with their values ``across`` the band, at each of ``BAND_NODES``.

    Attributes:
        centre: The loads at ``frequency``, with the bench's errors and the tuner's.
    """

    def __init__(
        self,
        link: Link,
        loads: Sequence[Load],
        frequency: float,
        tuner_error: float = 0.0,
        across: Array | None = None,
        signs_known: bool = False,
    ) -> None:
        try:
            self._packed = pack_loads(loads)
        except ValueError:
            raise InputError("the loads differ in size") from None
        unpack_loads(self._packed, len(link.frame.load_names), link.rx_antennas)
        if not np.isfinite(self._packed).all():
            raise InputError("loads must hold only finite values")
        if across is not None:
            check_across(across, self._packed)
        self._link = link
        self._across = across
        self.loads = tuple(loads)
        self.frequency = frequency
        self.tuner_error = check_tuner_error(tuner_error)
        self.centre = LoadSet(link, self.loads, frequency, tuner_error, signs_known)
        self._near = lru_cache(_MOST_KEPT)(self._at)

    def wired(self, wiring: Wiring) -> "LoadsInForce":
        """Return the loads in the order in which the switch really presents them."""
        if not wiring.is_reordered:
            return self
        loads = [self.loads[load] for load in wiring.order]
        across = None if self._across is None else self._across[:, wiring.order]
        return LoadsInForce(
            self._link.wired(wiring),
            loads,
            self.frequency,
            self.tuner_error,
            across,
            self.centre.signs_known,
        )

    def at(self, frequency: float) -> LoadSet | None:
        """Return the loads at one signal's frequency, or None where they are not known."""
        step = _RESOLUTION * min(self.frequency, self._link.sample_rate)
        return self._near(self.frequency + step * round((frequency - self.frequency) / step))

    def _at(self, frequency: float) -> LoadSet | None:
        with suppress(InputError):
            if link := self._own_link:
                return self.centre.across(pack_loads(link.at(frequency).loads()))
        return self.centre if abs(frequency / self.frequency - 1) <= REACTANCE_SPAN else None

    def over(self, offsets: Array) -> tuple[LoadSet, Array]:
        """Return the loads at some offsets, in sample rates, and where they are known."""
        if self._across is not None:
            return self.centre.across(spread_over(self._across, offsets)), np.isfinite(offsets)
        with suppress(InputError):
            if link := self._own_link:
                links, known = link.across(offsets)
                each = np.array([pack_loads(there.loads()) for there in links])
                return self.centre.across(each), known
        near = np.abs(offsets) * self._link.sample_rate <= TUNER_SPAN * self.frequency
        return self.centre.across(spread_over(self._packed[None], offsets)), near

    @cached_property
    def _own_link(self) -> Link | None:
        """Return the link at the radio's frequency, if these are its loads with no tuner."""
        link = retuned(self._link, self.frequency)
        return link if np.allclose(pack_loads(link.loads()), self._packed) else None
