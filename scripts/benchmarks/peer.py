"""M5 by day, 28 days ahead for all its nodes: `forecast`, `run`, and Nixtla's libraries."""

import argparse
import shutil
import subprocess
import sys
import warnings
from typing import Any

import pandas as pd
from common import OUT, shared, show, timed
from common_m5 import M5_LEVELS, m5_scores

HORIZON = 28
LAST_KNOWN = pd.Timestamp("2016-04-24")
PLAN = OUT / "peer-plan.parquet"
# hierarchicalforecast needs the total as a column, and a bottom level that has every column.
SPEC = [["total", *name.split("/")] for name in M5_LEVELS[1:-1]]
SPEC = [["total"], *SPEC, ["total", "state", "category", "department", "store", "item"]]


def read_sales() -> pd.DataFrame:
    sales = pd.read_parquet(shared("data/m5/daily_all.parquet")).astype({"date": "datetime64[ns]"})
    for name, key in (("items", "item"), ("stores", "store")):
        sales = sales.merge(pd.read_csv(shared(f"data/m5/{name}.csv")), on=key)
    return sales


def base_forecasts(past: pd.DataFrame, plan: pd.DataFrame | None, **more: Any) -> pd.DataFrame:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    objective = "l2" if plan is None else "tweedie"
    model = MLForecast(
        LGBMRegressor(
            objective=objective, n_estimators=400, learning_rate=0.05, num_leaves=63, verbose=-1
        ),
        freq="D",
        lags=[1, 7, 14, 28],
        lag_transforms={7: [RollingMean(window, min_samples=1) for window in (7, 28, 56)]},
        date_features=["dayofweek", "day"],
        num_threads=2,
        **more,
    )
    return model.fit(past, static_features=[]).predict(HORIZON, X_df=plan)


def peer() -> pd.DataFrame:
    """One model for the bottom series, with the same plan as ours, and one for the others. Its
    settings are those of the peer on Frat."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTraceSparse
    from hierarchicalforecast.utils import aggregate
    from mlforecast.target_transforms import LocalStandardScaler

    sales = read_sales().rename(columns={"date": "ds", "units": "y"}).assign(total="total")
    series = sales.drop_duplicates(["store", "item"])[SPEC[-1]].astype(str)
    series["unique_id"] = series.agg("/".join, axis=1)
    grid = series.merge(sales[["ds"]].drop_duplicates(), how="cross")
    full = grid.merge(sales[["store", "item", "ds", "y", "price", "snap"]], how="left")
    full = full.fillna({"y": 0, "price": 0, "snap": 0})
    known = full["ds"] <= LAST_KNOWN
    columns = ["unique_id", "ds", "price", "snap"]
    nodes, sums, tags = aggregate(full.loc[known, [*SPEC[-1], "ds", "y"]], SPEC, sparse_s=True)
    upper = nodes[~nodes["unique_id"].isin(series["unique_id"])]
    base = [
        base_forecasts(full.loc[known, [*columns, "y"]], full.loc[~known, columns]),
        base_forecasts(upper, None, target_transforms=[LocalStandardScaler()]),
    ]
    reconciler = HierarchicalReconciliation([MinTraceSparse("wls_struct")])
    rows = reconciler.reconcile(Y_hat_df=pd.concat(base), S_df=sums, tags=tags)
    names = {"ds": "date", rows.columns[-1]: "forecast"}
    return rows.rename(columns=names).merge(series)[["store", "item", "date", "forecast"]]


def scored(forecasts: pd.DataFrame) -> dict[str, float]:
    """Both entrants' forecasts add up, so every node's follows from the bottom's."""
    sales = read_sales().rename(columns={"units": "actual"}).assign(total="total")
    labels = sales.drop_duplicates(["store", "item"])[SPEC[-1]].astype(str)
    rows = labels.merge(pd.DataFrame({"date": sorted(set(sales["date"]))[-HORIZON:]}), how="cross")
    for own in (forecasts.astype({"date": "datetime64[ns]"}), sales):
        rows = rows.merge(own.filter(["store", "item", "date", "forecast", "actual"]), how="left")
    levels = []
    for level in M5_LEVELS:
        sums = rows.groupby([*level.split("/"), "date"])[["forecast", "actual"]].sum()
        nodes = ["/".join(key[:-1]) for key in sums.index]
        levels.append(sums.assign(level=level, node=nodes))
    return m5_scores(pd.concat(levels, ignore_index=True))


def ours(job: str) -> dict[str, float]:
    """From a cold start, since the second job in a JVM is much the quicker."""
    shutil.rmtree(output := OUT / "peer", ignore_errors=True)
    changes = {"output": output, "sales.until": LAST_KNOWN.date(), "plan.path": PLAN}
    command = [sys.executable, "-m", "retail_spark", job, "--config=conf/m5-all.yaml"]
    command += [f"--set={key}={value}" for key, value in changes.items()]
    seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]
    rows = pd.read_parquet(output / "forecasts").query("level == 'store/item'")
    return {"seconds": seconds, **scored(rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    entrants = ["forecast", "run", "peer"]
    parser.add_argument("--entrants", nargs="+", choices=entrants, default=entrants)
    warnings.simplefilter("ignore")
    OUT.mkdir(parents=True, exist_ok=True)
    plan = read_sales().query("date > @LAST_KNOWN")[["date", "store", "item", "price", "snap"]]
    plan.to_parquet(PLAN, index=False, coerce_timestamps="ms")
    table = {}
    for name in parser.parse_args().entrants:
        if name == "peer":
            forecasts, seconds = timed(peer)
            table[name] = {"seconds": seconds, **scored(forecasts)}
        else:
            table[name] = ours(name)
    show("M5 by day", pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
