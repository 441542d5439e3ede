# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a compiled Qt example, and uses it as a person would.

    python example_user.py PROGRAM [ITS ARGUMENTS]

A scenario, named as the program is, yields what it waits to see. The program must then end on
SIGTERM, and "done" is printed.
"""

import os
import runpy
import signal
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio.antmatch.circuit.dipoles import dipole_array
from PyQt5.QtCore import QTimer
from PyQt5.QtWidgets import QCheckBox, QSlider

PATIENCE_SECONDS = 150


def estimate(top, view):
    yield lambda: view().current and view().good.frames_used >= 50
    good = view().good
    assert np.all(np.abs(good.z - dipole_array(2, 0.5)) < np.minimum(5 * good.z_std, 5))
    yield lambda: "Estimate is good" in top.display.widget().headline.text()
    area = top.top_scroll
    yield lambda: area.horizontalScrollBar().maximum() == area.verticalScrollBar().maximum() == 0


oversampled = replay = zeromq_receiver = estimate


def closed_loop(top, view):
    def losses():
        return np.array([top.simulator.truth().loss_db, view().readings[-1].mismatch_loss_db])

    yield lambda: view().readings and losses().max() < 0.2
    hold, hand = top.findChild(QCheckBox), top._hand_win.findChild(QSlider)
    hold.click()
    hand.setValue(hand.maximum())
    yield lambda: losses().min() > 4
    hold.click()
    yield lambda: losses().max() < 0.3
    snr_db = view().good.snr_db
    top.set_snr(10)
    yield lambda: view().good.snr_db < snr_db - 5
    top.set_snr(-20)
    yield lambda: not view().current


def payload(top, view):
    yield lambda: not top.bypass  # The example lets the tuner in by itself.
    top.findChild(QCheckBox).click()
    yield lambda: top.simulator.truth().loss_db > 4
    before = yield from error_rate(top)
    top.findChild(QCheckBox).click()
    yield lambda: top.simulator.truth().loss_db < 0.5
    after = yield from error_rate(top)
    assert 10 * after < before < 0.2, (before, after)
    yield top.display.widget().error_rate.isVisible


def bridge_simulated(top, view):
    def is_settled():
        return view().current and view().good.frames_used >= 100

    yield lambda: top.use_bridges  # The example lets it in by itself.
    top.findChild(QCheckBox).click()
    yield lambda: top.simulator.truth().loss_db > 3.8 and is_settled()
    before = yield from error_rate(top)
    top.findChild(QCheckBox).click()
    yield lambda: top.simulator.truth().loss_db < 3.6 and is_settled()
    after = yield from error_rate(top)
    assert 3 * after < before < 0.2, (before, after)


def ofdm(top, view):
    yield lambda: view().readings and top.simulator.truth().loss_db < 0.2
    yield lambda: top.rate.rate() > 1000  # Bytes a second, in packets that passed their CRC.


def error_rate(top):
    """The median of some stretches, since the payload in which the tuner moves is partly lost."""
    counts = [top.detector.bit_errors()]
    for _ in range(5):
        yield lambda: top.detector.bit_errors().bits > counts[-1].bits + 100_000
        counts.append(top.detector.bit_errors())
    return np.median(np.diff([c.errors for c in counts]) / np.diff([c.bits for c in counts]))


def main(scenario, program):
    names = runpy.run_path(program)

    class Watched(names[Path(program).stem]):
        def show(self):
            super().show()
            self.steps = scenario(self, self.display._history.view)
            self.awaited, self.deadline = next(self.steps), time.monotonic() + PATIENCE_SECONDS
            self.watch = QTimer(timeout=self.look)
            self.watch.start(50)

        def look(self):
            assert time.monotonic() < self.deadline, self.display._history.view().estimate
            if self.awaited():
                self.awaited = next(self.steps, None)
            if self.awaited is None:
                self.watch.stop()
                print("done")
                os.kill(os.getpid(), signal.SIGTERM)

    names["main"](Watched)


if __name__ == "__main__":
    del sys.argv[0]
    main(globals()[Path(sys.argv[0]).stem], sys.argv[0])
