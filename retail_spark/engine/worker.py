"""Keep down what a reused Python worker spends on each task, besides its work."""

import ctypes
import functools
import gc
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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


class _BlasLimit:
    """BLAS has one limit for the whole process, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits = ExitStack()

    @contextmanager
    def held(self, pools: Any) -> Iterator[None]:
        with self._lock:
            self._limits.enter_context(pools.limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.close()


_blas_limit = _BlasLimit()
_this_thread = threading.local()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP, since Spark already runs one task on each core."""
    pools = _thread_pools(len(sys.modules))
    # OpenMP's limit belongs to the calling thread.
    with (
        _blas_limit.held(pools.select(user_api="blas")),
        pools.select(user_api="openmp").limit(limits=1),
    ):
        yield


class _MatchesInQuietThreads(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return getattr(_this_thread, "is_quiet", False)


class _QuietThreadWarning(Warning, metaclass=_MatchesInQuietThreads):
    """In a filter, this stands for every warning within `no_warnings`, and for none outside it."""


@contextmanager
def no_warnings() -> Iterator[None]:
    """Ignore this thread's warnings. `catch_warnings` would swap the filters of every thread, and
    two that overlap would leave the wrong ones in place."""
    if not warnings.filters or warnings.filters[0][2] is not _QuietThreadWarning:
        warnings.simplefilter("ignore", _QuietThreadWarning)
    was_quiet = getattr(_this_thread, "is_quiet", False)
    _this_thread.is_quiet = True
    try:
        yield
    finally:
        _this_thread.is_quiet = was_quiet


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
    gc.collect()
    gc.freeze()
