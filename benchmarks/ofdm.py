# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets that GNU Radio's OFDM pair decodes through our frames, and alone on the same channel.

python benchmarks/ofdm.py [SEEDS]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.ofdm import packets_decoded

HARD = {"cfo_hz": 4300, "drift_ppm": 40, "delay": 137.4, "echoes_db": [-3, -6, -9]}
CASES = {
    "Nothing but noise": {},
    "Carrier offset 4.3 kHz": {"cfo_hz": 4300},
    "Delay of half a sample": {"delay": 137.5},
    "Clocks 40 ppm apart": {"drift_ppm": 40},
    "Three echoes": {"echoes_db": [-3, -6, -9]},
    "All four": HARD,
    "All four, 8-PSK": {**HARD, "bits": 3},
    "All four, ordered switch": {**HARD, "switch": "ordered"},
    "All four, period 173": {**HARD, "frame": {"period": 173}},
    "All four, period 20,000": {**HARD, "frame": {"period": 20_000}},
    "All four, two slots": {**HARD, "frame": {"schedule": ["receive", "probe"]}},
    "Carrier offset, SNR 15 dB": {"cfo_hz": 4300, "snr_db": 15},
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    print(f"| Channel | Alone, of {250 * len(seeds)} | Through the frames |\n|---|---|---|")
    for name, case in CASES.items():
        alone, framed = (sum(packets_decoded(f, seed=s, **case) for s in seeds) for f in (0, 1))
        print(f"| {name} | {alone} | {framed} |", flush=True)
