"""Reading a large CSV file, beside Spark parsing it and doing nothing."""

import argparse

import pandas as pd
import pyarrow as pa
from common import OUT, configure, engine, shared, show, spark, timed
from pyarrow import csv

from retail_spark.pipeline.run import Run


def write(copies: int) -> str:
    """Frat's sales, with so many times its stores."""
    sales = pd.read_parquet(shared("data/frat/transactions.parquet"))
    sales["WEEK_END_DATE"] = sales["WEEK_END_DATE"].astype(str)
    rows = (sales.assign(STORE_NUM=sales["STORE_NUM"] + 10**5 * n) for n in range(copies))
    OUT.mkdir(parents=True, exist_ok=True)
    path, table = str(OUT / f"frat-{copies}.csv"), pa.Table.from_pandas(pd.concat(rows))
    csv.write_csv(table.select(list(sales)), path, csv.WriteOptions(quoting_style="none"))
    return path


def read(path: str) -> None:
    changes: dict[str, object] = {"sales.path": path, "stores": None, "hierarchy": []}
    Run(
        engine(), configure("reading", "breakfast-at-the-frat", changes), "check"
    ).panel.series.count()


def parse(path: str) -> None:
    """Every cell stays text, which is the least that Spark can do with it."""
    spark().read.csv(path, header=True).write.format("noop").mode("overwrite").save()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=40)
    warm, large = write(4), write(parser.parse_args().copies)
    for work in (parse, read):
        work(warm)
    seconds = pd.Series(
        {
            "Spark parses": timed(lambda: parse(large))[1],
            "to a panel": timed(lambda: read(large))[1],
        }
    )
    show(large, {"seconds": seconds, "over Spark": seconds / seconds.iloc[0]})


if __name__ == "__main__":
    main()
