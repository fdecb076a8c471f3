"""Reading CSV: Frat's sales, and a file ten times as large."""

import pandas as pd
from common import OUT, configure, shared, show, spark, timed

from retail_spark.engine.runtime import Engine
from retail_spark.pipeline.run import Run


def read(path: str) -> dict[str, float]:
    run = Run(
        Engine.of(spark()),
        configure(
            "reading",
            "breakfast-at-the-frat",
            {"sales.path": path, "stores": None, "hierarchy": []},
        ),
        "check",
    )
    panel, seconds = timed(lambda: run.panel)
    return {
        "series": panel.count,
        "seconds": seconds,
    }


def main() -> None:
    sales, table = pd.read_parquet(shared("data/frat/transactions.parquet")), {}
    OUT.mkdir(parents=True, exist_ok=True)
    for copies in (1, 10):
        path = str(OUT / f"frat-{copies}.csv")
        pd.concat(
            sales.assign(STORE_NUM=sales["STORE_NUM"] + 10**5 * n) for n in range(copies)
        ).to_csv(path, index=False)
        if copies == 1:
            # Warm up, or start-up costs would flatter the ratio.
            read(path)
        table[copies] = read(path)
    show("By size", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
