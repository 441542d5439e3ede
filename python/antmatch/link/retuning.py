# SPDX-License-Identifier: GPL-3.0-or-later
"""What holds after a radio has been retuned."""

import math

from ..errors import InputError
from .link import AnyLink

CORRECTION = 1e-4
"""A retune by less than this share may only correct the crystals: two of 50 ppm, a cheap grade."""
TUNER_SPAN = 1e-3
"""How far from their frequency, as a share, a tuner's loads hold: a Q of 10 moves them by 0.01."""


def is_correction(frequency: float, other: float) -> bool:
    """Whether loads that are known at one of two frequencies may stand for those at the other."""
    return math.isclose(frequency, other, rel_tol=CORRECTION)


def retuned(link: AnyLink, frequency: float) -> AnyLink:
    """As ``link.at``, but a link that is known only at its own frequency outlasts a correction."""
    try:
        return link.at(frequency)
    except InputError:
        if is_correction(frequency, link.frequency):
            return link
        raise
