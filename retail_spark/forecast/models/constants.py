"""The modelling constants of the forecast models.

Unless a comment names a source, a value was set by judgement while the models were developed
against the data sets of docs/benchmarks.md, and no record remains of the alternatives that were
tried. After changing one of the XGBoost values, run `scripts/benchmark leaderboard`.
"""

from typing import Any

# The baselines (simple.py).

# The periods in a moving average, unless `forecast.window` is set.
MOVING_AVERAGE_WINDOW = {"day": 28, "week": 26, "month": 6, "quarter": 4}

# The models with a short memory (smoothing.py).

# Their half-lives in periods, and how many of those they read.
RECENT_LEVEL_HALF_LIFE = {"day": 2.0, "week": 0.7, "month": 0.7, "quarter": 0.7}
RECENT_PATTERN_HALF_LIFE = {"day": 10.0, "week": 1.5, "month": 1.5, "quarter": 1.5}
RECENT_HALF_LIVES_READ = 6
RECENT_LEAST_WEEKS = 8
# `recent_pattern` ignores a change in the calendar's log effect up to this, and believes one of
# twice this in full.
DOUBTED_LOG_EFFECT = 0.3

# The periods of history that Chronos reads. Its time grows with them.
CHRONOS_CONTEXT = 512

# The statistical models (per_series.py, statistical.py and prophet.py).

# A gap in a history is filled with the mean of the periods before it, with this half-life.
GAP_FILL_HALF_LIFE = 8
# Seasonal states for a longer cycle are slow to fit, and the history is seldom long enough.
MAX_SEASON_LENGTH = 24
# The Fourier harmonics of the year that SARIMA uses in place of such a season.
SARIMA_HARMONICS = 3
# TSB's smoothing of both the size and the probability of a sale. statsforecast's classic Croston
# uses the same value.
TSB_ALPHA = 0.1
# Prophet's Fourier order for the year. Its own default of 10 is too many for coarser periods.
PROPHET_YEARLY_HARMONICS = {"day": 10, "week": 6, "month": 3, "quarter": 1}
# In daily data, so many days before an event have effects too, as the thesis's equation 4.5 asks.
PROPHET_DAYS_BEFORE = 2

# The features of the direct models (features.py).

# The latest periods that are features by themselves, and the windows of the rolling means.
LAGS = 3
ROLLING_WINDOWS = {
    "day": (7, 28, 182),
    "week": (4, 13, 52),
    "month": (3, 6, 12),
    "quarter": (2, 4, 8),
}
# The half-life, in weeks, of the level on one weekday.
WEEKDAY_HALF_LIFE = 2
# A log price ratio below this counts as a price cut. It is about 10% off.
PRICE_CUT_THRESHOLD = -0.1

# XGBoost (boosting.py and shocks.py).

# The Tweedie variance power lies between Poisson (1) and gamma (2), which suits sales with zeros.
TWEEDIE_POWER = 1.3
# With fewer examples than this there is no fit, and the fallback model serves.
XGBOOST_MIN_ROWS = 20
# A fit learns from at most this many examples for each series, and this many more.
ROWS_PER_SERIES = 400
EXTRA_ROWS = 2_000
# A prediction reads only this much history, since older periods hardly move a feature.
FEATURE_YEARS = 2
# A long-dead series has a level near zero, and one sale would be a huge multiple of it. In
# training, a level therefore counts as at least this share of the median. The LSTM does the same.
MIN_LEVEL_SHARE = 1e-3
# The caps on sales over the structural forecast in training, and on the trees' correction.
MAX_TARGET = 50.0
MAX_CORRECTION = 8.0
# In the weights of the examples, no structural forecast counts for more than this multiple of this
# quantile, so that one giant series cannot dominate the fit.
WEIGHT_CAP_MULTIPLE = 4
WEIGHT_CAP_QUANTILE = 0.95
# The bins of each feature are chosen on a sample. Choosing them on all rows took a fifth of the
# fit.
BINS = 64
BINNING_ROWS = 10_000
# The default depth is log2 of the rows in thousands, and the rounds are a multiple of that. Each is
# held within its bounds. More data thus gets deeper and more trees.
DEPTH_BOUNDS = (2, 6)
ROUNDS_PER_DOUBLING = 30
ROUNDS_BOUNDS = (40, 160)
# The default learning rate is interpolated between these numbers of rows.
LEARNING_RATE_BY_ROWS = {5_000: 0.04, 20_000: 0.08, 150_000: 0.12}
# XGBoost's `min_child_weight` below, and from, this number of rows.
LARGE_FIT_ROWS = 10_000
MIN_CHILD_WEIGHT_SMALL_FIT = 10
MIN_CHILD_WEIGHT_LARGE_FIT = 50
# A draft has this share of the examples and of the trees, and a learning rate to make up for that.
DRAFT_EFFORT = 0.5
# XGBoost's `colsample_bytree` and `lambda`.
COLUMN_SAMPLE = 0.35
L2_PENALTY = 20
# `forecast.search` draws from these, and scores each draw on at least the latest so many weeks.
XGBOOST_SEARCH_SPACE: dict[str, list[float]] = {
    "max_depth": [2, 3, 4, 6, 8],
    "eta": [0.03, 0.06, 0.1],
    "rounds": [50, 100, 200, 300],
    "min_child_weight": [3, 10, 30, 100],
    "colsample_bytree": [0.4, 0.6, 0.9],
    "lambda": [1, 10, 100],
}
VALIDATION_WEEKS = 8
# A group needs this many examples in a period before half of its common shock is removed. The
# shock is held within these bounds.
SHOCK_PRIOR_EXAMPLES = 30
SHOCK_BOUNDS = (0.2, 5)

