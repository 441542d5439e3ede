# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps NumPy's linear algebra on the calling thread."""

import os
from functools import cache

_USERS_CHOICES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


@cache
def use_one_blas_thread() -> None:
    """Limit BLAS to one thread in this process, unless the environment names a number.

    OpenBLAS hands even a 2 x 2 system to its pool and spins until that answers. With the cores
    busy on other blocks, each solve then takes milliseconds in place of microseconds.
    """
    if not any(map(os.environ.get, _USERS_CHOICES)):
        import numpy  # noqa: F401 - only libraries that are loaded can be limited.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, "blas")
