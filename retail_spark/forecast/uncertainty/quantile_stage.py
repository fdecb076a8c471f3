"""Quantiles around the published forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import stack, unstack
from retail_spark.engine.task import Results, Task
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.forecast.record.track_record import TrackRecord, forecasts_of, outcomes_of
from retail_spark.forecast.uncertainty.spread import LEAST_ERRORS, Record, Spread, fit_spreads
from retail_spark.problems import Notes


def quantile_name(level: float) -> str:
    """q10 for 0.1; q2_5 for 0.025."""
    return f"q{100 * level:g}".replace(".", "_")


def _record(rows: pd.DataFrame, schedule: Schedule) -> Record:
    forecast, outcome = forecasts_of(rows, schedule), outcomes_of(rows, schedule)
    return Record.of(
        forecast, outcome, schedule.targets, np.array(schedule.origins), schedule.window
    )


def with_quantiles(
    track: TrackRecord, final: Dataset, levels: Sequence[float], log: Log
) -> Dataset:
    """`final` is the track's rows with `final`, the published forecasts. Adds an array for each
    quantile: the spread comes from the base forecasts' errors, and is set around `final`."""
    if not levels:
        return final
    schedule, places = track.schedule, track.schedule.published_at
    sample = track.sample(track.frame)
    spreads = {
        g: fit_spreads(_record(rows, schedule), places)
        for g, rows in sample.groupby(["model", "level"])
    }
    if any(each[places[0]].evidence < LEAST_ERRORS for each in spreads.values()):
        log.warn(
            "forecast", "quantiles", "Too little history to calibrate; a typical spread is assumed."
        )

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        groups = batch.groupby(["model", "level"])
        return {
            "rows": pd.concat(_quantiles(rows, schedule, spreads[g], levels) for g, rows in groups)
        }

    names = ", ".join(f"{quantile_name(level)} array<double>" for level in sorted(set(levels)))
    schema = ", ".join([*(f"{name} {kind}" for name, kind in final.fields.items()), names])
    return run_batched(final, Task("forecast", ["key"], work, {"rows": schema}), log, track.cells)[
        "rows"
    ]


def _quantiles(
    rows: pd.DataFrame, schedule: Schedule, spreads: dict[int, Spread], levels: Sequence[float]
) -> pd.DataFrame:
    record = _record(rows, schedule)
    forecast = record.forecast.copy()
    forecast[:, list(spreads)] = stack(rows["final"], len(spreads), schedule.horizon)
    clues = record.clues(forecast)
    columns = {
        quantile_name(level): unstack(
            np.stack(
                [s.quantile(forecast[:, at], clues[:, at], level) for at, s in spreads.items()], 1
            )
        )
        for level in levels
    }
    return rows.assign(**columns)
