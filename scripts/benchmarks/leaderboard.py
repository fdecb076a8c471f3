"""The default model on every task, with no setting for any, beside other forecasters.

A change to the model is accepted only if the geometric mean of the losses falls.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import yaml
from common import OUT, Results, errors, show
from common_m5 import m5_scores
from common_peers import COLUMNS, DECILES, PEERS, peer_rows
from common_tasks import KEYS, PLAIN_TASKS, TASKS, Task
from frat import read_sales, scored_rows

POINT = [*KEYS, "origin", "date"]
DATES = dict.fromkeys(["date", "origin"], "datetime64[ns]")


def backtest(name: str, task: Task, changes: dict[str, Any]) -> pd.DataFrame:
    settings = {
        "forecast.horizon": task.horizon,
        "forecast.quantiles": DECILES,
        "backtest.models": ["auto"],
        "backtest.folds": task.windows,
        "backtest.end": task.wide.index[-1].date(),
    }
    if task.conf is None:
        path = OUT / f"leaderboard-{name}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        task.sales.to_parquet(path, index=False)
        settings |= {"sales.path": str(path), "hierarchy": [[]]}
    results = Results("backtest", f"leaderboard-{name}", task.conf, settings | changes)
    return results["backtest"].astype(DATES)


def outcomes(task: Task) -> pd.DataFrame:
    """The rows to score, each with its series' mean absolute change before the window."""
    wide = task.wide
    frames = []
    for origin in task.origins:
        scale = wide.loc[:origin].diff(task.season).abs().mean()
        ahead = wide[wide.index > origin].iloc[: task.horizon].loc[:, scale > 0]
        rows = ahead.unstack().dropna().rename("y").reset_index()
        frames.append(rows.join(scale.rename("scale"), on=KEYS).assign(origin=origin))
    return pd.concat(frames)


def quantile_loss(rows: pd.DataFrame) -> float:
    """As in fev-bench: the mean of twice the pinball loss, over the scale."""
    misses = rows[["y"]].to_numpy() - rows[COLUMNS].to_numpy()
    levels = np.array(DECILES)
    loss = 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(1) / rows["scale"]
    return float(loss.mean())


def own_measure(name: str, task: Task, all_levels: pd.DataFrame, rows: pd.DataFrame) -> float:
    """The measure by which the task's publishers or its references judge it, if that differs."""
    if name == "m5":
        return m5_scores(all_levels)["WRMSSE"]
    if name == "frat":
        scored = scored_rows(read_sales(), task.wide.index[task.wide.index > task.origins[0]])
        scored = scored.merge(rows.drop(columns="y"), how="left").fillna({"forecast": 0})
        return errors(scored["forecast"], scored["y"])["wape"]
    if name == "vn2":
        by_window = rows.groupby([*KEYS, "origin"])
        totals = by_window[["forecast", "y"]].sum()[by_window.size() == task.horizon]
        return errors(totals["forecast"], totals["y"])["wape"]
    return np.nan


def score(name: str, task: Task, changes: dict[str, Any], with_peers: bool) -> dict[str, float]:
    all_levels = backtest(name, task, changes)
    ours = all_levels.loc[all_levels["level"] == "store/item", [*POINT, "forecast", *COLUMNS]]
    if name.startswith("rossmann"):
        ours = ours.assign(item="all")
    truth = outcomes(task)
    rows = truth.merge(ours, how="left").fillna(0)
    # A shut store, or an item that is not on sale, has no interval to test.
    open_rows = rows[rows["forecast"] > 0]
    scores = {
        "loss": quantile_loss(rows),
        **errors(rows["forecast"], rows["y"]),
        "covers": open_rows["y"].between(open_rows["q10"], open_rows["q90"]).mean(),
        "above q90": (open_rows["y"] > open_rows["q90"]).mean(),
        "own measure": own_measure(name, task, all_levels, rows),
    }
    if with_peers:
        peers = {peer: truth.merge(peer_rows(name, task, peer)).fillna(0) for peer in PEERS}
        on_sample = quantile_loss(rows.merge(peers["Chronos-2"][POINT]))
        ratios = {peer: on_sample / quantile_loss(theirs) for peer, theirs in peers.items()}
        ratios["statsforecast"] = max(ratios.pop("AutoETS"), ratios.pop("AutoTheta"))
        scores |= {f"/ {peer}": ratio for peer, ratio in ratios.items()}
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="+", choices=[*TASKS, "plain"], default=list(TASKS))
    parser.add_argument("--design", action="store_true", help="score earlier periods instead")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument(
        "--set", nargs="+", default=[], metavar="KEY=VALUE", help="change the configs"
    )
    args = parser.parse_args()
    changes = {
        key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in args.set)
    }
    names = [*(PLAIN_TASKS if "plain" in args.tests else []), *args.tests]
    scores = {}
    for name in filter(TASKS.__contains__, names):
        task = TASKS[name].for_design() if args.design else TASKS[name]
        scores[name] = score(name, task, changes, with_peers=not args.no_peers)
        print(name, f"{scores[name]['loss']:.4f}", flush=True)
    table = pd.DataFrame(scores).T
    table.loc["geometric mean"] = np.exp(np.log(table.filter(regex="^loss|^/")).mean())
    show("Scaled quantile loss, and its ratio to each peer's on a sample of the series", table)


if __name__ == "__main__":
    main()
