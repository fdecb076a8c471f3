"""Reading a large CSV file, beside Spark parsing it and doing nothing."""

import argparse
from functools import partial

import pandas as pd
import pyarrow as pa
from common import OUT, configure, engine, shared, show, spark, timed
from pyarrow import csv

from retail_spark.inputs.sales.clean import ROLES, clean_sales
from retail_spark.pipeline.run import Run


def write(copies: int) -> str:
    """Frat's sales, with so many times its stores."""
    sales = pd.read_parquet(shared("data/frat/transactions.parquet"))
    sales["WEEK_END_DATE"] = sales["WEEK_END_DATE"].astype(str)
    rows = (sales.assign(STORE_NUM=sales["STORE_NUM"] + 10**5 * n) for n in range(copies))
    OUT.mkdir(parents=True, exist_ok=True)
    path = str(OUT / f"frat-{copies}.csv")
    table = pa.Table.from_pandas(pd.concat(rows))
    csv.write_csv(table.select(list(sales)), path, csv.WriteOptions(quoting_style="none"))
    return path


def start(path: str) -> Run:
    changes: dict[str, object] = {"sales.path": path, "stores": None, "hierarchy": []}
    return Run(engine(), configure("reading", "breakfast-at-the-frat", changes), "check")


def clean(path: str) -> None:
    run = start(path)
    source = run.config.sales
    assert source is not None
    clean_sales(run.read(source, "sales", ROLES), source, [], run.log)


def read(path: str) -> None:
    start(path).panel.series.count()


def parse(path: str) -> None:
    """Every cell stays text, which is the least that Spark can do with it."""
    spark().read.csv(path, header=True).write.format("noop").mode("overwrite").save()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=40)
    warm = write(4)
    large = write(parser.parse_args().copies)
    for work in (parse, read):
        work(warm)
    entrants = {"Spark parses": parse, "typed and checked": clean, "and packed as series": read}
    seconds = pd.Series({name: timed(partial(work, large))[1] for name, work in entrants.items()})
    show(large, {"seconds": seconds, "over Spark": seconds / seconds.iloc[0]})


if __name__ == "__main__":
    main()
