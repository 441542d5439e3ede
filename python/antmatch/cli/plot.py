# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch plot``: draw Touchstone files, ours or an analyser's, or a log."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..estimation.result import Estimate
from ..files.estimate_log import is_log, read_log
from ..files.text import free_names
from ..files.touchstone.curve import read_curve
from .curves.charts import save_curves, save_history, save_point
from .output import EXIT_OK, note
from .pictures import check_plot_name
from .targets import check_target

_MOST_FILES = 8


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="Touchstone files to compare, or a log")
    add("--out", type=Path, metavar="FILE", help=".png, .svg or .pdf (default: the first's name)")


def run(args: argparse.Namespace) -> int:
    first, *others = args.files
    if len(others) >= _MOST_FILES or (others and any(map(is_log, args.files))):
        raise InputError(f"give one log, or up to {_MOST_FILES} Touchstone files")
    out = args.out or free_names(first.stem, [".png"])[0]
    check_plot_name(out)
    check_target(out, [path for path in args.files if path.exists()])
    if is_log(first):
        save_history(out, *read_log(first))
    else:
        bands = {}
        for path in args.files:
            bands[str(path)], remark = read_curve(path)
            if remark:
                note(remark)
        for name, band in bands.items():
            for port in range(band.z.shape[-1]):
                print(f"{name}, port {port + 1}: {band.dip(port).describe()}")
        if others or len(band.z) > 1:
            save_curves(out, bands)
        else:
            save_point(out, Estimate("ok", band=band).point(0))
    print(f"Saved as {out}.")
    return EXIT_OK
