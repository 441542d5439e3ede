# SPDX-License-Identifier: GPL-3.0-or-later
"""Time-domain reflectometry of a curve: where along its feed line a port reflects.

Delays are round trips, in seconds.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, squared
from .band import Band

FEWEST_POINTS = 8

_GAP = 8  # A step of so many times the usual one divides a curve.
_WINDOW = 5.0  # Kaiser's beta, for sidelobes 37 dB down.
_OVERSAMPLING = 8
_MOST_REFLECTIONS = 5
_WEAKEST = 0.02  # A good connector reflects about this much.
_FIRST = 0.3  # The line ends at the first reflection with this fraction of the strongest's size.
_UNPREDICTED = 0.5  # Of the curve's RMS size. A point that far from its neighbours is undersampled.
_MOST_FITTED = 120
# The prior of an antenna's response: its decay times over the bandwidth, the fraction of its power
# that comes at once, and that of the noise.
_DECAYS = np.geomspace(0.1, 30, 8)
_PROMPT = (0.01, 0.1, 0.5)
_NOISES = np.geomspace(1e-8, 1e-1, 8)
# Over the bandwidth: how late a real antenna's first reflection may come. It is what
# benchmarks/feed_line.py leaves on measured antennas.
_UNMODELLED = 0.12


class TooSparse(Exception):
    """The curve does not show the line. The text says why."""


class Reflection(NamedTuple):
    delay: float
    size: float


class Profile(NamedTuple):
    """A port's reflections against their delay.

    Attributes:
        used: The stretch of the curve that it rests on, as a one-port.
        sparse: The ranges of frequency, in hertz, in which the points are too far apart.
        resolution: Closer reflections merge.
        reach: From here on, a reflection turns by half a circle from one point to the next.
        reflections: Those that stand out, the earliest first.
    """

    used: Band
    sparse: list[tuple[float, float]]
    resolution: float
    reach: float
    delays: Array
    sizes: Array
    reflections: list[Reflection]


def profile_of(band: Band, port: int) -> Profile:
    """Transform the widest stretch of a curve that has no gap, or raise TooSparse."""
    from scipy.signal import find_peaks

    hertz = band.frequency_hz
    steps = np.diff(hertz)
    gaps = np.flatnonzero(steps > _GAP * np.median(steps)) if len(steps) else np.zeros(0, int)
    run = max(np.split(np.arange(len(hertz)), gaps + 1), key=len)
    if len(run) < FEWEST_POINTS:
        raise TooSparse(
            f"It takes {FEWEST_POINTS} points with no gap, and the curve has {len(run)}."
        )
    used = band.subset(run).port(port)
    sparse = [(hertz[k], hertz[k + 1]) for k in gaps]
    hertz, s = used.frequency_hz, used.s.ravel()
    resolution, reach = 1 / np.ptp(hertz), 0.5 / np.diff(hertz).max()
    delays, sizes = _transform(hertz, s)
    strongest = sizes.argmax()

    level = s * np.exp(2j * np.pi * hertz * delays[strongest])
    error = float(np.median(np.asarray(used.s_total_std)))
    limit = max(_UNPREDICTED * np.sqrt(squared(s).mean()), 3 * error)
    jumps = np.flatnonzero(np.abs(np.diff(level)) > limit)
    if len(jumps) > len(s) / 4:
        raise TooSparse(
            f"With points up to {0.5e-6 / reach:.3g} MHz apart, the curve turns too far from one "
            "to the next. The line is longer than they can show; measure more points."
        )
    stretches = np.split(jumps, np.flatnonzero(np.diff(jumps) > 1) + 1) if len(jumps) else []
    sparse += [(hertz[each[0]], hertz[each[-1] + 1]) for each in stretches]

    spread = _transform(hertz, np.ones(len(s)))[1]
    sidelobe = spread[delays > 2 * resolution].max(initial=0)
    floor = max(_WEAKEST, 1.5 * sidelobe * sizes[strongest], min(2 * error, sizes[strongest] / 2))
    peaks = find_peaks(sizes, height=min(floor, max(sizes[strongest], _WEAKEST)))[0]
    if not len(peaks):
        raise TooSparse("Nothing reflects enough to show where the line ends.")
    peaks = np.sort(peaks[np.argsort(-sizes[peaks])[:_MOST_REFLECTIONS]])
    reflections = [Reflection(max(delays[k], 0), sizes[k]) for k in peaks]
    return Profile(used, sorted(sparse), resolution, reach, delays, sizes, reflections)


def end_of_line(profile: Profile) -> tuple[float, float]:
    """Return the delay at which the first strong reflection begins, and its RMS error.

    Nothing comes back before that. So the curve is taken as a Gaussian process of a prompt
    reflection and a decaying tail, and the delay's posterior is summed over their proportions.
    """
    strongest = max(each.size for each in profile.reflections)
    first = next(each for each in profile.reflections if each.size >= _FIRST * strongest)
    band, resolution = profile.used.thinned(_MOST_FITTED), profile.resolution
    offsets = band.frequency_hz - band.frequency_hz.mean()
    delays = first.delay + resolution * np.linspace(-3, 1.5, 451)
    advanced = band.s[:, 0] * np.exp(2j * np.pi * np.outer(offsets, delays))
    apart, likelihoods = np.subtract.outer(offsets, offsets), []
    for decay, prompt in product(_DECAYS * resolution, _PROMPT):
        variances, axes = np.linalg.eigh(prompt + (1 - prompt) / (1 + 2j * np.pi * apart * decay))
        totals = np.maximum(variances, 0) + _NOISES[:, None]
        misfits = 1 / totals @ squared(hermitian(axes) @ advanced)
        likelihoods.append(-len(offsets) * np.log(misfits) - np.log(totals).sum(axis=1)[:, None])
    weights = np.exp(np.concatenate(likelihoods) - np.max(likelihoods)).sum(axis=0)
    mean = np.average(delays, weights=weights)
    variance = np.average((delays - mean) ** 2, weights=weights)
    return max(float(mean), 0.0), float(np.sqrt(variance + (_UNMODELLED * resolution) ** 2))


def _transform(hertz: Array, s: Array) -> tuple[Array, Array]:
    """Return delays, and the size of a single reflection that would explain the response there."""
    from scipy import fft, special

    width, widest = np.ptp(hertz), np.diff(hertz).max()
    across = 2 * (hertz - hertz[0]) / width - 1
    weights = np.gradient(hertz) * special.i0(_WINDOW * np.sqrt(np.maximum(1 - across**2, 0)))
    grid = min(widest / 16, width / 4096)  # The points are moved onto this, for an FFT.
    count = fft.next_fast_len(_OVERSAMPLING * round(width / grid))
    spectrum = np.zeros(count, complex)
    np.add.at(spectrum, np.rint((hertz - hertz[0]) / grid).astype(int), weights * s)
    per_second = count * grid
    indices = np.arange(round(per_second / (2 * widest))) - 2 * _OVERSAMPLING
    return indices / per_second, np.abs(fft.ifft(spectrum)[indices]) * count / weights.sum()
