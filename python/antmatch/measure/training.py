# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end for our own training: frames in, statistics out."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, psd_power
from ..bindings import _estimation  # type: ignore[attr-defined]
from ..link.frame import Frame
from ..link.link import Link
from .statistics import Statistics


def make_kernel(link: Link, clip_level: float | None) -> Any:
    """Return the C++ ``TrainingFrontEnd`` for a link."""
    frame = link.frame
    return _estimation.TrainingFrontEnd(
        frame.pilots[0],
        frame.guard,
        frame.oversampling,
        not frame.repeats_training,
        frame.slot_loads,
        link.rx_antennas,
        2 * math.pi * frame.max_cfo,
        clip_level or math.inf,
    )


def window_statistics(kernel: Any, link: Link, frequency: float) -> Statistics:
    """Return the statistics of a kernel's window, which must hold a frame."""
    window, pilots = kernel.statistics(), link.frame.pilots[0]
    return Statistics(
        frequency,
        window,
        window.first_load.diagonal().real / link.frame.block,
        np.array(window.chain_noise),
        psd_power(window.first_load, 1) / np.linalg.norm(pilots) ** 2,
        window.carrier * link.sample_rate / (2 * np.pi),
    )


def despread(samples: Array, frame: Frame) -> tuple[Array, Array]:
    """Return the (..., slots, M, N) least-squares channels of (..., M, length) trainings, and
    the (..., slots, M, block) samples that they came from."""
    slots = samples.reshape(*samples.shape[:-1], frame.slots, frame.slot_length)
    blocks = slots[..., frame.guard :].swapaxes(-2, -3)
    return blocks @ frame.inverse_pilots, blocks


def carrier_offset(channels: Array, slot_loads: Array, frame: Frame) -> float:
    """Return the offset, in cycles per sample, that (slots, M, N) channels of one frame show."""
    columns = channels.reshape(-1, channels.shape[-1]).T
    return _estimation.carrier_offset(columns, list(slot_loads), frame.slot_length) / (2 * np.pi)
