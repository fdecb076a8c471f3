"""Keep down what a reused Python worker spends on each task, besides its work."""

import ctypes
import functools
import gc
import sys
from contextlib import AbstractContextManager
from typing import Any

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, the second at the most that it takes.
_MALLOC = {-1: 256 * 2**20, -3: 32 * 2**20}


@functools.cache
def reuse_memory() -> None:
    """By default glibc hands each large array back to the system when it is freed, and faulting
    the next one in takes longer than the arithmetic on it."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        for setting, size in _MALLOC.items():
            libc.mallopt(setting, size)


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS and OpenMP, since Spark already runs one task on each core."""
    limit: AbstractContextManager[Any] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding the pools is slow, and only an import brings a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def rest() -> None:
    """Spark collects garbage after every task, and walking the objects of the imported libraries
    takes longer than a small task does. Put them out of its sight, again after new imports."""
    _freeze(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _freeze(modules: int) -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()
