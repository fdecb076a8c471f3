"""Steps that the forecast, backtest and inventory jobs share."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.errors import list_first
from retail_spark.forecast.base.stage import track_forecasts
from retail_spark.forecast.models.registry import AUTO
from retail_spark.forecast.record.resume import StoredTrack
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.forecast.settle_stage import settle, with_override_part
from retail_spark.forecast.spec import Variant
from retail_spark.inputs import overrides as overrides_file
from retail_spark.inputs.trends import place_signals, region_column
from retail_spark.pipeline import transference
from retail_spark.pipeline.histories import histories
from retail_spark.pipeline.run import Run, once
from retail_spark.reconcile.override_stage import Overrides, apply_overrides
from retail_spark.reconcile.stage import NodeArrays, Solve, check_size, reconcile_bottom, sum_up
from retail_spark.series.hierarchy import NODE_COLUMNS, Hierarchy
from retail_spark.series.signals import Signals, align
from retail_spark.transference.borrowed_demand_stage import remove_borrowed_demand
from retail_spark.transference.planned_changes_stage import planned_range_changes


@once("Reading signals")
def signals(run: Run) -> Signals:
    options = run.config.signals
    panel = run.panel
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
            "signals", list_first(stale), "No value for the last period, so forecasts do without."
        )
    return aligned


def needs_evidence(run: Run, models: Sequence[str]) -> bool:
    """Whether anything will learn from forecasts made before the published ones."""
    options = run.config.forecast
    weighs = (
        options.reconcile in ("auto", "wls_var", "mint_shrink")
        and Hierarchy.of(run.hierarchy).upper
    )
    return bool(AUTO in models or options.quantiles or weighs)


def make_track(
    run: Run,
    variants: Sequence[Variant],
    schedule: Schedule,
    empty: Dataset | None = None,
    stored: StoredTrack | None = None,
) -> TrackRecord:
    """`empty` names the series that the stock file shows to have none."""
    config = run.config
    levels = Hierarchy.of(run.hierarchy)
    if levels.upper:
        check_size(run.panel.count, config.forecast.reconciling())
    panel = histories(run)
    saving = config.update.enabled and run.job != "backtest"
    if (rates := transference.lending_rates(run, schedule.published[0])) is not None:
        panel = remove_borrowed_demand(panel, rates, run.log)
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
            panel,
            levels,
            variants,
            schedule,
            config.forecast,
            run.log,
            found,
            config.signals,
            stored,
            saving,
        )


def reconciled(run: Run, track: TrackRecord) -> Dataset:
    """The bottom rows' names, `final` and `method`, at the published origins and the reviews."""
    schedule = track.schedule
    solves = []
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
    nodes = track.rows.assign(base="forecast", history="outcome")
    with run.progress.step("Reconciling"):
        return reconcile_bottom(
            nodes, track.nodes, track.levels, layout, run.config.forecast.reconciling(), run.log
        )


def read_overrides(run: Run, steps: int) -> Overrides | None:
    if not (table := run.read_if_given(run.config.overrides, "overrides", overrides_file.ROLES)):
        return None
    catalogue = run.panel.catalogue
    calendar = run.panel.shape.calendar
    items = catalogue.items
    labels = {"store": catalogue.stores, "item": items.index, "category": set(items["category"])}
    for frame in (catalogue.store_labels, catalogue.item_labels):
        labels = {name: set(frame[name].dropna()) for name in frame} | labels

    def steps_of(first: Array, last: Array) -> tuple[Array, Array]:
        return calendar.periods(first) - calendar.length, calendar.periods(last) - calendar.length

    return overrides_file.clean_overrides(
        table, labels, run.panel.columns, steps_of, steps, run.log
    )


def settled(run: Run, track: TrackRecord, bottom: Dataset, overrides: Overrides | None) -> Dataset:
    schedule = track.schedule
    catalogue = run.panel.catalogue
    moves = None
    if run.panel.shape.has_listing:
        moves = planned_range_changes(
            transference.fitted(run), histories(run), schedule.steps[-1], run.log
        )
    rows = settle(track, bottom, moves, run.config.forecast.guard)
    if overrides is None:
        return rows
    names = list(overrides.labels)
    points = schedule.points(schedule.origins[-1])

    def labels(batch: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: catalogue.label(name, batch) for name in names}, batch.index)

    run.summary.append(f"Overrides: {len(overrides.rows):,} hold.")
    return with_override_part(apply_overrides(rows, overrides, labels, points), points)


def with_final(run: Run, track: TrackRecord, bottom: Dataset) -> Dataset:
    """The track's rows with `final` and `method`, for every node. From settled rows, also `beside`,
    as `forecasts_table` reads it."""
    # An override at any level can only hold if the levels add up.
    own_base = run.config.forecast.reconcile == "none" and "unadjusted" not in bottom.columns
    found = ["final", "method"]
    if "average" in bottom.columns:
        bottom = _with_beside(bottom, track.schedule.published_points)
        found = [*found, "beside"]
    bottom = bottom.select(*NODE_COLUMNS, "model", *found)
    nodes = track.rows.assign(base="forecast")
    final = (
        _own_forecasts(run, nodes, bottom, track)
        if own_base
        else sum_up(bottom, track.levels, run.log)
    )
    return track.rows.join(final.select("key", "model", *found), ["key", "model"]).checkpoint()


def _with_beside(settled: Dataset, points: Array) -> Dataset:
    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        final = stack(rows["final"])
        change = (stack(rows.get("unadjusted", rows["final"])) - final)[:, points]
        return rows.assign(beside=unstack(np.c_[change, rows["average"]]))

    rows = settled.drop("parts")
    return rows.map(work, {**rows.fields, "beside": "array<double>"})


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
