"""ETS and ARIMA over M5's monthly series, beside statsforecast's own Spark backend."""

import argparse
import os
from functools import partial

import pandas as pd
from common import OUT, Results, shared, show, spark, timed
from pyspark.sql import functions as F

HORIZON = 3


def product(path: str, model: str) -> None:
    forecast = {"horizon": HORIZON, "model": model, "quantiles": []}
    settings = {"sales.path": path, "hierarchy": [], "forecast": forecast}
    Results("forecast", "statistical", None, settings)


def peer(path: str, model: str) -> None:
    from statsforecast import StatsForecast, models

    chosen = {"ets": models.AutoETS, "sarima": models.AutoARIMA}[model](season_length=12)
    rows = (
        spark()
        .read.parquet(path)
        .select(
            F.concat_ws("/", "store", "item").alias("unique_id"),
            F.col("date").cast("timestamp").alias("ds"),
            F.col("units").cast("double").alias("y"),
        )
    )
    forecaster = StatsForecast([chosen], freq="MS", fallback_model=models.Naive())
    # Left alone, Spark would merge its small shuffle into one task, and it would use one core.
    spark().conf.set(merging := "spark.sql.adaptive.coalescePartitions.enabled", "false")
    forecaster.forecast(df=rows, h=HORIZON).write.mode("overwrite").parquet(
        str(OUT / "statsforecast")
    )
    spark().conf.unset(merging)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=["ets", "sarima"], default=["ets", "sarima"])
    parser.add_argument("--every", type=int, default=1, help="take one item in this many")
    args = parser.parse_args()
    # statsforecast's workers would warn about every short series.
    os.environ["PYTHONWARNINGS"] = "ignore"
    names = {"store_id": "store", "item_id": "item", "sales": "units"}
    sales = pd.read_parquet(shared("data/m5/monthly_all.parquet")).rename(columns=names)[
        ["date", *names.values()]
    ]
    sales = sales[sales["item"].isin(sales["item"].unique()[:: args.every])]
    # Both get each series from its first sale, which is what the product would fit anyway.
    sales = sales[
        sales.sort_values("date").groupby(["store", "item"])["units"].cumsum().sort_index() > 0
    ]
    OUT.mkdir(parents=True, exist_ok=True)
    sales.to_parquet(path := str(OUT / "m5-series.parquet"), index=False)
    # Both warm up, so that the first does not pay for starting the JVM and the workers.
    sales[sales["item"] == sales["item"].iloc[0]].to_parquet(few := str(OUT / "m5-few.parquet"))
    for entrant in (product, peer):
        entrant(few, "ets")
    table = {}
    for model in args.models:
        ours, theirs = (timed(partial(entrant, path, model))[1] for entrant in (product, peer))
        table[model] = {"ours, s": ours, "statsforecast, s": theirs, "ratio": theirs / ours}
        show(f"{sales.groupby(['store', 'item']).ngroups:,} series", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
