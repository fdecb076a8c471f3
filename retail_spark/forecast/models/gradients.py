"""Quicker numerical gradients for statsforecast's ARIMA, with the same result.

Its likelihood is compiled, and costs less than SciPy spends preparing each finite difference.
statsforecast has no argument for a gradient, so its `minimize` is replaced while a model is fitted.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import optimize
from statsforecast import arima

from retail_spark.arrays import Array

# This is SciPy's own step for BFGS, so that the fit does not change.
STEP = float(np.sqrt(np.finfo(float).eps))


@contextmanager
def quick_gradients() -> Iterator[None]:
    if getattr(arima, "minimize", None) is not optimize.minimize:
        yield
        return
    arima.minimize = _minimize
    try:
        yield
    finally:
        arima.minimize = optimize.minimize


def _minimize(
    loss: Callable[..., float], start: Array, args: tuple[Any, ...] = (), **options: Any
) -> Any:
    """SciPy's `minimize` from the parameter vector `start`, with our gradient under BFGS."""
    if options.get("method") != "BFGS" or "jac" in options:
        return optimize.minimize(loss, start, args, **options)
    # A line search that stalls comes back to the same points.
    cache: dict[bytes, float] = {}

    def cached_loss(x: Array) -> float:
        key = x.tobytes()
        if key not in cache:
            cache[key] = loss(x, *args)
        return cache[key]

    return optimize.minimize(cached_loss, start, jac=lambda x: _gradient(cached_loss, x), **options)


def _gradient(loss: Callable[[Array], float], x: Array) -> Array:
    """Forward differences at the parameter vector `x`, in the same shape."""
    loss_at_x = loss(x)
    moved = x.copy()
    slopes = np.empty(len(x))
    for position, old in enumerate(x.tolist()):
        new = old + STEP
        if new == old:
            # Beside a large number the step is lost in rounding, so it is made relative.
            new = old + STEP * old
        moved[position] = new
        slopes[position] = (loss(moved) - loss_at_x) / (new - old)
        moved[position] = old
    return slopes
