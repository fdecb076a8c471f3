"""A range of many large categories, and a very long stock table."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import OUT
from common_runs import start_logged_spark, whole_run


def write(categories: int, items: int, weeks: int, stock_rows: int) -> dict[str, object]:
    """One store sells everything. The stock table also has other stores, as an export would."""
    rng = np.random.default_rng(0)
    folder = OUT / "wide-input"
    count = categories * items
    folder.mkdir(parents=True, exist_ok=True)
    names = pd.Categorical([f"i{n}" for n in range(count)])
    category = pd.Categorical([f"c{n // items}" for n in range(count)])
    series, week = np.divmod(np.arange(count * weeks), weeks)
    sales = {
        "date": pd.date_range("2025-01-04", periods=weeks, freq="7D")[week],
        "store": "s0",
        "item": names[series],
        "category": category[series],
        "units": rng.poisson(rng.lognormal(1.5, 1, count)[series]),
    }
    pd.DataFrame(sales).to_parquet(folder / "sales.parquet", row_group_size=500_000)
    store, item = np.divmod(np.arange(stock_rows), count)
    stores = pd.Categorical([f"s{n}" for n in range(store[-1] + 1)])
    stock = {"store": stores[store], "item": names[item], "on_hand": rng.poisson(5, stock_rows)}
    pd.DataFrame(stock).to_parquet(folder / "stock.parquet", row_group_size=500_000)
    return {
        "sales.path": str(folder / "sales.parquet"),
        "inventory.stock.path": str(folder / "stock.parquet"),
        "hierarchy": [[], ["category"]],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sizes = {"categories": 1_000, "items": 600, "weeks": 12, "stock-rows": 10_000_000}
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    # In another process, so that the peak memory reported is the run's and not the generator's.
    with ProcessPoolExecutor(1) as generator:
        inputs = generator.submit(write, **vars(parser.parse_args())).result()
    start_logged_spark("6g")
    whole_run("wide", None, inputs)


if __name__ == "__main__":
    main()
