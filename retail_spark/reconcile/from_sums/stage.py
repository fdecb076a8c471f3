"""Sum the bottom series, solve on the driver, and apply the solution to each series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.schema import stack, unstack
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.reconcile import covariance, methods
from retail_spark.reconcile.from_sums.nodes import BottomBatch, NodeArrays, ParentFinder
from retail_spark.reconcile.from_sums.sample import Sampler, sample_case
from retail_spark.reconcile.from_sums.solvers import (
    BottomUp,
    LeastSquares,
    Problem,
    Solution,
    Solver,
    Statistics,
    top_down,
)
from retail_spark.reconcile.from_sums.summing_stage import Summer
from retail_spark.reconcile.problem import Layout, middle_level_name
from retail_spark.reconcile.tables import RECONCILED
from retail_spark.series.hierarchy import Hierarchy

# A level whose part of the solution is larger than this is joined to its series. A smaller one is
# sent whole to every executor, which needs no shuffle.
MAX_SENT_BYTES = 64 * 2**20


@dataclass(frozen=True)
class _Choice:
    method: str
    solver: Solver


def reconcile_from_sums(
    nodes: Dataset,
    *,
    count: int,
    hierarchy: Hierarchy,
    layout: Layout,
    options: ReconcileOptions,
    log: Log,
) -> Dataset:
    """From one model's BASE_FORECASTS, of `count` nodes, to RECONCILED."""
    bottom = nodes.where_in("level", [hierarchy.bottom_name])
    upper_rows = nodes.where_in("level", [hierarchy.bottom_name], wanted=False)
    keys, levels, upper = _collect_upper(upper_rows)
    finder = ParentFinder(hierarchy, keys)
    arrays = (upper.base, upper.history, upper.errors)
    summer = Summer(
        bottom=bottom,
        finder=finder,
        scale=max(float(np.abs(fill_nan(each)).max(initial=1)) for each in arrays),
        upper_cells=sum(each.size for each in arrays),
        log=log,
    )
    items = bottom.aggregate(items="count(distinct item)")["items"]
    problems, sample = _survey(summer, upper, layout, Sampler.for_size(count - len(keys), items))
    choices = _choose(problems, sample, finder, layout=layout, options=options)
    statistics = _further_statistics(summer, choices, layout)
    solutions = [
        choice.solver.solve(problem, found)
        for choice, problem, found in zip(choices, problems, statistics, strict=True)
    ]
    applier = _Applier(
        layout=layout,
        choices=choices,
        shared=[solution.shared for solution in solutions],
        widths=[solution.by_node.shape[1] for solution in solutions],
        options=options,
    )
    return _apply(bottom, applier, finder, levels=levels, solutions=solutions)


def _collect_upper(rows: Dataset) -> tuple[pd.Index, Array, NodeArrays]:
    """The upper nodes' keys, the level of each, and their arrays."""
    upper = rows.select("key", "level", "base", "history", "errors").collect().sort_values("key")
    return pd.Index(upper["key"]), upper["level"].to_numpy(), NodeArrays.of(upper)


def _survey(
    summer: Summer, upper: NodeArrays, layout: Layout, sampler: Sampler
) -> tuple[list[Problem], pd.DataFrame]:
    """The first pass, which every method needs. Returns each solve's problem, and the sample."""

    def describe(rows: pd.DataFrame, parents: Array) -> Statistics:
        """Each series' arrays to be summed, and its parents and flags."""
        batch = BottomBatch.of(rows, layout)
        arrays = batch.arrays
        summed = fill_nan(np.c_[arrays.base, arrays.history, arrays.errors])
        return Statistics(summed, by_series=np.c_[parents, batch.fixed].astype(np.int32))

    found, sample = summer.gather(describe, sampler)
    ends = np.cumsum([upper.base.shape[1], upper.history.shape[1]])
    bottom_sums = NodeArrays(*np.split(found.summed, ends, axis=1))
    parents, fixed = np.split(found.by_series, [len(summer.finder.hierarchy.upper)], axis=1)
    structure = summer.finder.structure(parents)
    problems = [
        Problem(
            structure=structure,
            upper=upper.at(solve, layout),
            bottom_sums=bottom_sums.at(solve, layout),
            fixed=fixed[:, number] > 0,
        )
        for number, solve in enumerate(layout.solves)
    ]
    return problems, sample


def _choose(
    problems: Sequence[Problem],
    sample: pd.DataFrame,
    finder: ParentFinder,
    *,
    layout: Layout,
    options: ReconcileOptions,
) -> list[_Choice]:
    """The method of each solve, and its solver."""
    if options.method in methods.TOP_DOWN:
        middle = middle_level_name(finder.hierarchy, options)
        solvers = (
            top_down(options.method, each, year=layout.year, middle=middle) for each in problems
        )
        return [_Choice(options.method, solver) for solver in solvers]
    batch = BottomBatch.of(sample, layout)
    structure = finder.structure(finder.parents(sample))
    choices = []
    for number, (solve, problem) in enumerate(zip(layout.solves, problems, strict=True)):
        case = sample_case(
            structure=structure,
            sample=batch.arrays.at(solve, layout),
            fixed=batch.fixed[:, number],
            upper=problem.upper,
            bottom_sums=problem.bottom_sums,
        )
        method = methods.choose(case) if options.method == "auto" else options.method
        own = covariance.own_variances(case.errors, centred=method == "mint_shrink")
        usual = covariance.usual_variance(own, case.errors, case.base.mean(1))
        solver = BottomUp() if method == "bottom_up" else LeastSquares(method, usual)
        choices.append(_Choice(method, solver))
    return choices


