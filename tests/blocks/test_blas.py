# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess
import sys

import pytest

CODE = """
import numpy, threadpoolctl
from gnuradio import antmatch
threadpoolctl.threadpool_limits(2, "blas")
antmatch.match_controller(antmatch.make_setup())
print(*{pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""


@pytest.mark.parametrize(("chosen", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_a_block_limits_blas_to_one_thread_unless_the_user_has_chosen(chosen, threads):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | chosen
    found = subprocess.check_output(
        [sys.executable, "-c", CODE], env=environment, text=True
    ).split()
    if not found:
        pytest.skip("this BLAS has no threads")
    assert found == [threads]
