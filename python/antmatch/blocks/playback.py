# SPDX-License-Identifier: GPL-3.0-or-later
"""Playing a recording or a block of samples through the receive blocks."""

import math
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from gnuradio import blocks, gr

from ..arrays import Array
from ..errors import InputError
from ..estimation.result import Estimate
from ..files.quantities import format_quantity
from ..files.recording import Recording, open_recording, same_rate
from ..files.setup import Setup, load_setup
from ..files.text import PathLike
from .estimate_logger import estimate_logger
from .impedance_estimator import impedance_estimator
from .load_switch_tagger import load_switch_tagger
from .recording_source import recording_source
from .runtime.base import check_setup


def estimate_recording(
    recording: PathLike | Sequence[PathLike] | Recording,
    setup: PathLike | Setup,
    *,
    band: bool = False,
    window: int = 0,
    method: str = "ml",
    start: int | None = None,
    clip_level: float | None = None,
    any_frequency: bool = False,
    ignore_frames: bool = False,
    log: PathLike | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Estimate:
    """Return the one estimate of a whole recording, or the reason why there is none.

    This is ``antmatch estimate``, and the keywords are its options. ``warn`` gets each warning.
    """
    setup = load_setup(setup) if isinstance(setup, str | os.PathLike) else check_setup(setup)
    source = recording if isinstance(recording, Recording) else open_recording(recording, setup)
    if setup.default_training and source.training:
        setup = setup.with_training(source.training)
    check_start(start, source)
    check_loads_known(source, ignore_frames)
    if start is not None and source.has_frames:
        raise InputError("--start is not needed: the recording has its frames saved with it")
    if setup.tuner and not source.has_frames:
        raise InputError(
            "the setup has a tuner, but the recording does not say what state it was in; "
            "record with the Recorder block behind the tagger, or remove the 'tuner' section "
            "and describe the whole network under 'loads'"
        )
    for warning in source.warnings:
        warn(warning)
    if not band and (cut := end_at_last_usable_sample(source, setup, any_frequency)):
        warn(cut)

    def attempt() -> Estimate:
        clipping = clip_level or source.clip_level
        estimator = impedance_estimator(setup, window, method, clip_level=clipping, band=band)
        tuned = source.captures[0 if band else -1].frequency
        converter_hz = setup.frequency - tuned if any_frequency and tuned is not None else 0.0
        tagger = play(source, setup, estimator, log, start=start, converter_hz=converter_hz)
        if band and (session := estimator.session()).estimates:
            for line in describe_gaps(session.gaps):
                warn(line)
            return session.result(setup.frequency)
        return _explained(replace(estimator.estimate(), band=None), tagger)

    estimate = attempt()
    if source.guessed_gaps and not estimate.ok:
        source.close_gaps()
        if (unbroken := attempt()).ok:
            warn("the time stamps imply gaps that the signal does not have")
            estimate = unbroken
    if not estimate.ok:
        return replace(estimate, message=estimate.message + suspects(source, setup))
    if source.captures[-1].frequency is None:
        return estimate.with_note(
            "The recording does not give its frequency, so the setup's "
            f"{format_quantity(setup.frequency, 'Hz')} is assumed."
        )
    return estimate


def _explained(estimate: Estimate, tagger: load_switch_tagger | None) -> Estimate:
    if not tagger and estimate.epoch and estimate.status == "too-few-frames":
        return replace(
            estimate,
            message="The recording ends just after a retune. --log saves the estimates before it.",
        )
    if tagger and estimate.status == "no-signal":
        lock = tagger.status()
        if lock.sample and not lock.locked:
            return replace(estimate, message=f"No frames could be used. {lock.message}")
    return estimate


def describe_gaps(gaps: dict[float, Estimate]) -> list[str]:
    return [
        f"no estimate at {format_quantity(frequency, 'Hz')} ({gap.status}): {gap.message}"
        for frequency, gap in gaps.items()
    ]


def check_start(start: int | None, recording: Recording) -> None:
    if start is not None and not 0 <= start < recording.length:
        raise recording.error(f"--start must be from 0 to {recording.length - 1}, the last sample")


def check_loads_known(recording: Recording, ignore_frames: bool | None = None) -> None:
    """Refuse a recording whose loads may have changed without a record of it.

    ``ignore_frames`` is None for a command that has no such option.
    """
    if recording.frames_lost and not ignore_frames:
        way_out = ". If the loads never changed and every frame was probed, add --ignore-frames"
        raise recording.error(recording.frames_lost + way_out * (ignore_frames is not None))
    recording.frames_lost = ""


def suspects(recording: Recording, setup: Setup) -> str:
    """Return what to add to a message that a recording allows no estimate."""
    offset = abs((recording.captures[-1].frequency or setup.frequency) - setup.frequency)
    off_centre = setup.frame.max_cfo * setup.sample_rate < offset <= setup.sample_rate / 2
    note = f" The recording's centre is {format_quantity(offset, 'Hz')} from the setup's frequency."
    return note * off_centre + recording.guessed()


def end_at_last_usable_sample(recording: Recording, setup: Setup, any_frequency: bool) -> str:
    """Cut off what follows the last stretch with the setup's tuning, and return a warning or "".

    The estimator starts afresh at a retune, so its last stretch has to be the setup's.
    """
    reach = math.inf if any_frequency else setup.sample_rate / 2
    ends = [
        end
        for capture, end in recording.stretches()
        if same_rate(capture.sample_rate, setup)
        and abs((capture.frequency or setup.frequency) - setup.frequency) <= reach
    ]
    wanted = format_quantity(setup.frequency, "Hz")
    if not ends:
        found = format_quantity(recording.captures[0].frequency or 0, "Hz")
        raise recording.error(
            f"the recording is at {found}, but the setup's frequency is {wanted}; "
            "behind a frequency converter, add --any-frequency" + recording.guessed("file's name")
        )
    if ends[-1] == recording.length:
        return ""
    recording.truncate(ends[-1])
    return f"samples from {ends[-1]} on are left out; they have another frequency or rate"


def play(
    samples: Recording | Array,
    setup: Setup,
    estimator: impedance_estimator,
    log: PathLike | None = None,
    **tagging: Any,
) -> load_switch_tagger | None:
    """Run a recording, or (M, n) samples, through a tagger and an estimator to the end.

    Return the tagger, which takes ``tagging``. A recording with its frames saved needs none.
    """
    source, tagger = None, None
    if isinstance(samples, Recording):
        source = recording_source(samples, setup, frame_tags=samples.has_frames)
        streams = [(source, channel) for channel in range(setup.rx_antennas)]
    else:
        streams = [blocks.vector_source_c(channel.tolist()) for channel in samples]
    if not (source and source.recording.has_frames):
        tagger = load_switch_tagger(setup, frames_only=True, **tagging)
    flowgraph = gr.top_block("antmatch")
    for channel, stream in enumerate(streams):
        flowgraph.connect(stream, *((block, channel) for block in (tagger, estimator) if block))
    if log:
        flowgraph.msg_connect(estimator, "estimate", estimate_logger(log), "estimate")
    _run(flowgraph, source)
    if source and source.error:
        raise source.error
    return tagger


def _run(flowgraph: gr.top_block, source: recording_source | None) -> None:
    """Run to the end. A recording gets a progress bar once that has taken a second."""
    ended = threading.Event()  # Thread.join, once interrupted, no longer waits.

    def wait() -> None:
        flowgraph.wait()
        ended.set()

    flowgraph.start()
    threading.Thread(target=wait).start()
    try:
        if source and not ended.wait(1.0):
            from tqdm import tqdm

            with tqdm(
                total=source.recording.length,
                initial=source.position,
                unit="S",
                unit_scale=True,
                leave=False,
                disable=None,
            ) as bar:
                while not ended.wait(0.2):
                    bar.update(source.position - bar.n)
        ended.wait()
    finally:
        flowgraph.stop()
        ended.wait()
