"""Steps that the forecast, backtest and inventory jobs share."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.assortment.plan_stage import planned_moves
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.errors import some
from retail_spark.forecast.base.brief import Variant
from retail_spark.forecast.base.stage import track_forecasts
from retail_spark.forecast.models.registry import AUTO
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.settle_stage import settle
from retail_spark.hierarchy.levels import NODE_COLUMNS, Levels
from retail_spark.hierarchy.stage import NodeArrays, Solve, check_size, reconcile_bottom, sum_up
from retail_spark.inputs.trends import place_signals, region_column
from retail_spark.pipeline import assortment
from retail_spark.pipeline.histories import histories
from retail_spark.pipeline.run import Run, once
from retail_spark.series.signals import Signals, align


@once("Reading signals")
def signals(run: Run) -> Signals:
    options, panel = run.config.signals, run.panel
    assert options is not None
    given = run.read_signals()
    column = region_column(given, panel.catalogue, options)
    aligned = align(
        place_signals(given, panel.catalogue, column, options, run.log),
        panel.shape.calendar,
        column,
    )
    if stale := aligned.stale():
        run.log.warn(
            "signals", some(stale), "No value for the last period, so forecasts do without."
        )
    return aligned


def needs_evidence(run: Run, models: Sequence[str]) -> bool:
    """Whether anything will learn from forecasts made before the published ones."""
    options = run.config.forecast
    weighs = (
        options.reconcile in ("auto", "wls_var", "mint_shrink") and Levels.of(run.hierarchy).upper
    )
    return bool(AUTO in models or options.quantiles or weighs)


def make_track(
    run: Run, variants: Sequence[Variant], schedule: Schedule, empty: Dataset | None = None
) -> TrackRecord:
    """`empty` names the series that the stock file shows to have none."""
    config, levels = run.config, Levels.of(run.hierarchy)
    if levels.upper:
        check_size(run.panel.count, config.forecast.reconciling())
    panel = assortment.own_demand(run, schedule.published[0])
    if empty is not None:
        flagged = panel.series.join(
            empty.select("store", "item", empty_shelf="true"), ["store", "item"], "left"
        )
        panel = replace(panel, series=flagged)
    found = (
        signals(run) if config.signals and any("signals" in v.features for v in variants) else None
    )
    with run.progress.step("Forecasting"):
        return track_forecasts(
            panel, levels, variants, schedule, config.forecast, run.log, found, config.signals
        )


def reconciled(run: Run, track: TrackRecord) -> Dataset:
    """The bottom rows' names, `final` and `method`, at the published origins and the reviews."""
    schedule, solves = track.schedule, []
    # Reviews share the weights of the checkpoint before them, and so one factorisation.
    reviews = itertools.groupby(schedule.reviews, schedule.checkpoint)
    for origin, group in [
        *((o, list(g)) for o, g in reviews),
        *((o, [o]) for o in schedule.published),
    ]:
        solves.append(
            Solve(schedule.points(group), origin - schedule.start, schedule.origins.index(origin))
        )
    layout = NodeArrays(
        solves, schedule.origins[0] - schedule.start, schedule.window, schedule.calendar.year, True
    )
    nodes = track.frame.assign(base="forecast", history="outcome")
    with run.progress.step("Reconciling"):
        return reconcile_bottom(
            nodes, track.nodes, track.levels, layout, run.config.forecast.reconciling(), run.log
        )


def settled(run: Run, track: TrackRecord, bottom: Dataset) -> Dataset:
    moves = None
    if run.panel.shape.has_listing:
        moves = planned_moves(
            assortment.fitted(run), histories(run), track.schedule.steps[-1], run.log
        )
    return settle(track, bottom, moves, run.config.forecast.guard)


def with_final(run: Run, track: TrackRecord, bottom: Dataset) -> Dataset:
    """The track's rows with `final` and `method`, for every node."""
    bottom = bottom.select(*NODE_COLUMNS, "model", "final", "method")
    own_base, nodes = run.config.forecast.reconcile == "none", track.frame.assign(base="forecast")
    final = (
        _own_forecasts(run, nodes, bottom, track)
        if own_base
        else sum_up(bottom, track.levels, run.log)
    )
    return track.frame.join(
        final.select("key", "model", "final", "method"), ["key", "model"]
    ).keep()


def _own_forecasts(run: Run, nodes: Dataset, bottom: Dataset, track: TrackRecord) -> Dataset:
    """Every node keeps its own forecast, and takes on only the change that the plan makes."""

    def with_base(rows: Dataset, combine: Callable[[Array, Array], Array]) -> Dataset:
        def work(table: pa.Table) -> pd.DataFrame:
            batch = table.to_pandas()
            return batch.assign(final=unstack(combine(stack(batch["final"]), stack(batch["base"]))))

        return rows.join(nodes.select("key", "model", "base"), ["key", "model"]).map(
            work, rows.fields
        )

    changes = sum_up(with_base(bottom, np.subtract), track.levels, run.log)
    return with_base(changes, lambda change, base: np.maximum(base + change, 0))
