"""Measure walk-off in every community, and set it beside the model's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, exactly_summable, fill_nan, group_sum, safe_divide
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.panel.block import Block
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference import constants, tables
from retail_spark.transference.measure.absences import Measurement, measure_absences
from retail_spark.transference.model.evidence import is_informative
from retail_spark.transference.model.fitted import item_rows
from retail_spark.transference.model.listings import to_listings
from retail_spark.transference.model.shelves import Shelves

# The most series times periods in one community's sample.
SAMPLE_CELLS = 300_000
# A measurement costs about as much as this many passes over its sample.
COST_IN_PASSES = 4
# A store's trade in a period is summed exactly up to a thousand times this many units.
TRADE_SCALE = 1e6

# The values of the column `verdict`.
TOO_FEW = "too few events"
AGREES = "agrees"
DISAGREES = "disagrees"

# The model's columns in `WALKOFF`, and their names beside a measurement.
_PREDICTED = {
    "walkoff": "predicted",
    "walkoff_low": "predicted_low",
    "walkoff_high": "predicted_high",
}


def measure_communities(
    series: Dataset,
    panel: SalesPanel,
    sizes: pd.Series,
    coverage: float,
    log: Log,
) -> Tables:
    """`MEASUREMENTS` and `MISSED_SALES`, from `series` that have a column `community`.

    `sizes` has the number of items in each community, by name.
    """
    shape = panel.shape
    calendar = shape.calendar
    periods = calendar.weeks(constants.MEASURED_WEEKS, least=constants.MEASURED_MIN_PERIODS)
    periods = min(periods, calendar.length)
    window = calendar.weeks(constants.ABSENCE_WEEKS, least=constants.ABSENCE_MIN_PERIODS)
    level_periods = calendar.weeks(
        constants.STORE_LEVEL_WEEKS, least=constants.STORE_LEVEL_MIN_PERIODS
    )

    def measure_batch(batch: pd.DataFrame, notes: Notes) -> Results:
        block = to_block(batch, shape)
        listings = to_listings(block, periods, by_week=False)
        own_trade = _sold_and_usual(block)[..., -periods:]
        results: list[Results] = []
        for name, own in batch.groupby("community").indices.items():
            community = listings.take(own)
            informative = community.take(is_informative(community))
            items = np.unique(informative.item)
            if len(items) < 2:
                continue
            shelves = informative.to_shelves(items)
            first_rows = own[np.unique(community.store_index, return_index=True)[1]]
            store_trade = stack(batch["trade"].iloc[first_rows], 2, calendar.length)[..., -periods:]
            rest = store_trade - group_sum(own_trade[own], community.store_index)
            other_trade = _log_ratio(rest[np.searchsorted(community.stores, shelves.stores)])
            measurements = measure_absences(shelves, other_trade, window, level_periods)
            results += _measurement_rows(name, shelves, measurements, coverage)
        return merge(results)

    task = Task(
        name="measured_walkoff",
        keys=["community"],
        work=measure_batch,
        schemas={"measured": tables.MEASUREMENTS, "missed": tables.MISSED_SALES},
        order=["store", "item"],
        fallback=no_result,
    )
    sample = series
    if (len(panel.catalogue.stores) - 1) * sizes.max() >= SAMPLE_CELLS // periods:
        sample = sample_whole(series, ["community"], "store", SAMPLE_CELLS // periods)
    sample = sample.join(_store_trade(panel, log), ["store"])
    cells = min(panel.cells, SAMPLE_CELLS * len(sizes))
    return run_batched(sample, task, log, COST_IN_PASSES * cells)


def _measurement_rows(
    community: str, shelves: Shelves, measurements: list[Measurement], coverage: float
) -> Iterator[Results]:
    summaries = []
    for found in measurements:
        low, high = found.walkoff_interval(coverage)
        summaries.append(
            {
                "community": community,
                "source": found.source,
                "events": found.events,
                "stores": found.stores,
                "transfer": found.transfer,
                "error": found.error,
                "low": low,
                "high": high,
                "rivals": found.rivals,
            }
        )
        missed = item_rows(shelves.stores, shelves.items, found.missed > 0, missed=found.missed)
        yield {"missed": missed.assign(community=community, source=found.source)}
    yield {"measured": pd.DataFrame(summaries)}


def _sold_and_usual(block: Block) -> Array:
    """Shape (series, 2, period): the units sold, and the mean rate times the time in stock."""
    sales = block.sales()
    in_stock = ~np.isnan(sales) * fill_nan(block.in_stock, 1.0)
    rate = safe_divide(fill_nan(sales).sum(1), in_stock.sum(1), 0)[:, None]
    trade = np.stack([fill_nan(sales), rate * in_stock], axis=1)
    # Exact sums do not depend on the batches, and leave 0 where a community is all that is sold.
    return exactly_summable(trade, scale=TRADE_SCALE)


def _store_trade(panel: SalesPanel, log: Log) -> Dataset:
    """The table `STORE_TRADE`. Each batch is summed where it lies, so that little is shuffled."""
    shape = panel.shape

    def sum_by_store(stores: pd.Series, values: Array) -> pd.DataFrame:
        """Add up values of shape (row, ...), given the store of each row."""
        group, names = pd.factorize(stores)
        sums = group_sum(values.reshape(len(group), -1), group)
        return pd.DataFrame({"store": names, "trade": unstack(sums)})

    def sum_batch(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return sum_by_store(rows["store"], _sold_and_usual(to_block(rows, shape)))

    def combine_batches(rows: pd.DataFrame, notes: Notes) -> Results:
        return {"trade": sum_by_store(rows["store"], stack(rows["trade"]))}

    task = Task(
        name="measured_walkoff",
        keys=["store"],
        work=combine_batches,
        schemas={"trade": tables.STORE_TRADE},
    )
    return run_batched(panel.series.map(sum_batch, tables.STORE_TRADE), task, log)["trade"]


def _log_ratio(rest: Array) -> Array:
    """Shape (store, period): the log of what the rest of the store sold, over its usual amount.

    `rest` has shape (store, 2, period), and holds those two.
    """
    ratio = safe_divide(rest[:, 0], rest[:, 1], 1.0)
    return np.asarray(np.log(np.clip(ratio, *constants.OTHER_TRADE_BOUNDS)))


def measured_walkoff_table(measured: Tables, walkoff: Dataset, log: Log) -> Dataset:
    """The table `MEASURED_WALKOFF`, from the result of `measure_communities` and `WALKOFF`."""
    keys = ["community", "source"]
    predicted = _predicted_walkoff(measured["missed"], walkoff)
    no_overlap = "low > predicted_high or high < predicted_low"
    compared = measured["measured"].join(predicted, keys, "left")
    compared = compared.assign(
        walkoff="1 - transfer",
        walkoff_low="low",
        walkoff_high="high",
        verdict=f"case when transfer is null then '{TOO_FEW}' "
        f"when {no_overlap} then '{DISAGREES}' else '{AGREES}' end",
    )
    table = compared.select(*tables.MEASURED_WALKOFF).checkpoint()
    _report_verdicts(table.select("community", "verdict").collect(), log)
    return table


def _predicted_walkoff(missed: Dataset, walkoff: Dataset) -> Dataset:
    """The model's walk-off for the very items and stores that were absent, by community and source.

    Where an item is no longer listed, its other stores stand in, and failing those its community.
    """
    in_units = {name: f"{name} + unit_walkoff - walkoff" for name in _PREDICTED}
    with_rivals = walkoff.where("walkoff < 1").select(
        "store", "item", "community", "units", **in_units
    )
    levels = {"own": ["store", "item"], "item": ["item"], "all": ["community"]}
    rows = missed
    for level, keys in levels.items():
        means = {
            f"{level}_{name}": sql_divide(f"sum({name} * units)", "sum(units)")
            for name in _PREDICTED
        }
        rows = rows.join(with_rivals.group(*keys, **means), keys, "left")
    weighted_means = {
        predicted: sql_divide(
            f"sum(missed * coalesce(own_{name}, item_{name}, all_{name}, 1))", "sum(missed)"
        )
        for name, predicted in _PREDICTED.items()
    }
    return rows.group("community", "source", **weighted_means)


def _report_verdicts(verdicts: pd.DataFrame, notes: Notes) -> None:
    def with_verdict(*wanted: str) -> set[str]:
        return set(verdicts.loc[verdicts["verdict"].isin(wanted), "community"])

    contradicted = sorted(with_verdict(DISAGREES))
    if contradicted:
        message = (
            "Measured and predicted walk-off disagree beyond their intervals. "
            "Check both before delisting here."
        )
        notes.warn("measured_walkoff", list_first(contradicted), message)
    unmeasured = sorted(with_verdict(TOO_FEW) - with_verdict(AGREES, DISAGREES))
    if unmeasured:
        message = "Too few events to measure walk-off."
        notes.info("measured_walkoff", list_first(unmeasured), message)
