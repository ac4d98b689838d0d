"""The one way numeric kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def jit(function: Kernel) -> Kernel:
    """Compile on first use and cache on disk. The kernel releases the GIL for Dask's threads.

    It divides by zero as NumPy does, since a check for that would keep loops from using SIMD.
    """
    return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def jit_vectorised(function: Kernel) -> Kernel:
    """Like `jit`, but sums may be reordered to use SIMD. NaN keeps its meaning."""
    flags = {"reassoc", "contract"}
    return cast(
        Kernel, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function)
    )
