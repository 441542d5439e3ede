#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
# %% [markdown]
# # How many frames does an estimate need?
# The mathematics runs without a flowgraph. Run this file, or step through its cells in an editor
# that knows `# %%`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from gnuradio.antmatch import make_setup
from gnuradio.antmatch.circuit.dipoles import dipole_array
from gnuradio.antmatch.estimation.receiver import FrameEstimator
from gnuradio.antmatch.link.scene import Scene

setup = make_setup(rx_antennas=2, frame={"tx_antennas": 4})
z_antenna = dipole_array(2, 0.25)
print("Two dipoles a quarter wave apart, in ohms:", np.round(z_antenna, 1), sep="\n")


# %% [markdown]
# A scene gives the samples that a radio would, and the estimator takes one training at a time.


# %%
def estimate_from(frames, snr_db, seed):
    estimator = FrameEstimator(setup, window=frames)
    for training in Scene(setup, z_antenna, snr_db, seed=seed).trainings(frames):
        estimator.push(training)
    return estimator.estimate()


estimate = estimate_from(frames=100, snr_db=10, seed=0)
print("From 100 frames at 10 dB:", np.round(estimate.z, 1), sep="\n")
print("Standard errors:", np.round(estimate.z_std, 2), sep="\n")

# %% [markdown]
# Compare the error that each estimate states with the error that it makes.

# %%
counts = [10, 20, 50, 100]
for snr_db in (10, 20):
    made, stated = [], []
    for frames in counts:
        estimates = [estimate_from(frames, snr_db, seed) for seed in range(20)]
        made.append(np.sqrt(np.mean([abs(e.z - z_antenna) ** 2 for e in estimates if e.ok])))
        stated.append(np.sqrt(np.mean([e.z_std**2 for e in estimates if e.ok])))
        print(f"{snr_db} dB, {frames:3} frames: made {made[-1]:.2f} Ω, stated {stated[-1]:.2f} Ω")
    (line,) = plt.loglog(counts, stated, label=f"stated, {snr_db} dB")
    plt.loglog(counts, made, "o", color=line.get_color(), label=f"made, {snr_db} dB")
plt.xlabel("Frames")
plt.ylabel("RMS error of an entry (Ω)")
plt.legend()
plt.show()
