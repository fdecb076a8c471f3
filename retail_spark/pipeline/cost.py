"""A rough model of what a job costs, for the estimates of `check` and for the time left.

The model is for the default config, so slow models, a long horizon or many comparisons cost more
than it says.
"""

from dataclasses import dataclass

# The core-seconds of `run` are a fixed part, plus a part for each series and for each row of sales.
# `scripts/benchmark cost` fitted them to whole runs. Periods with no row cost too little to show.
FIXED_CORE_SECONDS = 154.0
CORE_SECONDS_PER_SERIES = 1.58e-3
CORE_SECONDS_PER_ROW = 1.46e-5

# The driver's Python holds its libraries and bounded samples, and a few numbers for each series.
DRIVER_FIXED_GB = 1.0
DRIVER_GB_PER_SERIES = 5e-7
# An executor's memory follows the size of a bucket, and not that of the chain. These are the peaks
# of the same runs, rounded up.
PYTHON_GB_PER_CORE = 1.0
JVM_GB_PER_CORE = 3.0

# Each step's share of `run`, as timed on M5 by day.
STEP_SHARES = {
    "Reading inputs": 0.035,
    "Looking for wrong values": 0.013,
    "Estimating demand": 0.01,
    "Fitting transference": 0.065,
    "Forecasting": 0.32,
    "Reconciling": 0.095,
    "Choosing ranges": 0.07,
    "Scoring past forecasts": 0.04,
    "Calibrating quantiles": 0.055,
    "Ordering and replaying": 0.155,
    "Writing tables": 0.135,
    "Drawing the report": 0.007,
}
_EVERY_JOB = ("Reading inputs", "Looking for wrong values", "Writing tables")
# The steps of each job that the model covers.
_JOB_STEPS = {
    "run": tuple(STEP_SHARES),
    "demand": (*_EVERY_JOB, "Estimating demand"),
    "transference": (*_EVERY_JOB, "Fitting transference"),
    "scenario": (*_EVERY_JOB, "Fitting transference", "Choosing ranges"),
    "forecast": (*_EVERY_JOB, "Forecasting", "Reconciling", "Calibrating quantiles"),
    "backtest": (*_EVERY_JOB, "Forecasting", "Reconciling"),
    "inventory": (*_EVERY_JOB, "Forecasting", "Reconciling", "Ordering and replaying"),
}


@dataclass(frozen=True)
class Cost:
    core_hours: float
    # Outside the JVM.
    driver_gb: float
    # Python and the JVM together.
    executor_gb_per_core: float


def estimate_run(series: int, rows: int) -> Cost:
    seconds = FIXED_CORE_SECONDS + CORE_SECONDS_PER_SERIES * series + CORE_SECONDS_PER_ROW * rows
    return Cost(
        core_hours=seconds / 3600,
        driver_gb=DRIVER_FIXED_GB + DRIVER_GB_PER_SERIES * series,
        executor_gb_per_core=PYTHON_GB_PER_CORE + JVM_GB_PER_CORE,
    )


def step_shares(job: str) -> dict[str, float]:
    """The relative sizes of a job's steps. Empty for a job that the model does not cover."""
    return {step: STEP_SHARES[step] for step in _JOB_STEPS.get(job, ())}
