#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Match a detuned antenna pair in a simulated closed loop, and print the result."""

import numpy as np
from gnuradio import antmatch, blocks, gr

setup = antmatch.make_setup(rx_antennas=2, frame={"tx_antennas": 2})
inserter = antmatch.training_inserter(setup, beacon=True)
simulator = antmatch.antenna_simulator(setup, hand=1, snr_db=20, switch="ordered")
receiver = antmatch.adaptive_receiver(setup, switch="ordered")

top = gr.top_block()
for port in range(2):
    head = blocks.head(gr.sizeof_gr_complex, 1000 * setup.frame.period)
    top.connect((inserter, port), head, (simulator, port), (receiver, port))
top.msg_connect(receiver, "switch", simulator, "switch")
top.msg_connect(receiver, "tuner", simulator, "tuner")

loss_before_db = simulator.truth().loss_db
top.run()

estimate = receiver.estimate()
if not estimate.ok:
    raise SystemExit(f"{estimate.status}: {estimate.message}")
print("Estimated impedance in ohms:", np.round(estimate.z, 1), sep="\n")
print("True impedance in ohms:", np.round(simulator.truth().z, 1), sep="\n")
print(f"Mismatch loss: {loss_before_db:.2f} dB before, {simulator.truth().loss_db:.2f} dB after")
