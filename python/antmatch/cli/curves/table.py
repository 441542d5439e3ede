# SPDX-License-Identifier: GPL-3.0-or-later
"""A curve as text."""

from ...circuit.waves import return_loss_db, vswr_bound
from ...estimation.band import Band
from ...estimation.result import describe_limits
from ..output import format_matrix

_MAX_ROWS = 21


def describe_curve(band: Band) -> str:
    """Return each port's resonance and 2:1 bandwidth, and a table of some of its points."""
    shown, lines = band.thinned(_MAX_ROWS), []
    errors = shown.z_error
    for port in range(band.z.shape[-1]):
        lines += [
            "",
            f"Port {port + 1}: {band.dip(port).describe()}",
            f"{'MHz':>12}   {'ohms':^22} {'return loss':>16}{'VSWR':>8}   95 % limits",
        ]
        lows, sizes, highs = shown.reflections()[..., port]
        for k, hertz in enumerate(shown.frequency_hz):
            ohms = format_matrix(*(each[k, port, port, None, None] for each in (shown.z, errors)))
            loss = f"{return_loss_db(sizes[k]):.1f} dB"
            limits = describe_limits(vswr_bound(lows[k]), vswr_bound(highs[k]))
            ratio = f"{shown.vswr[k, port]:8.2f}   {limits}"
            lines.append(f"{hertz / 1e6:12.4f}{ohms:<32}{loss:>10}{ratio}")
    if len(band.z) > len(shown.z):
        lines.append(
            f"These are {len(shown.z)} of {len(band.z)} points; a Touchstone file has all."
        )
    return "\n".join(lines)
