# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs Companion's programs in turn, each until its first good estimate.

    python first_estimate.py ZEROMQ_ADDRESS PROGRAM...

One that estimates nothing runs beside the next.
"""

import inspect
import os
import runpy
import sys
import time
from pathlib import Path

from PyQt5.QtWidgets import QApplication

application, running = QApplication([]), []
address, *programs = sys.argv[1:]
for path in sorted(map(Path, programs), key=lambda path: "transmitter" not in path.stem):
    os.chdir(path.parent)
    kind = runpy.run_path(path)[path.stem]
    top = kind(address=address) if "address" in inspect.signature(kind).parameters else kind()
    top.start()
    running.append(top)
    if estimators := [block for block in vars(top).values() if "estimate" in dir(type(block))]:
        while not estimators[0].estimate().ok:
            application.processEvents()
            time.sleep(0.02)
        print(path.stem, "estimate ok", flush=True)
        for each in running:
            each.stop()
            each.wait()
        running.clear()
