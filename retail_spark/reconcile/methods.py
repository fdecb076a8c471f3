"""Reconciliation methods. Each returns bottom series x horizon, whose sums are coherent."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, group_sum, nan_mean, safe_divide
from retail_spark.errors import InputError
from retail_spark.reconcile import constants, covariance
from retail_spark.reconcile.covariance import Covariance
from retail_spark.reconcile.projection import project
from retail_spark.reconcile.structure import Structure


@dataclass(frozen=True)
class Case:
    """One hierarchy's base forecasts at one origin."""

    structure: Structure
    # nodes x horizon.
    base: Array
    # nodes x periods, ending at the origin; NaN where a series has a gap. Errors are actual minus
    # forecast, for the last periods of the history.
    history: Array
    errors: Array
    # For each bottom series, whether it is not being sold, and so stays at its base forecast.
    fixed: Array
    # The number of periods in a year, and the level from which `middle_out` starts.
    year: int = 1
    middle: str | None = None
    non_negative: bool = True

    @property
    def bottom(self) -> Array:
        return self.base[self.structure.upper :]


def bottom_up(case: Case) -> Array:
    return case.bottom


def top_level(structure: Structure) -> str:
    for name, nodes in structure.parents.items():
        if (nodes == nodes[0]).all() and nodes[0] >= 0:
            return name
    raise InputError("Top-down reconciliation needs a total. Add [] to the hierarchy.")


def _split(case: Case, level: str, totals: Array, weights: Array) -> Array:
    """Share each node's total by weight, or equally among its live series if all weights are zero.

    `totals` is bottom series x horizon, each row holding the total of its node at `level`.
    `weights` has the same shape, or one column.
    """
    nodes = case.structure.parents[level]
    live = ~case.fixed[:, None] * 1.0
    weights = weights * live

    def within(values: Array) -> Array:
        """For each row, the sum of `values` over its node."""
        return np.asarray(group_sum(values, nodes)[nodes])

    return np.asarray(
        totals * safe_divide(weights, within(weights), safe_divide(live, within(live), 0))
    )


def _split_total(case: Case, weights: Array) -> Array:
    """Share the grand total by `weights`, which are bottom series x 1."""
    top = top_level(case.structure)
    return _split(case, top, case.base[case.structure.parents[top]], weights)


def check_history(history: Array, periods: int, method: str) -> None:
    """`history` is nodes x past periods, and must have at least so many."""
    if history.shape[1] < periods:
        raise InputError(
            f"{method} needs {periods} period(s) of history and has {history.shape[1]}. "
            "Give more history, or use top_down_forecast."
        )


def mean_proportions(past: Array, totals: Array) -> Array:
    """series x 1, from series x past periods and the total of each period."""
    return nan_mean(safe_divide(past, totals), otherwise=0)[:, None]


def sales_a_year_before(past: Array, year: int, horizon: int) -> Array:
    """series x 1, from series x past periods: the sum over the horizon's periods a year earlier."""
    return np.asarray(past[:, -year:][:, :horizon].sum(1, keepdims=True))


def top_down_average(case: Case) -> Array:
    check_history(case.history, 1, "top_down_average")
    past = fill_nan(case.history[case.structure.upper :])
    return _split_total(case, mean_proportions(past, past.sum(0)))


def top_down_last_year(case: Case) -> Array:
    check_history(case.history, case.year, "top_down_last_year")
    past = fill_nan(case.history[case.structure.upper :])
    return _split_total(case, sales_a_year_before(past, case.year, case.base.shape[1]))


def top_down_forecast(case: Case) -> Array:
    return _down_from(case, top_level(case.structure))


def middle_level(structure: Structure, middle: str | None) -> str:
    if middle not in structure.parents:
        raise InputError(
            "middle_out needs middle_level, the columns of one level of the hierarchy: "
            f"{', '.join(structure.parents)}."
        )
    return str(middle)


def middle_out(case: Case) -> Array:
    return _down_from(case, middle_level(case.structure, case.middle))


def _down_from(case: Case, top: str) -> Array:
    """Level by level, in proportion to the base forecasts of each node's children."""
    parents = case.structure.parents
    path = case.structure.path_from(top)
    totals = case.base[parents[top]]
    for outer, inner in itertools.pairwise(path):
        nodes = parents[inner]
        # Each live series carries an equal part of its node's forecast.
        live = group_sum(~case.fixed * 1.0, nodes)[nodes, None]
        parts = _split(case, outer, totals, safe_divide(np.maximum(case.base[nodes], 0), live, 0))
        totals = group_sum(parts, nodes)[nodes]
    return _split(case, path[-1], totals, np.maximum(case.bottom, 0))