# The thesis's XGBoost (thesis_boosting.py). The lags, the windows of the rolling means and the
# weeks held out are from its sections 4.1 and 5.1. It names the parameters, but gives no values.

THESIS_SALES_LAGS = 52
THESIS_SIGNAL_LAGS = 12
THESIS_WINDOWS = (2, 4, 8, 16)
THESIS_VALIDATION_WEEKS = 4
THESIS_DEFAULTS = {
    "max_depth": 3,
    "eta": 0.08,
    "rounds": 80,
    "min_child_weight": 5,
    "subsample": 0.8,
}
THESIS_SEARCH_SPACE: dict[str, list[float]] = {
    "colsample_bytree": [0.3, 0.6, 1.0],
    "eta": [0.02, 0.05, 0.1, 0.3],
    "max_depth": [2, 3, 4, 6],
    "min_child_weight": [1, 3, 10],
    "rounds": [50, 100, 200],
    "subsample": [0.6, 0.8, 1.0],
}

# The LSTM (lstm.py). Its stacked layers, dropout and early stopping follow Al-Basha's thesis.

# The periods of history that the network reads.
LSTM_WINDOW = {"day": 28, "week": 13, "month": 12, "quarter": 8}
# The fewest examples for a fit, and the most, which bounds its time.
LSTM_MIN_ROWS = 20
LSTM_MAX_ROWS = 40_000
# The latest one in so many examples are held out. Training stops when their loss has not improved
# for LSTM_PATIENCE epochs.
LSTM_VALIDATION_ONE_IN = 7
LSTM_PATIENCE = 4
LSTM_MAX_EPOCHS = 40
# An epoch has about this many batches, as far as the bounds on their size allow.
LSTM_BATCHES = 8
LSTM_BATCH_BOUNDS = (32, 512)
LSTM_WEIGHT_DECAY = 1e-4
LSTM_MAX_GRADIENT_NORM = 1.0
# The bounds on the output, the log of sales over the level, and on the relative inputs.
LSTM_OUTPUT_BOUNDS = (-6, 4)
LSTM_INPUT_BOUNDS = (-3, 3)
# A signal is compared with its own mean over this half-life.
LSTM_SIGNAL_HALF_LIFE_WEEKS = 13
# An `observed` column is compared with its own mean over this half-life in periods.
LSTM_OBSERVED_HALF_LIFE = 8
# The hyperparameters, and what `forecast.search` draws from. `rate` is the learning rate.
LSTM_DEFAULTS = {"hidden": 32, "layers": 2, "dropout": 0.1, "rate": 0.005}
LSTM_SEARCH_SPACE: dict[str, list[Any]] = {
    "hidden": [8, 16, 32, 64],
    "layers": [1, 2, 3],
    "dropout": [0.0, 0.1, 0.3],
    "rate": [0.001, 0.003, 0.01],
}
# The same for the thesis's own network, within the ranges of its Table A6.
THESIS_LSTM_SEARCH_SPACE: dict[str, list[Any]] = {
    "hidden": list(range(5, 101)),
    "layers": [1, 2],
    "dropout": [0.1],
    "rate": [step / 10_000 for step in range(1, 101)],
}

# The zero-sales ensemble as a forecaster (censored.py).

# The fewest examples for a fit, and the most, which bounds its time.
CENSORED_MIN_ROWS = 60
CENSORED_MAX_ROWS = 40_000
CENSORED_TRAINING_YEARS = 3
# The members learn from this earliest share of the examples, and are weighted on the rest.
CENSORED_TRAINING_SHARE = 0.8
# A feature that is a ratio to the level is capped here, since a linear member would extrapolate.
CENSORED_MAX_RATIO = 10

# The concurrent model (concurrent.py) fits one network with these hidden layers, and no search.
CONCURRENT_LAYERS = [32, 16]
