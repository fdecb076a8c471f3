"""Turn rows of a track record into orders and replays, on the driver or on an executor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from retail_spark.arrays import Array, known
from retail_spark.engine.schema import stack
from retail_spark.engine.task import Results, merge
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import forecasts_of, outcomes_of
from retail_spark.forecast.uncertainty.spread import Spread
from retail_spark.inventory.planner import Planner, Series
from retail_spark.inventory.simulate import Terms
from retail_spark.options.inventory import InventoryOptions
from retail_spark.problems import Notes

SUPPLY = ("on_hand", "on_order", "review", "lead_time", "case_pack", "min_order")
SUMS = [
    "periods",
    "demand",
    "lost_units",
    "net_lost_units",
    "stock",
    "cycles",
    "cycles_served",
    "orders_placed",
    "safety_stock",
    "average_on_hand",
]
_SETTING = "model string, policy string, review int, lead_time int, chosen boolean"
_DOUBLES = ", ".join(f"{name} double" for name in SUMS)
SCHEMAS = {
    "orders": (
        "store string, item string, order_up_to double, safety_stock double, order double, "
        "forecast double, on_hand double, on_order double, review int, lead_time int"
    ),
    "replays": (
        "store string, item string, category string, own_review int, own_lead_time int, "
        f"{_SETTING}, {_DOUBLES}"
    ),
    "curves": f"target double, {_SETTING}, {_DOUBLES}",
}
NAMES = ["model", "policy", "review", "lead_time", "chosen"]


@dataclass(frozen=True)
class Setting:
    model: str
    policy: str
    review: int
    lead_time: int
    # Whether this is the setting that orders are placed by.
    chosen: bool
    # Whether items keep a review period and lead time of their own.
    own_terms: bool


@dataclass(frozen=True)
class Ordering:
    schedule: Schedule
    places: list[int]
    # By model, then by protection period.
    spreads: dict[str, dict[int, dict[int, Spread]]]
    settings: Sequence[Setting]
    options: InventoryOptions

    def work(self, batch: pd.DataFrame, notes: Notes) -> Results:
        batch = batch.reindex(columns=batch.columns.union(SUPPLY))
        return merge(
            result
            for setting in self.settings
            for result in self._plan(batch[batch["model"] == setting.model], setting)
        )

    def _plan(self, rows: pd.DataFrame, setting: Setting) -> Iterator[Results]:
        series = self._series(rows, setting)
        planner = Planner(
            series,
            self.schedule,
            self.places,
            self.spreads[setting.model],
            self.options,
            setting.policy,
        )
        levels, terms = planner.levels(), series.terms
        if setting.chosen:
            stock = rows[["on_hand", "on_order"]].astype(float).fillna(0)
            orders = planner.orders(levels, stock.sum(axis=1).to_numpy())
            frame = rows[["store", "item"]].assign(
                **orders, **stock, review=terms.review, lead_time=terms.lead_time
            )
            yield {"orders": frame[series.active[:, -1] | (orders["forecast"] > 0)]}
        if len(self.places) == 1:
            return
        names = {name: getattr(setting, name) for name in NAMES}
        sums = planner.replay(levels, _switching(rows) if "rate" in rows else None)
        frame = rows[["store", "item", "category"]].assign(
            **sums, **names, own_review=terms.review, own_lead_time=terms.lead_time
        )
        yield {"replays": frame[sums["periods"] > 0]}
        for service in self.options.curve:
            totals = pd.DataFrame(planner.replay(planner.levels(service))).sum().to_frame().T
            yield {"curves": totals.assign(target=service, **names)}

    def _series(self, rows: pd.DataFrame, setting: Setting) -> Series:
        def term(name: str, default: Any) -> Array:
            return known(rows[name].to_numpy(dtype=float), default)

        cycle = [np.full(len(rows), getattr(setting, name)) for name in ("review", "lead_time")]
        if setting.own_terms:
            cycle = [term("review", cycle[0]).astype(int), term("lead_time", cycle[1]).astype(int)]
        whole_units = (known(stack(rows["sold"])) % 1 == 0).all(axis=1)
        return Series(
            forecast=forecasts_of(rows, self.schedule),
            outcome=outcomes_of(rows, self.schedule),
            final=stack(rows["final"]),
            active=stack(rows["active"]) > 0,
            demand=stack(rows["outcome"]),
            errors=stack(rows["errors"]),
            terms=Terms(
                cycle[0], cycle[1], term("case_pack", whole_units * 1.0), term("min_order", 0.0)
            ),
        )


def _switching(rows: pd.DataFrame) -> sparse.csr_array:
    """Rates are kept within 0 and 1 here, whatever the method, so that units are conserved."""
    flows = (
        rows[["store", "to_item", "rate"]]
        .reset_index(drop=True)
        .explode(["to_item", "rate"])
        .dropna()
    )
    series = pd.MultiIndex.from_frame(rows[["store", "item"]])
    target = (
        series.get_indexer(pd.MultiIndex.from_frame(flows[["store", "to_item"]]))
        if len(flows)
        else []
    )
    rates, source = (
        np.maximum(flows["rate"].to_numpy(dtype=float), 0),
        flows.index.to_numpy(dtype=int),
    )
    rates = rates / np.maximum(np.bincount(source, rates, len(rows)), 1)[source]
    return sparse.csr_array((rates, (source, target)), shape=(len(rows), len(rows)))
