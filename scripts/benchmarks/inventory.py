"""The service that the replay achieves against its target, and what heeding shelf life saves."""

import argparse
import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from common import OUT, configure, engine, shared, show

from retail_spark.engine.schema import stack
from retail_spark.forecast.uncertainty.error_model import fit_error_models
from retail_spark.forecast.uncertainty.quantile_stage import error_history_of
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import FOR_EVER, Terms
from retail_spark.pipeline import inventory
from retail_spark.pipeline.forecast import outlook_of
from retail_spark.pipeline.run import Run

DATA = {"breakfast-at-the-frat": "frat", "m5-all": "m5", "fresh-city": "fresh"}
SHELF_LIFE = 3


def start(conf: str, changes: dict[str, Any]) -> Run:
    shared(f"data/{DATA[conf]}")
    return Run(
        engine(), configure("inventory", conf, {"inventory.curve": [], **changes}), "inventory"
    )


def service(conf: str) -> None:
    run = start(conf, {})
    table = {}
    outlook = outlook_of(run, *inventory.track_for_orders(run))
    for target in (0.9, 0.95, 0.99):
        run.config = run.config.model_copy(
            update={"inventory": run.config.inventory.model_copy(update={"service": target})}
        )
        rows = inventory.order_tables(run, outlook, None)["inventory"].collect().query("cycles > 0")
        slow = rows["demand"] / rows["cycles"] < (rows["demand"] / rows["cycles"]).median()
        parts = {"all": rows, "slower half": rows[slow], "faster half": rows[~slow]}
        table[target] = {
            n: np.average(p["cycle_service"], weights=p["cycles"]) for n, p in parts.items()
        }
    show(f"{conf}: cycle service by target", pd.DataFrame(table).T)


@dataclass(frozen=True)
class Heedless(Rule):
    """Orders as if nothing spoilt. What has spoilt is still missing from the stock that it sees."""

    def decide(self, review: Review, stock: Stock) -> Decision:
        lasting = copy.copy(stock)
        lasting.terms = replace(stock.terms, shelf_life=np.full(len(stock.gone), FOR_EVER))
        return super().decide(review, lasting)


def shelf_life() -> None:
    """On a sample of series, with neither rule calibrated."""
    OUT.mkdir(parents=True, exist_ok=True)
    items = pd.read_parquet(shared("data/fresh/city.parquet"), columns=["item"]).drop_duplicates()
    items.assign(shelf_life=SHELF_LIFE).to_parquet(path := str(OUT / "shelf-life.parquet"))
    run = start("fresh-city", {"inventory.terms.path": path})
    outlook = outlook_of(run, *inventory.track_for_orders(run))
    options = run.config.inventory
    bottom = outlook.track.bottom()
    rows = bottom.sampled(
        bottom.rows.join(outlook.settled.select("key", "final"), ["key"]), 5_000
    ).collect()
    record = error_history_of(rows, bottom.schedule)
    terms = Terms.of(len(rows), options, shelf_life=SHELF_LIFE)
    arrays = (
        stack(rows["final"]),
        stack(rows["active"]) > 0,
        stack(rows["served"]),
        stack(rows["errors"]),
    )
    planner = Planner(record, *arrays, terms, fit_error_models(record, bottom.schedule.reviews))
    rules = {
        "heeded": Rule("quantile", "cycle_service"),
        "ignored": Heedless("quantile", "cycle_service"),
    }
    totals = (pd.DataFrame(each.totals()).sum() for each in planner.replay(list(rules.values())))
    table = pd.DataFrame(
        {
            n: t[["wasted_units", "lost_units"]] / t["demand"]
            for n, t in zip(rules, totals, strict=True)
        }
    ).T
    show(
        f"fresh-city with a shelf life of {SHELF_LIFE} days, over demand",
        table.assign(both=table.sum(axis=1)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--part", nargs="+", choices=[*DATA, "shelf-life"], default=[*DATA, "shelf-life"]
    )
    for part in parser.parse_args().part:
        shelf_life() if part == "shelf-life" else service(part)


if __name__ == "__main__":
    main()
