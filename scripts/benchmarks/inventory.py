"""The service that the replay achieves against its target, and what heeding shelf life saves."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from common import OUT, configure, engine, shared, show

from retail_spark.engine.schema import stack
from retail_spark.forecast.record.track_record import error_history_of
from retail_spark.forecast.uncertainty.error_model import fit_error_models
from retail_spark.inventory.constants import NEVER_EXPIRES
from retail_spark.inventory.planner import Planner
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms
from retail_spark.pipeline import inventory
from retail_spark.pipeline.run import Run

DATA = {"breakfast-at-the-frat": "frat", "m5-all": "m5", "fresh-city": "fresh"}
SHELF_LIFE = 3
SAMPLE_SERIES = 5_000


def start_run(conf: str, changes: dict[str, Any]) -> Run:
    shared(f"data/{DATA[conf]}")
    config = configure("inventory", conf, {"inventory.curve": [], **changes})
    return Run(engine(), config, "inventory")


def service(conf: str) -> None:
    """Forecast once, then calibrate and replay for each target."""
    run = start_run(conf, {})
    adjusted = inventory.forecast_for_orders(run)
    table = {}
    for target in (0.9, 0.95, 0.99):
        options = run.config.inventory.model_copy(update={"service": target})
        run.config = run.config.model_copy(update={"inventory": options})
        rows = (
            inventory.order_tables(run, adjusted, None)["inventory"].collect().query("cycles > 0")
        )
        cycle_demand = rows["demand"] / rows["cycles"]
        is_slow = cycle_demand < cycle_demand.median()
        groups = {"all": rows, "slower half": rows[is_slow], "faster half": rows[~is_slow]}
        table[target] = {
            name: np.average(group["cycle_service"], weights=group["cycles"])
            for name, group in groups.items()
        }
    show(f"{conf}: cycle service by target", pd.DataFrame(table).T)


@dataclass(frozen=True)
class IgnoringShelfLife(Rule):
    """Orders as if nothing expired. What has expired is still missing from the stock it sees."""

    def decide(self, review: Review, stock: Stock) -> Decision:
        lasting = stock.copy()
        lasting.terms = replace(stock.terms, shelf_life=np.full(len(stock.gone), NEVER_EXPIRES))
        return super().decide(review, lasting)


def shelf_life() -> None:
    """Replay a sample of series with and without regard to shelf life, both uncalibrated."""
    OUT.mkdir(parents=True, exist_ok=True)
    terms_path = str(OUT / "shelf-life.parquet")
    items = pd.read_parquet(shared("data/fresh/city.parquet"), columns=["item"]).drop_duplicates()
    items.assign(shelf_life=SHELF_LIFE).to_parquet(terms_path)
    run = start_run("fresh-city", {"inventory.terms.path": terms_path})
    adjusted = inventory.forecast_for_orders(run)
    bottom = adjusted.track.bottom()
    forecasts = adjusted.rows.select("key", "forecast")
    rows = bottom.sampled(bottom.rows.join(forecasts, ["key"]), SAMPLE_SERIES).collect()
    history = error_history_of(rows, bottom.schedule)
    planner = Planner(
        history=history,
        forecast=stack(rows["forecast"]),
        active=stack(rows["active"]) > 0,
        demand=stack(rows["cleaned_demand"]),
        errors=stack(rows["errors"]),
        terms=Terms.of(len(rows), run.config.inventory, shelf_life=SHELF_LIFE),
        error_models=fit_error_models(history, bottom.schedule.reviews),
    )
    rules = {
        "heeded": Rule("quantile", "cycle_service"),
        "ignored": IgnoringShelfLife("quantile", "cycle_service"),
    }
    shares = {}
    for name, replay in zip(rules, planner.replay(list(rules.values())), strict=True):
        totals = pd.DataFrame(replay.totals()).sum()
        shares[name] = totals[["wasted_units", "lost_units"]] / totals["demand"]
    table = pd.DataFrame(shares).T
    title = f"fresh-city with a shelf life of {SHELF_LIFE} days, over demand"
    show(title, table.assign(both=table.sum(axis=1)))


def main() -> None:
    parts = [*DATA, "shelf-life"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    for part in parser.parse_args().part:
        if part == "shelf-life":
            shelf_life()
        else:
            service(part)


if __name__ == "__main__":
    main()