def _further_statistics(
    summer: Summer, choices: Sequence[_Choice], layout: Layout
) -> list[Statistics]:
    """For each solve, what its solver asks for. The pass is skipped if none asks for anything."""
    nothing = Statistics(np.empty((0, 0)), np.empty((0, 0)))
    asking = [number for number, choice in enumerate(choices) if choice.solver.needs_statistics]
    if not asking:
        return [nothing] * len(choices)

    def by_solve(rows: pd.DataFrame) -> list[Statistics]:
        batch = BottomBatch.of(rows, layout)
        return [
            choices[number].solver.statistics(
                batch.arrays.at(layout.solves[number], layout), batch.fixed[:, number]
            )
            for number in asking
        ]

    def describe(rows: pd.DataFrame, parents: Array) -> Statistics:
        """The solves' statistics, side by side."""
        parts = by_solve(rows)
        return Statistics(
            summed=np.hstack([part.summed for part in parts]),
            by_series=np.hstack([part.by_series for part in parts]),
            overall=np.hstack([part.overall for part in parts]),
        )

    found, _ = summer.gather(describe)
    # Any one series shows how wide each solve's part is.
    shapes = by_solve(summer.bottom.order_by(limit=1).collect())
    split = {
        name: _split(getattr(found, name), [getattr(each, name).shape[-1] for each in shapes])
        for name in ("summed", "by_series", "overall")
    }
    parts = dict(zip(asking, map(Statistics, *split.values()), strict=True))
    return [parts.get(number, nothing) for number in range(len(choices))]


def _split(values: Array, widths: Sequence[int]) -> list[Array]:
    """Cut the last axis into parts of these widths."""
    return np.split(values, np.cumsum(widths)[:-1], axis=-1)


@dataclass(frozen=True)
class _Applier:
    layout: Layout
    # For each solve: its method, its small values, and the number of its columns in `by_node`.
    choices: Sequence[_Choice]
    shared: Sequence[tuple[Array, ...]]
    widths: Sequence[int]
    options: ReconcileOptions

    def reconcile(self, rows: pd.DataFrame, above: Array) -> pd.DataFrame:
        """`above` is series x columns: the sum of the solution over the nodes above each series."""
        layout = self.layout
        batch = BottomBatch.of(rows, layout)
        base = stack(rows["base"])
        forecast = base.copy()
        for number, part in enumerate(_split(above, self.widths)):
            solve = layout.solves[number]
            bottom = batch.arrays.at(solve, layout)
            solver = self.choices[number].solver
            moved = solver.apply(bottom, batch.fixed[:, number], part, self.shared[number])
            if self.options.method == "auto":
                moved = methods.near_base(moved, bottom.base)
            forecast[:, solve.points] = np.maximum(moved, 0) if self.options.non_negative else moved
        forecast = layout.settle_zeros(forecast, base, batch.is_newcomer)
        names = [choice.method for choice in self.choices]
        return rows.assign(forecast=unstack(forecast), reconcile=[names] * len(rows))


def _apply(
    bottom: Dataset,
    applier: _Applier,
    finder: ParentFinder,
    *,
    levels: Array,
    solutions: Sequence[Solution],
) -> Dataset:
    """`levels` names the level of each upper node."""
    by_node = np.hstack([solution.by_node for solution in solutions])
    sent: dict[int, tuple[Array, Array]] = {}
    joined: dict[int, Dataset] = {}
    for place, level in enumerate(finder.hierarchy.upper_names):
        # The node -1 stands for a parent that has no forecast, and adds nothing.
        nodes = np.r_[-1, np.flatnonzero(levels == level)]
        values = np.r_[np.zeros((1, by_node.shape[1])), by_node[nodes[1:]]]
        if values.nbytes <= MAX_SENT_BYTES:
            sent[place] = (nodes, values)
        else:
            rows = pd.DataFrame({f"parent{place}": nodes, f"above{place}": unstack(values)})
            schema = f"parent{place} int, above{place} array<double>"
            joined[place] = bottom.engine.rows(rows, schema)
    joined_places = list(joined)

    def number_parents(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        parents = finder.parents(rows)
        return rows.assign(**{f"parent{place}": parents[:, place] for place in joined_places})

    def reconcile_batch(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        above = np.zeros((len(rows), sum(applier.widths)))
        for place, parent in enumerate(finder.parents(rows).T):
            if place in sent:
                nodes, values = sent[place]
                above += values[np.searchsorted(nodes, parent)]
            else:
                above += stack(rows[f"above{place}"])
        return applier.reconcile(rows, above)

    if joined:
        numbers = {f"parent{place}": "int" for place in joined}
        bottom = bottom.map(number_parents, {**bottom.fields, **numbers})
        for place, values_of_level in joined.items():
            bottom = bottom.join(values_of_level, [f"parent{place}"])
    return bottom.map(reconcile_batch, RECONCILED)
