"""Find the regions' shares by a search on the driver, and make the tables that follow from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.engine.dataset import Dataset, Tables, sql_divide, sums
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.gravity import huff, tables
from retail_spark.gravity.regions import Forecaster, RegionHierarchy, evaluate, fill_new_regions
from retail_spark.options.gravity import GravityOptions
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes


@dataclass(frozen=True)
class History:
    calendar: Calendar
    # Shape (region, period), all NaN for a region with no history; or (1, period) for totals.
    values: Array

    @property
    def has_sales(self) -> Array:
        """A mask of the rows that have any history."""
        return np.asarray(~np.isnan(self.values).all(axis=1))


def count_places(pois: Dataset) -> pd.DataFrame:
    """From rows of region, type and count to each region's `pois` and Shannon `diversity`."""
    by_type = pois.group("region", "type", places="sum(`count`)").where("places > 0")
    shares = by_type.assign(share="places / sum(places) over (partition by region)")
    by_region = shares.group("region", pois="sum(places)", diversity="sum(-share * ln(share))")
    return by_region.collect_within(limits.LOOKUP_ROWS, "gravity.pois")


def find_shares(
    regions: pd.DataFrame, distance: Array, radius: Array, options: GravityOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `GRAVITY_SHARES` and of `GRAVITY_PARAMETERS`.

    `distance` has shape (region, region) and `radius` (region,), in the order of `regions`.
    """
    limits.GRID_POINTS.check(math.prod(len(values) for _, values in options.grid), "gravity.grid")
    index = regions["activity_index"].to_numpy(dtype=float)
    territory = huff.Territory(
        population=regions["population"].to_numpy(dtype=float),
        count=huff.scale_one_to_ten(regions["pois"].to_numpy(dtype=float)),
        diversity=huff.scale_one_to_ten(regions["diversity"].to_numpy(dtype=float)),
        distance=distance,
        radius=radius,
    )
    best = huff.grid_search(territory, index, options.grid, keep=options.near_best)
    if options.method == "averaged":
        exponents = np.full((len(regions), 3), np.nan)
        shoppers = best.shoppers.mean(0)
    elif options.method == "per_region":
        exponents, shoppers = huff.fit_per_region(territory, index, best.points[0])
    else:
        exponents = np.tile(best.points[0, :3], (len(regions), 1))
        shoppers = best.shoppers[0]
    intercept, slope = huff.regress_index(shoppers, index)
    near_best_shares = np.r_[best.shoppers, shoppers[None]] / territory.population.sum()
    shares = regions.assign(
        share=shoppers / shoppers.sum(),
        share_low=near_best_shares.min(0),
        share_high=near_best_shares.max(0),
        shoppers=shoppers,
        fitted_index=intercept + slope * shoppers,
        alpha=exponents[:, 0],
        beta=exponents[:, 1],
        gamma=exponents[:, 2],
    )
    return shares, _parameter_rows(best, index)


def _parameter_rows(best: huff.BestPoints, index: Array) -> pd.DataFrame:
    """Each point with its own regression of the (region,) `index` on its shoppers."""
    lines = np.array([huff.regress_index(shoppers, index) for shoppers in best.shoppers])
    points = pd.DataFrame(best.points, columns=["alpha", "beta", "gamma", "t"])
    return points.assign(
        correlation=best.correlation,
        intercept=lines[:, 0],
        slope=lines[:, 1],
        rank=range(1, len(points) + 1),
    )


def region_tables(engine: Engine, shares: pd.DataFrame, parameters: pd.DataFrame) -> Tables:
    return {
        "gravity_shares": engine.rows(shares, tables.GRAVITY_SHARES),
        "gravity_parameters": engine.rows(parameters, tables.GRAVITY_PARAMETERS),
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
    """The table `GRAVITY_FORECASTS`. With no history at all, it has one period and no date."""
    days = _future_days(totals, sales, options.horizon)
    total = None
    if options.total is not None:
        total = np.full(len(days), options.total)
    elif totals:
        total = forecaster(totals.calendar)(totals.values)[0]

    from_history = np.full((len(shares), len(days)), np.nan)
    # With a total to split and history everywhere, that history serves only to judge the split.
    if sales and (total is None or not sales.has_sales.all()):
        from_history[sales.has_sales] = forecaster(sales.calendar)(sales.values[sales.has_sales])
        if total is not None and (np.nansum(from_history, 0) > total).any():
            message = "Regions with history alone pass the total, which leaves new ones nothing."
            notes.warn("gravity", "total", message)

    hierarchy = RegionHierarchy.from_regions(shares)
    by_region = fill_new_regions(from_history, shares["share"].to_numpy(), total)
    by_node = hierarchy.structure.add_up(by_region)
    region_sources = ["gravity" if new else "history" for new in np.isnan(from_history[:, 0])]
    sources = [None] * hierarchy.structure.upper + region_sources
    rows = pd.concat(
        hierarchy.nodes.assign(date=float(day), forecast=by_node[:, step], source=sources)
        for step, day in enumerate(days)
    )
    return engine.rows(rows, tables.GRAVITY_FORECASTS)


def _future_days(totals: History | None, sales: History | None, horizon: int) -> Array:
    """The dates to forecast, as days since 1970; a single NaN if there is no history."""
    calendars = [history.calendar for history in (totals, sales) if history]
    if not calendars:
        return np.array([np.nan])
    if len({calendar.date(calendar.length) for calendar in calendars}) > 1:
        raise InputError("gravity.totals and gravity.sales must end in the same period.")
    return calendars[0].days(calendars[0].length + np.arange(horizon))


def evaluation_tables(
    engine: Engine, shares: pd.DataFrame, sales: History, forecaster: Forecaster, horizon: int
) -> Tables:
    """`GRAVITY_ERRORS` and `GRAVITY_ACCURACY`, over the regions that have a history."""
    scores = evaluate(
        shares[sales.has_sales],
        sales.values[sales.has_sales],
        forecaster,
        horizon=horizon,
        year=sales.calendar.year,
    )
    by_node = engine.rows(scores, tables.GRAVITY_ERRORS)
    by_level = by_node.group(
        "level",
        "method",
        mase="avg(mase)",
        rmse="avg(rmse)",
        **sums("share_error"),
        bias=sql_divide("sum(forecast - actual)", "sum(actual)"),
    )
    return {
        "gravity_errors": by_node,
        "gravity_accuracy": by_level.select(*tables.GRAVITY_ACCURACY),
    }
