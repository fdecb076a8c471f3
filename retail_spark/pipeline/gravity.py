"""The job `gravity`."""

from collections.abc import Callable

import pandas as pd

from retail_spark.arrays import Array
from retail_spark.config import Gravity
from retail_spark.engine.dataset import Tables
from retail_spark.errors import InputError
from retail_spark.forecast.base.rolling import forecast_once
from retail_spark.forecast.models.model import Settings
from retail_spark.gravity import stage as gravity_stage
from retail_spark.gravity.aggregation import forecast_sums
from retail_spark.gravity.regions import Forecaster
from retail_spark.gravity.stage import History
from retail_spark.inputs import territory
from retail_spark.panel.calendar import Calendar
from retail_spark.pipeline.run import Run
from retail_spark.series.view import plain_view


def gravity(run: Run) -> Tables:
    options = run.config.gravity
    if options is None:
        raise InputError(
            "The job gravity needs the keys 'gravity.regions.path' and 'gravity.pois.path'."
        )
    with run.progress.step("Reading inputs"):
        regions, distance, radius = read_territory(run, options)
        totals, sales = read_histories(run, options, regions)
    with run.progress.step("Searching the grid"):
        shares, parameters = gravity_stage.find_shares(regions, distance, radius, options)
    best = parameters.iloc[0]
    point = ", ".join(f"{name} {best[name]:g}" for name in ("alpha", "beta", "gamma", "t"))
    run.summary.append(
        f"Gravity: {len(shares):,} regions; best at {point}, correlation {best['correlation']:.4f}."
    )
    tables = gravity_stage.region_tables(run.engine, shares, parameters)
    if not (totals or sales or options.total is not None):
        run.skip("regional forecasts", "none of gravity.total, totals and sales is given.")
        return tables
    with run.progress.step("Forecasting regions"):
        forecaster = _forecaster(options)
        tables["gravity_forecasts"] = gravity_stage.forecast_table(
            run.engine,
            shares=shares,
            totals=totals,
            sales=sales,
            forecaster=forecaster,
            options=options,
            notes=run.log,
        )
        if sales and sales.calendar.length > options.horizon + 1:
            tables |= gravity_stage.evaluation_tables(
                run.engine,
                shares=shares,
                sales=sales,
                forecaster=forecaster(sales.calendar),
                horizon=options.horizon,
            )
            rows = (
                tables["gravity_accuracy"]
                .where("level = 'region'")
                .order_by("share_error")
                .records()
            )
            scores = ", ".join(f"{row['method']} {row['share_error'] or 0:.3f}" for row in rows)
            run.summary.append(f"Summed error in regional shares, on held-out sales: {scores}.")
    return tables


def read_territory(run: Run, options: Gravity) -> tuple[pd.DataFrame, Array, Array]:
    table = run.read(options.regions, "gravity.regions", territory.REGION_ROLES)
    pois = run.read(options.pois, "gravity.pois", territory.POI_ROLES)
    times = run.read_if_given(options.travel_times, "gravity.travel_times", territory.TIME_ROLES)
    regions = territory.clean_regions(table, times is None, run.log)
    places = gravity_stage.count_places(territory.clean_pois(pois, run.log))
    regions = territory.add_poi_counts(regions, places, pois.label, run.log)
    if times:
        return regions, *territory.travel_times(times, regions, run.log)
    return regions, *territory.distances(regions, table.label, run.log)


def read_histories(
    run: Run, options: Gravity, regions: pd.DataFrame
) -> tuple[History | None, History | None]:
    totals = run.read_if_given(options.totals, "gravity.totals", territory.SALES_ROLES)
    sales = run.read_if_given(options.sales, "gravity.sales", territory.SALES_ROLES)
    return (
        History(*territory.clean_history(totals, None, run.log)) if totals else None,
        History(*territory.clean_history(sales, regions, run.log)) if sales else None,
    )


def _forecaster(options: Gravity) -> Callable[[Calendar], Forecaster]:
    def predict(history: Array, calendar: Calendar, horizon: int) -> Array:
        return forecast_once(plain_view(history, calendar, horizon), options.model, Settings())

    def on(calendar: Calendar) -> Forecaster:
        return lambda history: forecast_sums(
            predict, history, calendar, horizon=options.horizon, size=options.aggregate
        )

    return on
