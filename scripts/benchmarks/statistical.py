"""ETS and ARIMA over M5's monthly series, beside statsforecast's own Spark backend."""

import argparse
import os
from functools import partial

import pandas as pd
from common import OUT, Results, shared, show, spark, timed
from pyspark.sql import functions as F

HORIZON = 3
COALESCE_PARTITIONS = "spark.sql.adaptive.coalescePartitions.enabled"


def run_ours(path: str, model: str) -> None:
    forecast = {"horizon": HORIZON, "model": model, "quantiles": []}
    settings = {"sales.path": path, "hierarchy": [], "forecast": forecast}
    Results("forecast", "statistical", None, settings)


def run_statsforecast(path: str, model: str) -> None:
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
    spark().conf.set(COALESCE_PARTITIONS, "false")
    forecasts = forecaster.forecast(df=rows, h=HORIZON)
    forecasts.write.mode("overwrite").parquet(str(OUT / "statsforecast"))
    spark().conf.unset(COALESCE_PARTITIONS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=["ets", "sarima"], default=["ets", "sarima"])
    parser.add_argument("--every", type=int, default=1, help="take one item in this many")
    args = parser.parse_args()
    # statsforecast's workers would warn about every short series.
    os.environ["PYTHONWARNINGS"] = "ignore"
    names = {"store_id": "store", "item_id": "item", "sales": "units"}
    sales = pd.read_parquet(shared("data/m5/monthly_all.parquet")).rename(columns=names)
    sales = sales[["date", *names.values()]]
    sales = sales[sales["item"].isin(sales["item"].unique()[:: args.every])]
    # Both get each series from its first sale, which is what the product would fit anyway.
    sold_so_far = sales.sort_values("date").groupby(["store", "item"])["units"].cumsum()
    sales = sales[sold_so_far.sort_index() > 0]
    OUT.mkdir(parents=True, exist_ok=True)
    path = str(OUT / "m5-series.parquet")
    sales.to_parquet(path, index=False)
    # Both warm up, so that the first does not pay for starting the JVM and the workers.
    few = str(OUT / "m5-few.parquet")
    sales[sales["item"] == sales["item"].iloc[0]].to_parquet(few)
    for entrant in (run_ours, run_statsforecast):
        entrant(few, "ets")
    table = {}
    for model in args.models:
        _, ours = timed(partial(run_ours, path, model))
        _, theirs = timed(partial(run_statsforecast, path, model))
        table[model] = {"ours, s": ours, "statsforecast, s": theirs, "ratio": theirs / ours}
        show(f"{sales.groupby(['store', 'item']).ngroups:,} series", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
