"""The thresholds of the weekly routine. They were set by judgement; no tuning is on record."""

# A forecast is `running_high` or `running_low` if it missed on one side for this many periods in a
# row, and in all by this share of the larger of forecast and sales.
STREAK_PERIODS = {"day": 7, "week": 3, "month": 3, "quarter": 2}
MIN_STREAK_MISS = 0.2
# A forecast has `forecast_changed` if it moved by this share of the larger of old and new.
MIN_FORECAST_CHANGE = 1 / 3
# A miss or a change must also exceed this many Poisson standard deviations, since a few units more
# or less of a slow mover mean nothing.
NOISE_DEVIATIONS = 3

# The gate judges total orders against this many earlier runs. Daily orders differ by weekday, so
# it is more than a week of daily runs.
RUNS_KEPT = 8
# A rerun on the same sales is not stale until a period has passed, and at least this many days.
MIN_STALE_DAYS = 2

# Stored fits serve for this many weeks, unless `update.refit_every` says otherwise. The benchmark
# `weekly` measures the accuracy of updates over this span.
DEFAULT_REFIT_WEEKS = 8
