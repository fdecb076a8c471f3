"""The Frat test: thirteen four-week folds of 2011, beside mlforecast with LightGBM."""

import argparse
import warnings

import pandas as pd
from common import Results, errors, shared, show, spark, timed

HORIZON = 4
KEYS = ["store", "item", "date"]
DRIVERS = ["price", "discount", "FEATURE", "DISPLAY", "TPR_ONLY"]


def read_sales() -> pd.DataFrame:
    names = {
        "STORE_NUM": "store",
        "UPC": "item",
        "WEEK_END_DATE": "date",
        "UNITS": "y",
        "PRICE": "price",
    }
    sales = pd.read_parquet(shared("data/frat/transactions.parquet")).rename(columns=names)
    return sales.astype({"store": str, "item": str, "date": "datetime64[ns]"})


def scored_rows(sales: pd.DataFrame, weeks: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows present, of the series that sold in the first 41 weeks and in the last."""
    dates = sales.groupby(["store", "item"])["date"]
    first = sales["date"].min()
    last = sales["date"].max()
    lasting = (dates.transform("min") < first + pd.Timedelta(weeks=41)) & (
        dates.transform("max") == last
    )
    return sales.loc[lasting & sales["date"].isin(weeks), [*KEYS, "y"]]


def peer(sales: pd.DataFrame, weeks: pd.DatetimeIndex) -> pd.DataFrame:
    """Refitted at every fold, with the same plan."""
    warnings.filterwarnings("ignore", "Found null values")
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    sales = sales.assign(unique_id=sales["store"] + "/" + sales["item"], ds=sales["date"])
    grid = pd.MultiIndex.from_product(
        [sales["unique_id"].unique(), sorted(sales["ds"].unique())], names=["unique_id", "ds"]
    )
    full = sales.set_index(["unique_id", "ds"]).reindex(grid)
    full = full[full["y"].notna().groupby("unique_id").cummax()]
    regular = full["BASE_PRICE"].groupby("unique_id").ffill()
    full = full.assign(price=full["price"].fillna(regular), discount=1 - full["price"] / regular)
    full = full[["y", *DRIVERS]].fillna(0).reset_index()
    model = MLForecast(
        LGBMRegressor(
            objective="tweedie", n_estimators=400, learning_rate=0.05, num_leaves=63, verbose=-1
        ),
        freq="7D",
        lags=[1, 2, 3, 4],
        lag_transforms={1: [RollingMean(window, min_samples=1) for window in (4, 8, 26, 52)]},
    )
    forecasts = []
    for start in weeks[::HORIZON]:
        model.fit(full[full["ds"] < start], static_features=[], dropna=False)
        forecasts.append(model.predict(HORIZON, X_df=full[full["ds"] >= start].drop(columns="y")))
    result = pd.concat(forecasts).rename(columns={"ds": "date", "LGBMRegressor": "forecast"})
    result[["store", "item"]] = result["unique_id"].str.split("/", expand=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--end", default="2011-12-28", help="use 2010-12-29 for tuning")
    parser.add_argument("--folds", type=int, default=13)
    parser.add_argument("--part", choices=["race", "levels"], nargs="*", default=["race", "levels"])
    args = parser.parse_args()
    sales = read_sales()
    weeks = pd.date_range(end=args.end, periods=args.folds * HORIZON, freq="7D")
    scored = scored_rows(sales, weeks)
    folds = {"backtest": {"folds": args.folds, "end": args.end, "models": ["auto"]}}

    def on_scored(forecasts: pd.DataFrame) -> pd.DataFrame:
        return scored.merge(
            forecasts.astype({"date": "datetime64[ns]"}), on=KEYS, how="left"
        ).fillna({"forecast": 0})

    spark()
    if "race" in args.part:
        # The same task as the peer's: point forecasts of store by item.
        ours = Results(
            "backtest",
            "frat",
            "breakfast-at-the-frat",
            {**folds, "hierarchy": [], "forecast.quantiles": []},
        )
        theirs, seconds = timed(lambda: peer(read_sales(), weeks))
        entries = {"auto": (ours["backtest"], ours.seconds), "mlforecast": (theirs, seconds)}
        table = {
            n: {**errors(on_scored(rows)["forecast"], scored["y"].to_numpy()), "seconds": s}
            for n, (rows, s) in entries.items()
        }
        show(f"Store by item, {len(scored):,} rows", pd.DataFrame(table).T)
    if "levels" in args.part:
        whole = Results("backtest", "frat-levels", "breakfast-at-the-frat", folds)
        rows = whole["backtest"].dropna(subset="actual")
        by_level = {
            level: {n: errors(own[n], own["actual"])["wape"] for n in ("base", "forecast")}
            for level, own in rows.groupby("level")
        }
        table = pd.DataFrame(by_level).T
        show(
            f"WAPE before and after reconciliation, all rows ({whole.seconds:.0f} s)",
            pd.concat([table, table.mean().to_frame("mean").T]),
        )
        bottom = on_scored(rows[rows["level"] == "store/item"])
        covered = bottom["y"].between(bottom["q10"], bottom["q90"]).mean()
        show(
            "Reconciled, on the test's rows",
            [{**errors(bottom["forecast"], bottom["y"]), "10 to 90% covers": covered}],
        )


if __name__ == "__main__":
    main()
