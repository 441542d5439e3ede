# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop through the emulated USRP, with 1 to 5 ms of jitter, stalls and overflows."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.usrp_trials import run_trial

RUNS = 20

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for device, seconds in (("b210", 7), ("x310", 2.5)):
        trials = [run_trial(device, seed, seconds) for seed in range(RUNS)]
        counts = ("confirmed", "confirmed_late", "late_writes", "overflows", "overfills")
        totals = ", ".join(f"{name} {sum(getattr(t, name) for t in trials)}" for name in counts)
        print(
            f"{device}, {RUNS} runs: worst error {max(t.error for t in trials):.2%}, worst loss "
            f"{max(t.loss_after_db for t in trials):.2f} dB "
            f"from {trials[0].loss_before_db:.1f} dB; {totals}",
            flush=True,
        )
