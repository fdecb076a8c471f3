"""Generate a chain of any size; time transference against two yardsticks, or the whole run."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import OUT, configure, show, spark, timed
from common_daily import generate_daily
from common_runs import start_logged_spark, whole_run
from common_tail import generate_dense, generate_tail
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.engine.runtime import Engine
from retail_spark.panel.attributes import parse_attributes
from retail_spark.pipeline.run import Run
from retail_spark.transference.fit.stage import fit_transference
from retail_spark.transference.model.loglog import similarity_scores

COMMUNITIES = 7
ITEMS = 12
WEEKS = 104


def items() -> pd.DataFrame:
    number = np.arange(COMMUNITIES * ITEMS)
    columns = {
        "item": number + 1000,
        "category": number // ITEMS,
        "brand": number % 4,
        "size": 250 * (1 + number % 3),
    }
    return pd.DataFrame(columns).astype(str)


def generate(stores: int, skew: int, folder: Path) -> None:
    """With `skew`, the first store carries that many copies of the range, as further categories."""

    def uniform(*keys: Column | str | int) -> Column:
        return (
            F.pmod(F.xxhash64(*(F.lit(k) if isinstance(k, int) else k for k in keys)), F.lit(10**6))
            / 10**6
        )

    count = COMMUNITIES * ITEMS
    shelves = (
        spark()
        .range((stores + skew - 1) * WEEKS)
        .selectExpr(f"id div {WEEKS} as unit", f"id % {WEEKS} as week")
    )
    copy = F.greatest(F.col("unit") - stores + 1, F.lit(0))
    rows = shelves.select(
        "week",
        F.when(copy > 0, 0).otherwise(F.col("unit")).alias("shop"),
        F.explode(F.sequence(copy * COMMUNITIES, (copy + 1) * COMMUNITIES - 1)).alias("group"),
    )

    def offer(place: Column) -> Column:
        key = "shop", F.col("group") * ITEMS + place
        cut = F.when(uniform(*key, "week") < 0.12, 0.75).otherwise(1.0)
        away = (uniform(*key, 1) < 0.05) & (F.abs(F.col("week") - uniform(*key, 2) * WEEKS) < 6)
        weight = F.when(away, 0).otherwise(
            (0.4 + uniform(key[1], 3)) * (0.7 + 0.6 * uniform(*key, 4)) * cut**-2.2
        )
        return F.struct(key[1].alias("number"), cut.alias("cut"), weight.alias("weight"))

    rows = rows.withColumn("offers", F.transform(F.sequence(F.lit(0), F.lit(ITEMS - 1)), offer))
    rows = rows.withColumn("crowd", F.aggregate("offers.weight", F.lit(0.0), lambda a, b: a + b))
    rows = rows.select("week", "shop", "crowd", F.inline("offers")).filter("weight > 0")
    mean = (
        (40 + 80 * uniform("shop", 5))
        * (1 + 0.15 * F.sin(F.col("week") * 0.1208))
        * F.col("weight")
        / F.sqrt("crowd")
    )
    rows.select(
        F.date_add(F.lit("2024-01-06").cast("date"), (7 * F.col("week")).cast("int")).alias("date"),
        F.concat(F.lit("S"), "shop").alias("store"),
        (F.col("number") + 1000).cast("string").alias("item"),
        F.greatest(F.round(mean + F.sqrt(mean) * F.randn(1)), F.lit(0.0)).alias("units"),
        F.round((2 + F.col("number") % 3) * F.col("cut"), 2).alias("price"),
    ).repartition(8, "store").write.mode("overwrite").parquet(str(folder / "sales"))
    copies = [
        items().assign(
            item=lambda f, n=n: (f["item"].astype(int) + n * count).astype(str),
            category=lambda f, n=n: f["category"] + f"-{n}",
        )
        for n in range(skew)
    ]
    pd.concat(copies).to_parquet(folder / "items.parquet", index=False)


def drain(frame: DataFrame) -> None:
    frame.write.format("noop").mode("overwrite").save()


def do_nothing(rows: DataFrame, count: int) -> None:
    buckets = max(count // 300_000, 4)
    bucketed = rows.withColumn("bucket", F.pmod(F.xxhash64("store", "category"), F.lit(buckets)))
    drain(
        bucketed.repartition(buckets, "bucket")
        .groupBy("bucket")
        .applyInPandas(lambda b: b[["store"]].head(1), "store string")
    )


def plain(rows: DataFrame) -> None:
    """One call and one statsmodels regression per store and community, on the paper's design. It
    prunes nothing and computes no flows, so it does less than the product."""

    def fit(group: pd.DataFrame) -> pd.DataFrame:
        import statsmodels.api as sm

        group = group[group["units"] > 0]
        (item, names) = pd.factorize(group["item"])
        week = pd.factorize(group["date"])[0]
        listed = np.zeros((week.max() + 1, len(names)), dtype=bool)
        listed[week, item] = True
        place = (names.astype(int) - 1000) % len(brand.values)
        scores = [similarity_scores(each.take(place), listed)[week, item] for each in (brand, size)]
        x = np.column_stack([np.eye(len(names))[item], np.log(group["price"]), *scores])
        # A score that never varies is collinear with the intercepts, and would warn every time.
        with warnings.catch_warnings(action="ignore"):
            result = sm.OLS(np.log(group["units"].to_numpy()), x).fit()
        return pd.DataFrame({"coefficient": result.params, "p_value": result.pvalues})

    brand, size = parse_attributes(items()[["brand", "size"]])
    drain(
        rows.repartition(64, "store", "category")
        .groupBy("store", "category")
        .applyInPandas(fit, "coefficient double, p_value double")
    )


def race(inputs: dict[str, Any]) -> None:
    session = spark()
    lookup = session.read.parquet(inputs["items"]["path"]).select("item", "category")
    rows = session.read.parquet(inputs["sales"]["path"]).join(F.broadcast(lookup), "item", "inner")
    count = rows.count()
    # Start the Python workers, so that the first entrant does not pay for it.
    do_nothing(rows.limit(10_000), 0)
    run = Run(Engine.of(session), configure("chain", None, inputs), "transference")
    seconds = {
        "do-nothing pass": timed(lambda: do_nothing(rows, count))[1],
        "plain version": timed(lambda: plain(rows))[1],
    }
    reading = timed(lambda: run.panel)[1]
    fitting = timed(
        lambda: drain(
            fit_transference(run.panel, run.config.transference, run.log)
            .tables["transference"]
            .frame()
        )
    )[1]
    seconds |= {"transference, from rows": reading + fitting, "from a packed panel": fitting}
    table = pd.DataFrame({"seconds": seconds})
    table["plain over this"] = seconds["plain version"] / table["seconds"]
    table["this over do-nothing"] = table["seconds"] / seconds["do-nothing pass"]
    show(f"Transference on {count:,} rows", table)


def made(name: str, write: Callable[[Path], None]) -> dict[str, Any]:
    folder = OUT / f"chain-input-{name}"
    if not (folder / "items.parquet").exists():
        write(folder)
    return {
        "sales": {"path": str(folder / "sales")},
        "items": {"path": str(folder / "items.parquet"), "attributes": ["brand", "size"]},
    }


def run_generated(name: str, write: Callable[[Path], None]) -> None:
    whole_run(name, None, made(name, write))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stores", type=int, nargs="+", default=[], help="of a weekly chain")
    parser.add_argument("--skew", type=int, default=1, help="the first store's rows over another's")
    parser.add_argument("--daily", type=float, nargs="+", default=[], help="millions of rows")
    parser.add_argument("--categories", type=int, default=500, help="of the daily chain")
    parser.add_argument(
        "--dense", type=int, nargs="+", default=[], help="stores of 10,000 items over 26 weeks"
    )
    parser.add_argument("--tail", type=float, nargs="+", default=[], help="1 for 1.5 million rows")
    parser.add_argument(
        "--like-tail", type=float, nargs="+", default=[], help="a dense chain of that tail's rows"
    )
    parser.add_argument("--real", nargs="+", default=[], help="configs in conf/, such as m5-all")
    parser.add_argument(
        "--memory", default="6g", help="of the JVM, which in local mode is the executor too"
    )
    parser.add_argument("--part", choices=["race", "run"], nargs="*", default=["race", "run"])
    args = parser.parse_args()
    start_logged_spark(args.memory)
    others = args.daily or args.real or args.dense or args.tail or args.like_tail
    for stores in args.stores or ([] if others else [450]):
        name = f"stores-{stores}-{args.skew}"
        write = partial(generate, stores, args.skew)
        if "race" in args.part:
            race(made(name, write))
        if "run" in args.part:
            run_generated(name, write)
    for stores in args.dense:
        write = partial(generate_dense, stores=stores, items=10_000, weeks=26, categories=200)
        run_generated(f"dense-{stores}", write)
    for scale in args.like_tail:
        write = partial(
            generate_dense, stores=28, items=int(1_000 * scale), weeks=53, categories=20
        )
        run_generated(f"like-tail-{scale:g}", write)
    for scale in args.tail:
        run_generated(f"tail-{scale:g}", partial(generate_tail, scale=scale))
    for conf in args.real:
        whole_run(conf, conf, {})
    for millions in args.daily:
        write = partial(generate_daily, int(millions * 10**6), args.categories)
        run_generated(f"daily-{millions:g}-{args.categories}", write)


if __name__ == "__main__":
    main()
