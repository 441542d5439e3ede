# SPDX-License-Identifier: GPL-3.0-or-later
"""Waiting for another thread, on a machine of any speed."""

import time

PATIENCE = 150
"""Seconds. The limit only keeps a failure from hanging."""


def wait_until(condition):
    """Return once ``condition()`` holds."""
    deadline = time.monotonic() + PATIENCE
    while True:
        began = time.thread_time()
        if condition():
            return
        assert time.monotonic() < deadline, "the condition never held"
        # A costly condition holds the GIL, and must not starve the blocks that it waits for.
        time.sleep(max(0.005, 4 * (time.thread_time() - began)))
