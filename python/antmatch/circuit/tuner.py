# SPDX-License-Identifier: GPL-3.0-or-later
"""A tuner: on each port, a finite set of states with a two-port each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .networks import from_two_ports

MAX_STATES = 2**20

State = tuple[int, ...]
"""Each port's state number."""

Codes = tuple[dict[str, int], ...]
"""For each port, the code of every control by name. This is what a driver sends."""


class Controls:
    """Turns states into codes and back.

    A port's state number counts through the codes of its controls as digits, the last fastest.
    """

    port_controls: Sequence[Mapping[str, int]]

    @property
    def ports(self) -> int:
        return len(self.port_controls)

    def codes(self, state: State) -> Codes:
        """Return the controls' codes in a state."""
        digits = self.digits(np.array(state))
        return tuple(
            {name: int(digits[name][port]) for name in own}
            for port, own in enumerate(self.port_controls)
        )

    def digits(self, states: Array) -> dict[str, Array]:
        """Return each control's (M, ...) codes in (M, ...) states; 0 on a port that lacks it."""
        digits = {name: np.zeros_like(states) for own in self.port_controls for name in own}
        for port, (own, rest) in enumerate(zip(self.port_controls, states, strict=False)):
            for name in reversed(list(own)):
                rest, digits[name][port] = np.divmod(rest, own[name])
        return digits

    def state(self, codes: Sequence[Mapping[str, int]]) -> State:
        """Undo ``codes``."""
        return tuple(
            int(np.ravel_multi_index([given[name] for name in own], tuple(own.values())))
            if own
            else 0
            for own, given in zip(self.port_controls, codes, strict=False)
        )


@dataclass(frozen=True, eq=False)
class Tuner(Controls):
    """A tuner that acts on each port alone. Every port has the same controls.

    Attributes:
        controls: The number of codes of each control.
        two_ports: For each port, the (states, 2, 2) scattering matrices, antenna side first.
    """

    controls: Mapping[str, int]
    two_ports: Sequence[Array]

    def __post_init__(self) -> None:
        count = count_states(self.controls)
        for port, s in enumerate(self.two_ports, 1):
            if s.shape != (count, 2, 2):
                raise InputError(f"the tuner's port {port} needs {count} two-ports, not {len(s)}")
            if not np.isfinite(s).all():
                raise InputError(f"the tuner's port {port} has values that are not finite")
        object.__setattr__(self, "port_controls", [self.controls] * len(self.two_ports))

    @cached_property
    def through(self) -> State:
        """The state that is most like a piece of 50 ohm line."""
        return tuple(int(np.argmax(np.abs(s[:, 1, 0]))) for s in self.two_ports)

    def network(self, state: State) -> Array:
        """Return the (2M, 2M) network of a state."""
        return from_two_ports([s[k] for s, k in zip(self.two_ports, state, strict=True)])


def count_states(controls: Mapping[str, int]) -> int:
    """Return the states a port that these controls give, and refuse too few or too many."""
    count = math.prod(controls.values())
    if not 2 <= count <= MAX_STATES:
        shown = count if count < 10**15 else f"about 1e{math.log10(count):.0f}"
        raise InputError(f"a tuner must have from 2 to {MAX_STATES} states a port, not {shown}")
    return count
