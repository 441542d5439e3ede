#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Send the training from a USRP, measure the antennas with one, or do both on one device."""

import argparse
import math
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from gnuradio import antmatch, gr
from radios import Simulated, Usrp


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=("transmit", "receive", "loopback"))
    parser.add_argument("--setup", default=Path(__file__).with_name("setup.yaml"), metavar="FILE")
    parser.add_argument("--simulate", action="store_true", help="use no radio")
    parser.add_argument("--device", default="", metavar="ARGS", help="UHD's device arguments")
    parser.add_argument("--tx-gain", type=float, default=0, metavar="DB")
    parser.add_argument("--rx-gain", type=float, default=20, metavar="DB")
    parser.add_argument(
        "--lo-offset",
        type=float,
        default=0,
        metavar="HZ",
        help="tune the oscillator this far aside",
    )
    parser.add_argument("--record", metavar="NAME", help="save the received samples as SigMF")
    parser.add_argument("--bypass", action="store_true", help="keep the tuner in its rest state")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    parser.add_argument("--once", action="store_true", help="stop at the first good estimate")
    args = parser.parse_args()
    if not math.isfinite(args.lo_offset):
        parser.error("--lo-offset must be a finite number")
    return args


def make_receiver(top, setup, record, bypass):
    if setup.switch is None:
        raise antmatch.InputError(f"{setup.path} has no 'switch' section")
    receiver = antmatch.adaptive_receiver(
        setup,
        switch="confirmed",
        lead_time=setup.switch.lead_time,
        clip_level=0.99,
        hold=setup.tuner is None,  # Otherwise the twin would get an ideal tuner.
        bypass=bypass,
        channel_output=record is not None,
    )
    if record is not None:
        recorder = antmatch.recorder(setup, record)
        print(f"Recording to {recorder.path}")
        for channel in range(setup.rx_antennas):
            top.connect((receiver, channel), (recorder, channel))
    return receiver


def report(estimate):
    if estimate.ok:
        print(f"{estimate.frames_used} frames at {estimate.snr_db:.1f} dB SNR, in ohms:")
        print(np.round(estimate.z, 1), flush=True)
    else:
        print(f"{estimate.status}: {estimate.message}", flush=True)
    return estimate.ok


def main():
    args = parse_arguments()
    setup = antmatch.load_setup(args.setup)
    top = gr.top_block()
    radio = (Simulated if args.simulate else Usrp)(top, setup, args)
    inserter = antmatch.training_inserter(setup, beacon=True, amplitude=0.3)
    receiver = None
    if args.role != "transmit":
        receiver = make_receiver(top, setup, args.record, args.bypass)
    if args.role == "transmit":
        radio.transmit(inserter)
    elif args.role == "receive":
        radio.receive(receiver)
    else:
        radio.loop_back(inserter, receiver)

    top.start()
    end, ok = time.monotonic() + args.seconds, False
    with suppress(KeyboardInterrupt):
        while (left := end - time.monotonic()) > 0 and not (ok and args.once):
            time.sleep(min(left, 1))
            ok = receiver is not None and report(receiver.estimate())
    top.stop()
    top.wait()
    return 0 if ok or receiver is None else 3


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (antmatch.InputError, RuntimeError) as error:  # UHD raises RuntimeError.
        print(f"bench.py: {error}", file=sys.stderr)
        sys.exit(2)
