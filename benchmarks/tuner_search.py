# SPDX-License-Identifier: GPL-3.0-or-later
"""How good and how fast the choice of a tuner's state is, on random, strongly coupled antennas."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio.antmatch.blas import use_one_blas_thread
from gnuradio.antmatch.circuit.tuner_models import kat500
from gnuradio.antmatch.tuning.search import TunerSearch

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import tuner_cases as cases


def accuracy(rng):
    """Every tuner here is too large for the search to try all states itself."""
    print("Shortfall against exhaustive search")
    for name, tuner, count in [
        ("relay L", cases.relay_l(2, 5), 10),
        ("relay L", cases.relay_l(3, 3), 10),
        ("PE64906 pi", cases.capacitor_pi(3, every=3), 10),
        ("random two-ports", cases.random_tuner(4, 34, rng), 10),
    ]:
        search = TunerSearch(tuner)
        antennas = [cases.random_scattering(tuner.ports, rng) for _ in range(count)]
        worst = max(cases.shortfall_db(tuner, search, s) for s in antennas)
        size = f"{tuner.ports} ports of {len(tuner.two_ports[0])} states"
        print(f"  {name}, {size}: at most {worst:.4f} dB on {count} antennas", flush=True)


def speed(rng):
    print("CPU time of one choice, KAT500 model with 2^17 states a port, 100 antennas")
    for ports in (1, 2, 4, 8):
        search, times = TunerSearch(kat500(14e6, ports)), []
        for _ in range(100):
            s = cases.random_scattering(ports, rng)
            begin = time.process_time()
            search.best(s, cases.isotropic_waves(s))
            times.append(1e3 * (time.process_time() - begin))
        print(f"  {ports} ports: median {np.median(times):.1f} ms, longest {max(times):.1f} ms")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    use_one_blas_thread()
    speed(np.random.default_rng(0))
    accuracy(np.random.default_rng(1))
