# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch measure``: python benchmarks/measure.py [band [RUNS] | watch]."""

import resource
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.cli.measure.analyser import Analyser
from gnuradio.antmatch.cli.measure.watch import Watch
from gnuradio.antmatch.files.estimate_log import EstimateLog

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.virtual.flowgraph import Workshop
from support.virtual.fm_band import FmBand, PlainDongle, dipole, two_commands


def band(folder, runs="6"):
    """Calibrate and measure 88 to 108 MHz on the virtual RTL-SDR."""
    workshop = Workshop(folder)
    for seed in range(int(runs)):
        (own := folder / str(seed)).mkdir()
        has_point, errors, seconds = two_commands(workshop, own, seed)
        rms = np.sqrt(np.mean(errors**2))
        print(
            f"{has_point.mean():.0%} of stations, {rms:.3f} RMS in S, {seconds:.1f} s of samples",
            flush=True,
        )


def watch(folder):
    """Watch for eight hours at the default interval, with a step of 0.1 in S after four."""
    memory = {}

    class Iced(PlainDongle):
        def wait(self, seconds):
            super().wait(seconds)
            hours = (self.time - start) // timedelta(hours=1)
            memory[hours + 1] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
            self.air.source = lambda frequency: dipole(frequency) + 0.1 * (hours >= 4)

    radio = Iced(FmBand(1))
    start, analyser = (
        radio.time,
        Analyser(radio, make_setup(probe="tee", frequency=97e6), {}, 22, 0.25),
    )
    log = EstimateLog(folder / "log.csv")
    for line in Watch(analyser, 97e6, analyser.measure(97e6).point.estimate).run(log, 60, 8):
        print(line)
    print(f"Log: {log.path.stat().st_size / 1e3:.0f} kB. Peak memory in MB, by the hour: {memory}")


if __name__ == "__main__":
    for job in [globals()[sys.argv[1]]] if sys.argv[1:] else [band, watch]:
        with tempfile.TemporaryDirectory() as name:
            job(Path(name), *sys.argv[2:])
