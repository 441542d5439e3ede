# SPDX-License-Identifier: GPL-3.0-or-later
"""The state of the receiver in words."""

import math

import numpy as np

from ...circuit.waves import return_loss_db, vswr
from ...estimation.band import Band
from .history import View

MAX_TEXT = 400
TRANSIENT = ("too-few-frames", "loads-unknown")
"""Statuses that come and go in normal running."""


def headline(view: View) -> str:
    """Say whether there is lock and an estimate."""
    locks = {None: [], False: ["Searching for the frames"], True: ["Locked"]}
    if view.estimate is None:
        state = [] if view.locked is False else ["Waiting for an estimate"]
    elif view.silence:
        state = [f"No news from the estimator for {view.silence:.0f} s"]
    elif not view.estimate.ok:
        state = [f"No estimate: {view.estimate.status[:40]}"]
    else:
        state = ["Estimate is out of date" if view.locked is False else "Estimate is good"]
    return "  ·  ".join(locks[view.locked] + state)


def details(view: View) -> str:
    """Say what the estimate rests on or what to change, and what the controller did."""
    estimate = view.estimate
    remark = ""
    if estimate is not None and not estimate.ok:
        text = estimate.message or view.front_end.advice.get(estimate.status, "")
    elif view.locked is False:
        text = view.front_end.advice[view.front_end.silence]
    elif estimate is None:
        text = ""
    else:
        facts = [f"{estimate.frames_used} frames used, {estimate.frames_rejected} dropped"]
        if estimate.frequency_hz:
            facts.insert(0, f"{estimate.frequency_hz / 1e6:.9g} MHz")
        if estimate.vswr is not None:
            facts.append(f"{'unmatched ' * view.is_tuned}VSWR {estimate.describe_vswr()}")
        if estimate.z is not None and len(estimate.z) == 2:
            facts.append(f"S21 −{return_loss_db(abs(estimate.s[1, 0])):.1f} dB")
        if estimate.snr_db is not None:
            facts.append(f"SNR {estimate.snr_db:.1f} dB")
        if estimate.cfo_hz is not None:
            facts.append(f"carrier offset {round(estimate.cfo_hz)} Hz")
        if estimate.largest_part:
            facts.append(f"error mostly from {estimate.largest_part[:40]}")
        text = "  ·  ".join(facts)
        remark = estimate.message
    return "\n".join(line[:MAX_TEXT] for line in (text, remark, view.decision) if line)


def readout(view: View, ports: int, reference: Band | None) -> list[tuple[str, str]]:
    """Return each port's large figures, and a remark. Behind a tuner, they are of the match."""
    good = view.good
    if (
        not view.current
        or good is None
        or good.z is None
        or good.vswr is None
        or good.z_total_std is None
    ):
        return [("VSWR –", "")] * ports
    if view.is_tuned:
        if view.latest is None:
            return [("VSWR –", "")] * ports
        ratios, remarks = (
            vswr(10 ** (-view.latest.return_loss_db / 20)),
            ["VSWR into the tuner"] * ports,
        )
    else:
        ratios, remarks = good.vswr, [""] * ports
        if reference is not None:
            before = reference.vswr[reference.nearest(good.frequency_hz or 0)]
            remarks = [f"reference VSWR {ratio:.2f}" for ratio in before]
    figures = [f"VSWR {ratio:.2f}" if ratio < 100 else "VSWR > 99" for ratio in ratios]
    if ports <= 2:
        for port, (z, error) in enumerate(
            zip(np.diag(good.z), np.diag(good.z_total_std), strict=True)
        ):
            value, _, margin = ohms(z, error).partition("  ")
            figures[port] += "\xa0" * 4 + value
            remarks[port] = "  ·  ".join(
                filter(None, [remarks[port], f"the antenna's impedance {margin} Ω"])
            )
    return list(zip(figures, remarks, strict=True))


def marker(band: Band, index: int) -> str:
    """Give a curve's values at one point, for its first two ports."""
    ports = [
        f"{ohms(z)}, VSWR {ratio:.2f}, return loss {return_loss_db(abs(s)):.1f} dB"
        for z, s, ratio in zip(
            np.diag(band.z[index]), np.diag(band.s[index]), band.vswr[index], strict=True
        )
    ]
    coupling = [f"S21 −{return_loss_db(abs(s)):.1f} dB" for s in band.s[index, 1:2, 0]]
    return "  ·  ".join([f"{band.frequency_hz[index] / 1e6:.7g} MHz", *ports[:2], *coupling])


def ohms(z: complex, error: float | None = None) -> str:
    """Write an impedance, with as many decimals as its error justifies."""
    decimals = 1 if not error else min(max(1 - math.floor(math.log10(error)), 0), 3)
    text = f"{z.real:.{decimals}f} {'−' if z.imag < 0 else '+'} j{abs(z.imag):.{decimals}f}"
    return f"{text} Ω" if error is None else f"{text} Ω  ± {error:.{decimals}f}"
