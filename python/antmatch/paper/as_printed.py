# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's estimator over a window of frames, held to account by the careful one."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, hermitian
from ..circuit.networks import Load
from ..circuit.waves import z_to_s
from ..errors import InputError
from ..estimation.result import Estimate, to_parameters, z_errors
from ..link.frame import Frame
from .closed_form import estimate_f, impedance_from_f, sufficient_statistic


class PrintedEstimator:
    """Takes every frame as it comes: no carrier offset, DC, chain gains or networks."""

    def __init__(self, frame: Frame) -> None:
        if len(frame.load_names) != 2:
            raise InputError(f"the paper's method takes two loads, not {len(frame.load_names)}")
        self._frame = frame
        self._kept: deque[Array] = deque()
        self._window = 0
        self.reset()

    def reset(self) -> None:
        self._kept.clear()
        self._dropped: Array | float = 0.0
        self._frames = 0

    def set_window(self, window: int) -> None:
        """Keep the latest ``window`` frames, or with 0 the sum of all."""
        if window and self._frames > len(self._kept):
            self.reset()
        self._window = window

    def push(self, samples: Array) -> None:
        if not np.isfinite(samples).all():
            return
        statistic = sufficient_statistic(samples, self._frame)
        self._kept.append(statistic @ hermitian(statistic))
        self._frames += 1
        while len(self._kept) > self._window:
            oldest = self._kept.popleft()
            if self._window:
                self._frames -= 1
            else:
                self._dropped = self._dropped + oldest

    def revise(self, careful: Estimate, loads: Sequence[Load]) -> Estimate:
        """Put the paper's result in place of the careful one.

        The paper has no error of its own, and no way to notice that it has failed. So it keeps the
        careful estimate's status, and its distance from that estimate is added to the error.
        """
        if careful.noise is None or careful.s_covariance is None or not self._frames:
            return careful
        frame = self._frame
        covariance = sum(self._kept, self._dropped) / (self._frames * frame.tx_antennas)
        row_energy = np.linalg.norm(frame.pilots) ** 2 / (2 * frame.tx_antennas)
        f, channel = estimate_f(np.asarray(covariance), careful.noise.mean() / row_energy)
        z = impedance_from_f(f, loads[0].z, loads[1].z)
        if not np.isfinite(z).all() or np.linalg.eigvalsh(z.real).min() < 0:
            message = "The paper's estimate is not passive. Use the method 'ml'."
            counts = {"sample": careful.sample, "epoch": careful.epoch, "frames_used": self._frames}
            return replace(Estimate("model-mismatch", message), **counts)  # type: ignore[arg-type]
        gap = to_parameters(z_to_s(z) - careful.s)
        budget = {"method": z_errors(z, np.outer(gap, gap))} | (careful.budget or {})
        return replace(
            careful,
            z=z,
            s_covariance=careful.s_covariance + np.outer(gap, gap),
            budget=budget,
            f=f,
            channel_covariance=channel,
            chain_gains=None,
            frames_used=self._frames,
        )
