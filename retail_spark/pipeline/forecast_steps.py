"""Steps that the forecast, backtest and inventory jobs share."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array
from retail_spark.assortment.plan_stage import apply_moves, planned_moves
from retail_spark.demand.stage import corrected_panel
from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import stack, unstack
from retail_spark.errors import some
from retail_spark.forecast.base.brief import Variant
from retail_spark.forecast.base.stage import track_forecasts
from retail_spark.forecast.models.registry import AUTO
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord, forecasts_of
from retail_spark.hierarchy.levels import NODE_SCHEMA, Levels
from retail_spark.hierarchy.stage import NodeArrays, check_size, reconcile_bottom, sum_up
from retail_spark.inputs.trends import place_signals, region_column
from retail_spark.panel.panel import SalesPanel
from retail_spark.pipeline import assortment
from retail_spark.pipeline.run import Run, once
from retail_spark.series.signals import Signals, align


@once("Correcting for stock-outs")
def _corrected(run: Run) -> SalesPanel:
    return corrected_panel(run.panel, run.log)


def demand_panel(run: Run) -> SalesPanel:
    """What forecasts learn from: demand where stock data exists, and otherwise sales."""
    return _corrected(run) if run.panel.shape.has_stock else run.panel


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


def make_track(run: Run, variants: Sequence[Variant], schedule: Schedule) -> TrackRecord:
    config, levels = run.config, Levels.of(run.hierarchy)
    if levels.upper:
        check_size(run.panel.count, config.forecast.reconciling())
    panel = demand_panel(run)
    found = (
        signals(run) if config.signals and any("signals" in v.features for v in variants) else None
    )
    with run.progress.step("Forecasting"):
        return track_forecasts(
            panel, levels, variants, schedule, config.forecast, run.log, found, config.signals
        )


def finalise(run: Run, track: TrackRecord, with_plan: bool = False) -> Dataset:
    """The track's rows with `final` and `method`: reconciled, with planned range changes."""
    schedule, options = track.schedule, run.config.forecast.reconciling()
    places = schedule.published_at

    def published(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        base, active = forecasts_of(rows, schedule)[:, places], stack(rows["active"])[:, places] > 0
        return rows.assign(base=unstack(base), active=unstack(active), history=rows["outcome"])

    arrays = ", ".join(f"{name} array<double>" for name in ("base", "history", "errors"))
    nodes = track.frame.map(
        published, f"{NODE_SCHEMA}, model string, active array<boolean>, {arrays}"
    ).keep()
    layout = NodeArrays(
        horizon=schedule.horizon,
        known=[origin - schedule.start for origin in schedule.published],
        first_error=schedule.origins[0] - schedule.start,
        window=schedule.window,
        year=schedule.calendar.year,
    )
    with run.progress.step("Reconciling"):
        bottom = reconcile_bottom(nodes, track.nodes, track.levels, layout, options, run.log)
    if with_plan and run.panel.shape.has_listing:
        moves = planned_moves(assortment.fitted(run), run.panel, schedule.horizon, run.log)
        bottom = apply_moves(bottom, moves)
    own_base = options.method == "none"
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
