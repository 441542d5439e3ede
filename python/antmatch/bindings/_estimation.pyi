# SPDX-License-Identifier: GPL-3.0-or-later
# The headers in include/gnuradio/antmatch/ describe the fields. Loads are as from ``pack_loads``.
from collections.abc import Sequence
from typing import Any

from ..arrays import Array

def fit(
    covariances: Array, snapshots: float, loads: Array, noise: Array, unknown_chains: bool, /
) -> list[tuple[Array, Array, Array]]:
    """Return each trial's maximum-likelihood S, its covariance and the receive channels' gains."""

def assess(
    moments: Moments,
    loads: Array,
    unknown_chains: bool,
    rows: Array | None,
    errors: LoadErrors,
    signs_known: bool,
    /,
) -> Assessment: ...
def chi_square_limit(terms: float, sigmas: float, /) -> float: ...
def vector_target() -> str: ...
def positive_part(hermitian: Array, /) -> Array: ...
def product_errors(factors: Array, covariances: Array, /) -> Array:
    """Return the RMS errors of L S L, for (points, M, M) factors L and covariances of S."""

def least_rotations(sources: Array, target: Array, /) -> Array: ...
def carrier_offset(channels: Array, slot_loads: Sequence[int], slot_length: int, /) -> float:
    """Return the offset in radians per sample."""

class Moments:
    motion: float
    def __init__(
        self,
        covariance: Array,
        snapshots: float,
        noise: Array,
        noise_terms: float = ...,
        steady_errors: Sequence[tuple[str, Array]] = ...,
    ) -> None: ...
    def add_error(self, cause: str, pattern: Array, unseen: bool, /) -> None: ...
    def with_signal(
        self, covariance: Array, snapshots: float, noise: Array, jitter_variance: float, /
    ) -> Moments: ...
    @property
    def covariance(self) -> Array: ...
    @property
    def snapshots(self) -> float: ...
    @property
    def noise(self) -> Array: ...

class WindowStatistics(Moments):
    @property
    def noise_structure(self) -> float: ...
    @property
    def chain_noise(self) -> Array: ...
    @property
    def first_load(self) -> Array: ...
    @property
    def carrier(self) -> float: ...
    @property
    def carrier_error(self) -> float: ...
    @property
    def bins(self) -> Array: ...
    @property
    def bin_noise(self) -> Array: ...
    @property
    def bin_snapshots(self) -> float: ...

class BandModel:
    def __init__(
        self,
        covariances: Array,
        snapshots: float,
        noises: Array,
        floors: Array,
        loads: Array,
        unknown_chains: bool,
        /,
    ) -> None: ...
    def linearise(self, s: Array, log_gains: Array, /) -> tuple[Array, Array, Array, Array]:
        """Return each point's information, score, (misfit, degrees of freedom) and whitener."""

class LoadErrors:
    def __init__(
        self, deviations: Sequence[tuple[str, dict[int, Array], bool]], used: Sequence[int], /
    ) -> None: ...

class Unmoved:
    @property
    def load(self) -> int: ...
    @property
    def other_load(self) -> int: ...
    @property
    def port(self) -> int: ...
    @property
    def limit(self) -> float: ...

class Assessment:
    s: Array
    errors: dict[str, Array]
    unmoved: list[Unmoved]
    @property
    def rank(self) -> int: ...
    @property
    def strongest(self) -> float: ...
    @property
    def jitter(self) -> float: ...
    @property
    def log_gains(self) -> Array: ...
    @property
    def response(self) -> Array: ...
    @property
    def load_errors(self) -> dict[str, Array]: ...
    @property
    def signs_known(self) -> bool: ...
    @property
    def ambiguous(self) -> bool: ...
    @property
    def fits(self) -> bool: ...
    @property
    def strained(self) -> bool: ...

class Counts:
    @property
    def clipped(self) -> int: ...
    @property
    def disturbed(self) -> int: ...
    @property
    def missed_switching(self) -> int: ...
    @property
    def dropped_in_a_row(self) -> int: ...
    @property
    def carrier_slips(self) -> int: ...
    @property
    def steps(self) -> int: ...

class TrainingFrontEnd:
    def __init__(
        self,
        pilots: Array,
        guard: int,
        oversampling: int,
        dft: bool,
        slot_loads: Sequence[int],
        rx_channels: int,
        max_carrier: float,
        clip_level: float,
        /,
    ) -> None: ...
    def copy(self) -> TrainingFrontEnd: ...
    def set_window(self, window: int, interval: int, /) -> None: ...
    def restart(self) -> None: ...
    def set_delay(self, delay: int, /) -> None: ...
    def select(
        self,
        first: int,
        count: int,
        spurs: Sequence[float],
        cubic: Sequence[complex] | Array,
        conjugate: bool,
        grid: Sequence[int],
        coarse: bool,
        /,
    ) -> None: ...
    def first(self, delay: int, /) -> int: ...
    def reacquire(self, carrier: float, /) -> None: ...
    def push(self, channels: Sequence[Array] | Array, starts: Sequence[int], /) -> tuple[int, bool]:
        """Take frames until an estimate is due or the antenna steps. Return (taken, due)."""

    def flush(self) -> None: ...
    def statistics(self) -> WindowStatistics | Any:
        """Return None for an empty window. ``Any`` spares callers that know it is not empty."""

    def set_reference(self, window: Moments, fit: Assessment, rotations: Array | None, /) -> None:
        """``window`` must be a result of ``statistics``."""

    @property
    def chains(self) -> int: ...
    @property
    def frames(self) -> int: ...
    @property
    def acquired(self) -> bool: ...
    @property
    def counts(self) -> Counts: ...
    @property
    def carrier(self) -> float: ...
