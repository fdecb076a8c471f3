"""Find the periods in which a whole store reported nothing."""

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from retail_spark.arrays import Array
from retail_spark.panel.calendar import Calendar
from retail_spark.problems import Notes

# A store that sells less than this in a period can sell nothing by chance.
BUSY_UNITS = 5


def find_silence(summary: DataFrame, calendar: Calendar, notes: Notes) -> dict[str, Array]:
    """`summary` has store, period and units. Only the gaps are collected."""
    in_time = Window.partitionBy("store").orderBy("period")
    so_far = F.col("period") - F.min("period").over(in_time) + 1
    gaps = (
        summary.groupBy("store", "period")
        .agg(F.sum("units").alias("units"))
        .withColumn("next", F.lead("period", 1, calendar.length).over(in_time))
        .withColumn("rate", F.sum("units").over(in_time) / so_far)
        .filter((F.col("next") > F.col("period") + 1) & (F.col("rate") >= BUSY_UNITS))
        .groupBy("store")
        .agg(F.flatten(F.collect_list(F.sequence(F.col("period") + 1, F.col("next") - 1))))
    )
    silent = {}
    for store, found in sorted(gaps.collect()):
        periods = np.sort(found)
        if calendar.frequency == "day":
            periods = _without_closing_days(periods)
        if len(periods):
            silent[store] = periods
            notes.warn(
                "sales",
                store,
                f"The whole store is silent in {len(periods):,} {calendar.frequency}(s), the last "
                f"on {calendar.date(periods[-1])}. Its sales then count as unknown, not as zero.",
            )
    return silent


def _without_closing_days(silent: Array) -> Array:
    """A weekday that is silent week after week, while others trade, is a real zero."""
    weekly = np.isin(silent - 7, silent) & np.isin(silent - 14, silent)
    trading = ~np.all([np.isin(silent - back, silent) for back in range(1, 7)], axis=0)
    return np.asarray(silent[~(weekly & trading)])
