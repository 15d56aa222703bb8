"""Fits on small matrices are many times slower with BLAS threads, since NumPy's pool and SciPy's spin against each
other. The pipeline holds both to one thread; this does the same for a call from a notebook."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_thread() -> Any:
    """A context manager."""
    return _controller().limit(limits=1, user_api="blas")
