"""Keeps BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  loads the BLAS that numba calls

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within the block, BLAS uses one thread, because the last digits of a product depend on how it is split up."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:  # last in, first out, whichever thread ends first
            _blas_limits.pop().restore_original_limits()
