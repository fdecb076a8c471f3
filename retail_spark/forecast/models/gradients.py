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

# SciPy's own step for BFGS.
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
    if options.get("method") != "BFGS" or "jac" in options:
        return optimize.minimize(loss, start, args, **options)
    # A line search that stalls comes back to the same points.
    seen: dict[bytes, float] = {}

    def value(x: Array) -> float:
        if (key := x.tobytes()) not in seen:
            seen[key] = loss(x, *args)
        return seen[key]

    return optimize.minimize(value, start, jac=lambda x: _gradient(value, x), **options)


def _gradient(value: Callable[[Array], float], x: Array) -> Array:
    here = value(x)
    moved = x.copy()
    slopes = np.empty(len(x))
    for place, old in enumerate(x.tolist()):
        # The step is lost in rounding beside a large number, and is then made relative.
        moved[place] = new = old + STEP if old + STEP != old else old + STEP * old
        slopes[place] = (value(moved) - here) / (new - old)
        moved[place] = old
    return slopes
