"""Compile a hot loop with Numba, the first time that a process calls it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """The function must be at the top of its module, and cannot call another compiled function.

    Numba is imported late, since that takes longer than a small job's arithmetic.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        result: T = _compile(function)(*args, **kwargs)
        return result

    return call


@functools.cache
def _compile(function: Callable[..., Any]) -> Any:
    import numba

    # As in NumPy, a division by zero gives infinity or NaN.
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        # There is no folder that the machine code can be kept in, so each process compiles anew.
        return numba.njit(function, **options)
