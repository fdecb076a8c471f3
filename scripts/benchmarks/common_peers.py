"""Other forecasters' deciles for a sample of a task's series. They are cached, since they are
slow."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from common import OUT
from common_tasks import KEYS, Task

from retail_spark.arrays import Array
from retail_spark.forecast.models.chronos import load_pipeline

DECILES = [n / 10 for n in range(1, 10)]
COLUMNS = [f"q{100 * level:g}" for level in DECILES]
# About how many forecasts of one series from one origin are made for each task.
SAMPLED_FORECASTS = 1_200
CHRONOS_CONTEXT = 512
STATISTICAL_CONTEXT = 156
# The past errors that give a simple mean its quantiles.
ERROR_PERIODS = 52
# From a task and the history up to one origin, periods x series, to series x steps x deciles.
Peer = Callable[[Task, pd.DataFrame], Array]


def sample_of(task: Task) -> pd.MultiIndex:
    """Some of the series that had sold by the first origin."""
    series = task.wide.columns[task.wide.loc[: task.origins[0]].sum() > 0]
    order = np.random.default_rng(0).permutation(len(series))
    return series[np.sort(order[: SAMPLED_FORECASTS // task.windows])]


def _mean_of(past: pd.DataFrame, periods: int, horizon: int) -> Array:
    """A rolling mean, plus the quantiles of its own latest errors at each step."""
    mean = past.rolling(periods, min_periods=1).mean().ffill()
    by_step = [
        (past - mean.shift(step)).tail(ERROR_PERIODS).quantile(DECILES).fillna(0).T
        for step in range(1, horizon + 1)
    ]
    return np.asarray(mean.iloc[-1].to_numpy()[:, None, None] + np.stack(by_step, axis=1))


def last_mean(task: Task, past: pd.DataFrame) -> Array:
    """The mean of the last week of days, or else the last period."""
    return _mean_of(past, task.season, task.horizon)


def moving_average(task: Task, past: pd.DataFrame) -> Array:
    return _mean_of(past, {7: 28, 52: 13, 12: 6}[_cycle(task)], task.horizon)


def _cycle(task: Task) -> int:
    gap = (task.wide.index[1] - task.wide.index[0]).days
    return 7 if gap == 1 else 52 if gap == 7 else 12


def _statistical(name: str) -> Peer:
    def forecast(task: Task, past: pd.DataFrame) -> Array:
        from statsforecast import models

        cycle = _cycle(task)
        model = getattr(models, name)(season_length=1 if cycle == 52 else cycle)
        widths = [20, 40, 60, 80]
        names = [*(f"lo-{n}" for n in widths[::-1]), "mean", *(f"hi-{n}" for n in widths)]
        # A history too short for the model takes the moving average.
        result = moving_average(task, past)
        for row, (_, values) in enumerate(past.items()):
            y = values.ffill().dropna().to_numpy()[-STATISTICAL_CONTEXT:]
            if len(y) >= 12 and np.ptp(y) > 0:
                found = model.forecast(y, h=task.horizon, level=widths)
                result[row] = np.column_stack([found[each] for each in names])
        return result

    return forecast


def chronos(task: Task, past: pd.DataFrame) -> Array:
    """On the raw sales, with the task's covariates."""
    past = past.tail(CHRONOS_CONTEXT)
    dates = task.wide.index[task.wide.index >= past.index[0]][: len(past) + task.horizon]
    rows = task.sales[pd.MultiIndex.from_frame(task.sales[KEYS]).isin(past.columns)]
    covariates = {
        name: rows.pivot(index="date", columns=KEYS, values=name).reindex(dates).astype(float)
        for name in rows.columns.drop(["date", *KEYS, "units"])
    }
    inputs = []
    for series, values in past.items():
        own = {name: wide[series].to_numpy() for name, wide in covariates.items()}
        inputs.append(
            {
                "target": values.to_numpy(),
                "past_covariates": {name: each[: len(past)] for name, each in own.items()},
                "future_covariates": {name: each[len(past) :] for name, each in own.items()},
            }
        )
    quantiles, _ = load_pipeline("amazon/chronos-2").predict_quantiles(
        inputs, task.horizon, DECILES
    )
    return np.concatenate([each.float().numpy() for each in quantiles])


PEERS: dict[str, Peer] = {
    "last mean": last_mean,
    "moving average": moving_average,
    "AutoETS": _statistical("AutoETS"),
    "AutoTheta": _statistical("AutoTheta"),
    "Chronos-2": chronos,
}


def peer_rows(task_name: str, task: Task, name: str) -> pd.DataFrame:
    """Store, item, origin, date and the deciles."""
    path = OUT / "peers" / f"{task_name} {task.origins[-1].date()} {name}.parquet"
    if not path.exists():
        wide = task.wide[sample_of(task)]
        frames = []
        for origin in task.origins:
            deciles = np.maximum(PEERS[name](task, wide.loc[:origin]), 0)
            dates = pd.DataFrame({"date": wide.index[wide.index > origin][: task.horizon]})
            rows = wide.columns.to_frame(index=False).merge(dates, how="cross")
            rows[COLUMNS] = deciles.reshape(len(rows), -1)
            frames.append(rows.assign(origin=origin))
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.concat(frames).to_parquet(path, index=False)
    return pd.read_parquet(path)
