"""Process settings under which the engines run fastest."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # glibc returns large blocks to the system on every free, until it has seen one of this size freed.
    # The page faults cost a third of an MPS step.
    np.empty(32_000_000, np.uint8)
    return ThreadpoolController()


@contextmanager
def tuned() -> Iterator[None]:
    """One BLAS thread, or TNQLBM_THREADS of them.

    NumPy and SciPy each bring a thread pool, and on our small matrices the two spin against each other.
    """
    threads = os.environ.get("TNQLBM_THREADS", "")
    with _controller().limit(limits=max(1, int(threads)) if threads.isdigit() else 1, user_api="blas"):
        yield
