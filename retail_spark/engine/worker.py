"""Keep down what a reused Python worker spends on each task, besides its work."""

import functools
import gc
import sys
from contextlib import AbstractContextManager
from typing import Any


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
