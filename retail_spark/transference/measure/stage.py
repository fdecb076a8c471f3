"""Measure walk-off in every community, and set it beside the model's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan, group_sum, safe_divide
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.sample import sample_whole
from retail_spark.engine.schema import fields, stack, unstack
from retail_spark.engine.task import Results, Task, merge, no_result
from retail_spark.errors import list_first
from retail_spark.panel.block import Block
from retail_spark.panel.panel import SalesPanel, to_block
from retail_spark.problems import Notes
from retail_spark.transference.measure.absences import measure_absences
from retail_spark.transference.model.fitted import Community, by_item
from retail_spark.transference.model.shelves import to_shelves

# Of one community's sample: series times periods, and the weeks of history.
MEASURED_CELLS = 300_000
MEASURED_WEEKS = 104
_SCHEMAS = {
    "measured": (
        "community string, source string, events long, stores long, transfer double, "
        "error double, low double, high double, rivals double"
    ),
    "missed": "community string, source string, store string, item string, missed double",
}
_TRADE = "store string, trade array<double>"
TOO_FEW = "too few events"
AGREES = "agrees"
DISAGREES = "disagrees"


def measure_all(
    series: Dataset,
    panel: SalesPanel,
    communities: Mapping[str, Community],
    coverage: float,
    log: Log,
) -> Tables:
    """`series` have their `community`."""
    shape = panel.shape
    calendar = panel.shape.calendar
    periods = min(calendar.weeks(MEASURED_WEEKS, least=24), calendar.length)
    sample = sample_whole(series, ["community"], "store", MEASURED_CELLS // periods)

    def one(name: str, rows: pd.DataFrame) -> Results:
        block = to_block(rows, shape)
        shelves = to_shelves(block, communities[name].items, periods, by_week=False)
        trade = _other_trade(block, stack(rows["trade"], 2, calendar.length))[:, -periods:]
        found = measure_absences(
            shelves, trade, calendar.weeks(8, least=2), calendar.weeks(13, least=6)
        )
        sizes = safe_divide(shelves.units.sum(1), shelves.available.sum(1), 0)
        rivals = 1 - safe_divide(sizes, sizes.sum(1, keepdims=True), 1)
        rows = [
            (name, m.source, m.events, m.stores, m.transfer, m.error, *m.interval(coverage), share)
            for m in found
            for share in [float(safe_divide((rivals * m.missed).sum(), m.missed.sum()))]
        ]
        missed = (
            by_item(shelves.stores, shelves.items, m.missed > 0, missed=m.missed).assign(
                community=name, source=m.source
            )
            for m in found
        )
        measured = pd.DataFrame(rows, columns=list(fields(_SCHEMAS["measured"])))
        return merge([{"measured": measured}, *({"missed": each} for each in missed)])

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        groups = batch.groupby("community")
        return merge(one(name, rows) for name, rows in groups if len(communities[name].items) > 1)

    task = Task("measured_walkoff", ["community"], work, _SCHEMAS, ["store", "item"], no_result)
    cells = min(panel.cells, MEASURED_CELLS * len(communities))
    return run_batched(sample.join(_store_trade(panel, log), ["store"]), task, log, 4 * cells)


def _sold_and_usual(block: Block) -> Array:
    """series x 2 x period."""
    sales = block.sales()
    stocked = ~np.isnan(sales) * fill_nan(block.in_stock, 1.0)
    rate = safe_divide(fill_nan(sales).sum(1), stocked.sum(1), 0)[:, None]
    return np.stack([fill_nan(sales), rate * stocked], axis=1)


def _store_trade(panel: SalesPanel, log: Log) -> Dataset:
    shape = panel.shape

    def by_store(stores: pd.Series, values: Array) -> pd.DataFrame:
        group, names = pd.factorize(stores)
        sums = group_sum(values.reshape(len(group), -1), group)
        return pd.DataFrame({"store": names, "trade": unstack(sums)})

    def own(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        return by_store(rows["store"], _sold_and_usual(to_block(rows, shape)))

    def work(rows: pd.DataFrame, notes: Notes) -> Results:
        return {"trade": by_store(rows["store"], stack(rows["trade"]))}

    task = Task("measured_walkoff", ["store"], work, {"trade": _TRADE})
    return run_batched(panel.series.map(own, _TRADE), task, log)["trade"]


def _other_trade(block: Block, totals: Array) -> Array:
    """store x period: the log of what the rest of the store sold, over its usual amount."""
    _, first, store = np.unique(block.store, return_index=True, return_inverse=True)
    sold, usual = np.round(totals[first] - group_sum(_sold_and_usual(block), store), 6).swapaxes(
        0, 1
    )
    return np.asarray(np.log(np.clip(safe_divide(sold, usual, 1.0), 0.2, 5)))


def measured_table(measured: Tables, walkoff: Dataset, log: Log) -> Dataset:
    """`predicted` is for the very items and stores that were absent. Where one is no longer
    listed, the item's other stores stand in, and failing those its community."""
    names = "walkoff", "walkoff_low", "walkoff_high"
    rivalled = walkoff.where("walkoff < 1")

    def means(prefix: str, *keys: str) -> Dataset:
        each = {f"{prefix}{n}": sql_divide(f"sum({n} * units)", "sum(units)") for n in names}
        return rivalled.group(*keys, **each)

    rows = measured["missed"].join(means("own_", "store", "item"), ["store", "item"], "left")
    rows = rows.join(means("item_", "item"), ["item"], "left")
    rows = rows.join(means("all_", "community"), ["community"], "left")
    model = {
        name.replace("walkoff", "predicted"): sql_divide(
            f"sum(missed * coalesce(own_{name}, item_{name}, all_{name}, 1))", "sum(missed)"
        )
        for name in names
    }
    keys = ["community", "source"]
    apart = "low > predicted_high or high < predicted_low"
    table = measured["measured"].join(rows.group(*keys, **model), keys, "left")
    table = table.select(
        *keys,
        "events",
        walkoff="1 - transfer",
        walkoff_low="low",
        walkoff_high="high",
        predicted="predicted",
        stores="stores",
        verdict=f"case when transfer is null then '{TOO_FEW}' when {apart} then '{DISAGREES}' "
        f"else '{AGREES}' end",
    ).checkpoint()
    _tell(table.select("community", "verdict").collect(), log)
    return table


def _tell(verdicts: pd.DataFrame, notes: Notes) -> None:
    def with_verdict(*wanted: str) -> set[str]:
        return set(verdicts.loc[verdicts["verdict"].isin(wanted), "community"])

    if apart := sorted(with_verdict(DISAGREES)):
        message = "Measured and predicted walk-off disagree beyond their intervals. Check both"
        notes.warn("measured_walkoff", list_first(apart), f"{message} before delisting here.")
    if untold := sorted(with_verdict(TOO_FEW) - with_verdict(AGREES, DISAGREES)):
        notes.info("measured_walkoff", list_first(untold), "Too few events to measure walk-off.")
