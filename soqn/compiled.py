"""How kernels are compiled.

numba's cache notices edits to a kernel's own file only. After editing a function that kernels in
other files call, delete the `.nbi` files under `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call. Kernels release the GIL, so threads run them side by side."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector instructions. NaN still propagates."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """A piece of other kernels' inner loops."""
    return cast(Function, numba.njit(inline="always")(function))
