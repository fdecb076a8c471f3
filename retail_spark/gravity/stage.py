"""Shares of regions by gravity, searched on the driver, and the tables that follow from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, sums
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import fields
from retail_spark.errors import InputError
from retail_spark.gravity import huff
from retail_spark.gravity.regions import Forecaster, Tree, evaluate, expand
from retail_spark.options.gravity import GravityOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes

_SHARES = (
    "region string, share double, share_low double, share_high double, zone string, lat double, "
    "lon double, population double, pois double, diversity double, shoppers double, "
    "fitted_index double, alpha double, beta double, gamma double"
)
_PARAMETERS = (
    "rank int, alpha double, beta double, gamma double, t double, correlation double, "
    "intercept double, slope double"
)


@dataclass(frozen=True)
class History:
    calendar: Calendar
    # One row per region, all NaN for one with no history; or a single row of totals.
    values: Array


def count_places(pois: Dataset) -> pd.DataFrame:
    """From rows of region, type and count to each region's `pois` and Shannon `diversity`."""
    by_type = pois.group("region", "type", places="sum(`count`)").where("places > 0")
    shares = by_type.assign(share="places / sum(places) over (partition by region)")
    found = shares.group("region", pois="sum(places)", diversity="sum(-share * ln(share))")
    return found.collect_within(limits.LOOKUP_ROWS, "gravity.pois")


def find_shares(
    regions: pd.DataFrame, distance: Array, radius: Array, options: GravityOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`regions` with their shares, and the near-best parameters."""
    limits.GRID_POINTS.check(math.prod(len(values) for _, values in options.grid), "gravity.grid")
    population, index = (
        regions[name].to_numpy(dtype=float) for name in ("population", "activity_index")
    )
    scaled = (
        huff.one_to_ten(regions[name].to_numpy(dtype=float)) for name in ("pois", "diversity")
    )
    territory = huff.Territory(population, next(scaled), next(scaled), distance, radius)
    search = huff.grid_search(territory, index, options.grid, options.near_best)
    own = np.tile(search.points[0, :3], (len(regions), 1))
    shoppers = search.shoppers[0]
    if options.method == "averaged":
        own = own * np.nan
        shoppers = search.shoppers.mean(0)
    elif options.method == "per_region":
        own, shoppers = huff.fit_per_region(territory, index, search.points[0])
    intercept, slope = huff.index_line(shoppers, index)
    near = np.r_[search.shoppers, shoppers[None]] / population.sum()
    shares = regions.assign(
        share=shoppers / shoppers.sum(),
        share_low=near.min(0),
        share_high=near.max(0),
        shoppers=shoppers,
        fitted_index=intercept + slope * shoppers,
        **dict(zip(("alpha", "beta", "gamma"), own.T, strict=True)),
    )
    lines = [huff.index_line(each, index) for each in search.shoppers]
    parameters = pd.DataFrame(
        np.c_[search.points, search.correlation, lines], columns=list(fields(_PARAMETERS))[1:]
    )
    return shares, parameters.assign(rank=range(1, len(parameters) + 1))


def region_tables(engine: Engine, shares: pd.DataFrame, parameters: pd.DataFrame) -> Tables:
    return {
        "gravity_shares": engine.rows(shares, _SHARES),
        "gravity_parameters": engine.rows(parameters, _PARAMETERS),
    }


def forecast_table(
    engine: Engine,
    shares: pd.DataFrame,
    totals: History | None,
    sales: History | None,
    forecaster: Callable[[Calendar], Forecaster],
    options: GravityOptions,
    notes: Notes,
) -> Dataset:
    dated = totals or sales
    if (
        totals
        and sales
        and totals.calendar.date(totals.calendar.length)
        != sales.calendar.date(sales.calendar.length)
    ):
        raise InputError("gravity.totals and gravity.sales must end in the same period.")
    horizon = options.horizon if dated else 1
    total = None if options.total is None else np.full(horizon, options.total)
    if totals and total is None:
        total = forecaster(totals.calendar)(totals.values)[0]
    own = np.full((len(shares), horizon), np.nan)
    trading = ~np.isnan(sales.values).all(axis=1) if sales else np.zeros(len(shares), dtype=bool)
    # With a total to split and history everywhere, that history serves only to judge the split.
    if sales and (total is None or not trading.all()):
        own[trading] = forecaster(sales.calendar)(sales.values[trading])
        if total is not None and (np.nansum(own, 0) > total).any():
            notes.warn(
                "gravity",
                "total",
                "Regions with history alone pass the total, which leaves new ones nothing.",
            )
    tree = Tree.of(shares)
    values = tree.structure.add_up(expand(own, shares["share"].to_numpy(), total))
    source = [None] * tree.structure.upper + [
        "gravity" if new else "history" for new in np.isnan(own[:, 0])
    ]
    days = dated.calendar.days(dated.calendar.length + np.arange(horizon)) if dated else [np.nan]
    rows = pd.concat(
        tree.nodes.assign(date=float(day), forecast=values[:, step], source=source)
        for step, day in enumerate(days)
    )
    return engine.rows(rows, "level string, node string, date date, forecast double, source string")


def evaluation_tables(
    engine: Engine, shares: pd.DataFrame, sales: History, forecaster: Forecaster, horizon: int
) -> Tables:
    trading = ~np.isnan(sales.values).all(axis=1)
    scores = evaluate(
        shares[trading], sales.values[trading], forecaster, horizon, sales.calendar.year
    )
    schema = (
        "level string, node string, method string, mase double, rmse double, share_error double"
    )
    by_node = engine.rows(scores, schema)
    by_level = by_node.group(
        "level", "method", mase="avg(mase)", rmse="avg(rmse)", **sums("share_error")
    )
    return {"gravity_errors": by_node, "gravity_accuracy": by_level}