def _least_squares(weights: Callable[[Case], Covariance]) -> Callable[[Case], Array]:
    def reconcile(case: Case) -> Array:
        fixed = np.r_[np.zeros(case.structure.upper, dtype=bool), case.fixed]
        held = weights(case).holding(fixed)
        return project(case.structure, held, case.base, non_negative=case.non_negative)

    return reconcile


def _counts(case: Case) -> Covariance:
    return Covariance.of_variances(case.structure.add_up(np.ones(len(case.bottom))))


METHODS: dict[str, Callable[[Case], Array]] = {
    "bottom_up": bottom_up,
    "top_down_average": top_down_average,
    "top_down_last_year": top_down_last_year,
    "top_down_forecast": top_down_forecast,
    "middle_out": middle_out,
    "ols": _least_squares(lambda case: Covariance.of_variances(np.ones(len(case.base)))),
    "wls_struct": _least_squares(_counts),
    "wls_var": _least_squares(lambda case: covariance.mean_squares(case.errors, case.base.mean(1))),
    "mint_shrink": _least_squares(lambda case: covariance.shrunk(case.errors, case.base.mean(1))),
}
TOP_DOWN = ("top_down_average", "top_down_last_year", "top_down_forecast", "middle_out")
CANDIDATES = ("bottom_up", "ols", "wls_struct", "wls_var", "mint_shrink")


def reconcile(case: Case, method: str) -> tuple[Array, str]:
    """The reconciled bottom series, and the method that gave them."""
    is_auto = method == "auto"
    if not case.structure.upper:
        method = "bottom_up"
    elif is_auto:
        method = choose(case)
    if is_auto:
        bottom = near_base(METHODS[method](replace(case, non_negative=False)), case.bottom)
    else:
        bottom = METHODS[method](case)
    return (np.maximum(bottom, 0) if case.non_negative else bottom), method


def near_base(bottom: Array, base: Array) -> Array:
    """Keep `bottom`, series x horizon, near its `base`. Least squares can otherwise hand a large
    node's error to a tiny series."""
    limits = base / constants.MAX_MOVE_FACTOR, base * constants.MAX_MOVE_FACTOR
    return np.asarray(np.clip(bottom, np.minimum(*limits), np.maximum(*limits)))


def choose(case: Case) -> str:
    """The method with the least WAPE, averaged over levels, on past errors: each half of them is
    reconciled with weights from the other. Bottom-up stays unless another is clearly better."""
    periods = case.errors.shape[1]
    if periods < constants.MIN_PERIODS_TO_CHOOSE:
        return "bottom_up"
    early = np.arange(periods) < periods // 2
    trials = [_trial(case, half) for half in (early, ~early)]
    wapes = {method: np.array([trial(method) for trial in trials]) for method in CANDIDATES}
    unreconciled = wapes["bottom_up"]
    better = [
        method
        for method, scores in wapes.items()
        if (scores[:, -2:] <= (1 + constants.MAX_BOTTOM_COST) * unreconciled[:, -2:]).all()
        and scores[:, :-1].mean() < (1 - constants.MIN_GAIN) * unreconciled[:, :-1].mean()
    ]
    return min(better, key=lambda method: wapes[method][:, :-1].mean(), default="bottom_up")


def _trial(case: Case, scored: Array) -> Callable[[str], Array]:
    """From a method to its WAPE at each level, and last to the bottom series' mean error relative
    to their own size. `scored` says, for each period of errors, whether it is scored or gives the
    weights."""
    actual = fill_nan(case.history[:, -len(scored) :][:, scored])
    errors = case.errors[:, scored]
    levels = case.structure.level_rows()
    idle = np.asarray(np.isnan(errors[case.structure.upper :]).all(axis=1))
    trial = replace(
        case,
        base=actual - fill_nan(errors),
        errors=case.errors[:, ~scored],
        fixed=idle,
        non_negative=False,
    )

    def wapes(method: str) -> Array:
        bottom = np.maximum(near_base(METHODS[method](trial), trial.bottom), 0)
        miss = np.abs(case.structure.add_up(bottom) - actual)
        by_level = [safe_divide(miss[rows].sum(), actual[rows].sum(), 0) for rows in levels]
        # OLS moves every series by the same units. WAPE hardly sees that halve a slow mover.
        series = slice(case.structure.upper, None)
        size = np.abs(actual[series]).sum(1) + np.abs(trial.bottom).sum(1)
        return np.array([*by_level, safe_divide(miss[series].sum(1), size, 0).mean()])

    return wapes
