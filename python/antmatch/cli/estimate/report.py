# SPDX-License-Identifier: GPL-3.0-or-later
"""The text of ``antmatch estimate``."""

from ...circuit.matching import mismatch_loss_db
from ...circuit.networks import Load
from ...circuit.waves import MOST_REFLECTION, make_passive, s_to_z
from ...estimation.result import Estimate
from ...files.quantities import format_quantity
from ...files.recording import Recording
from ...files.setup import Setup
from ...files.touchstone.writer import UNKNOWN_SIGNS
from ...link.retuning import retuned
from ...receiver.estimator import front_end_of
from ..curves.table import describe_curve
from ..output import format_matrix


def report(estimate: Estimate, setup: Setup, recording: Recording) -> str:
    assert estimate.z is not None
    frequency = estimate.frequency_hz or setup.frequency
    lines = [
        f"Antenna impedance at {format_quantity(frequency, 'Hz')}, in ohms, "
        "with each entry's total standard error:",
        format_matrix(estimate.z, estimate.z_total_std),
        f"Total error: {estimate.describe_budget()}",
        "VSWR at 50 ohms: " + estimate.describe_vswr(),
        f"Frames: {estimate.frames_used} used, {estimate.frames_rejected} rejected",
    ]
    if estimate.snr_db is not None:
        lines.append(f"SNR: {estimate.snr_db:.1f} dB")
    if estimate.cfo_hz is not None:
        lines.append(f"Carrier offset: {round(estimate.cfo_hz)} Hz")
    if not recording.has_frames:
        link = retuned(setup, estimate.tuned_hz or frequency)
        # The load's impedance alone, since what the switch dissipates is no mismatch.
        z_load = s_to_z(make_passive(link.loads()[0].gamma, MOST_REFLECTION))
        loss = float(mismatch_loss_db(estimate.z, Load.ideal((z_load + z_load.T) / 2)))
        lines.append(f"Mismatch loss under '{setup.frame.load_names[0]}': {loss:.2f} dB")
    if not estimate.signs_known:
        lines.append(UNKNOWN_SIGNS)
    if not (setup.inverted or front_end_of(setup).shows_inversion(setup)):
        lines.append("This takes the spectrum as upright, which this signal cannot show.")
    if estimate.message:
        lines.append(estimate.message)
    if estimate.band:
        lines.append(describe_curve(estimate.band))
    return "\n".join(lines)
