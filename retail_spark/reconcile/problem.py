"""Reconcile a table of nodes that fits in one process."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.engine.schema import stack, unstack
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.reconcile.methods import Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import Hierarchy, level_name


@dataclass(frozen=True)
class Solve:
    """Points that are reconciled together, with what was known at one origin."""

    points: Array
    # The number of periods of `history` and `errors` that lay before the origin.
    known_periods: int
    # The origin's place in `active`.
    origin_index: int


@dataclass(frozen=True)
class Layout:
    """How to read a node's arrays. Points that no solve names stay as they are."""

    solves: Sequence[Solve]
    # The first period that has errors, and how many of the latest are used.
    first_error: int
    window: int
    # The number of periods in a year.
    year: int
    # Whether a bottom forecast of zero means that nothing will be sold.
    zero_is_final: bool = False

    def error_periods(self, solve: Solve) -> slice:
        return slice(max(solve.known_periods - self.window, self.first_error), solve.known_periods)

    def settle_zeros(self, forecast: Array, base: Array, is_newcomer: Array) -> Array:
        """Where zero is final, restore the zeros of `base`, and the newcomers' own forecasts. The
        first two are series x points."""
        if not self.zero_is_final:
            return forecast
        return np.where((base > 0) & ~is_newcomer[:, None], forecast, base)

    @property
    def values_per_node(self) -> int:
        """About how many numbers of each node the solves read."""
        points = sum(len(solve.points) for solve in self.solves)
        return points + 2 * max(solve.known_periods for solve in self.solves)


def middle_level_name(hierarchy: Hierarchy, options: ReconcileOptions) -> str | None:
    for level in hierarchy.upper:
        if options.middle_level and set(level) == set(options.middle_level):
            return level_name(level)
    return None


def reconcile_rows(
    rows: pd.DataFrame, hierarchy: Hierarchy, layout: Layout, options: ReconcileOptions
) -> pd.DataFrame:
    """From one model's BASE_FORECASTS to key, model, forecast and reconcile of its bottom
    series."""
    rows = rows.assign(is_bottom=rows["level"] == hierarchy.bottom_name)
    rows = rows.sort_values(["is_bottom", "key"])
    bottom = rows[rows["is_bottom"]]
    labels = pd.DataFrame(bottom["labels"].to_list(), columns=hierarchy.columns)
    structure = Structure.from_labels(pd.Index(rows["key"][~rows["is_bottom"]]), labels, hierarchy)
    base = stack(rows["base"])
    history = stack(rows["history"])
    errors = stack(rows["errors"])
    bottom_base = base[structure.upper :].copy()
    # A newcomer is in no upper forecast, so it comes on top of them.
    is_newcomer = bottom["is_newcomer"].to_numpy(dtype=bool)
    base[structure.upper :][is_newcomer] = 0
    fixed = (stack(bottom["active"]) == 0) | is_newcomer[:, None]
    forecast = bottom_base.copy()
    methods = []
    for solve in layout.solves:
        case = Case(
            structure=structure,
            base=base[:, solve.points],
            history=history[:, : solve.known_periods],
            errors=errors[:, layout.error_periods(solve)],
            fixed=fixed[:, solve.origin_index],
            year=layout.year,
            middle=middle_level_name(hierarchy, options),
            non_negative=options.non_negative,
        )
        forecast[:, solve.points], method = reconcile(case, options.method)
        methods.append(method)
    forecast = layout.settle_zeros(forecast, bottom_base, is_newcomer)
    names = bottom[["key", "model"]]
    return names.assign(forecast=unstack(forecast), reconcile=[methods] * len(bottom))
