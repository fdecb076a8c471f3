"""The modelling constants of the forecast's flow. Those of single models are in `models/`.

Where no measurement is named, a value was set by judgement while looking at backtests on periods
before the scored ones, and no record of the alternatives is kept.
"""

import numpy as np

# The track record

# Periods of out-of-sample errors behind each blend, reconciliation and quantile. Judgement: long
# enough to hold several promotions, and short enough to describe the series as it now is.
EVIDENCE_PERIODS = {"day": 84, "week": 26, "month": 12, "quarter": 8}
# The fewest past origins within that window. Judgement; each costs one more forecast.
EVIDENCE_ORIGINS = 7
# With this many series, a long horizon's origins need not overlap: each period of the window is
# still forecast once, and calibration learns from a sample in any case. The fits that serve only
# those origins are drafts.
MANY_SERIES = 5_000
EVIDENCE_ORIGINS_OF_MANY_SERIES = 3
# A fit is renewed once the history has grown by this factor. Judgement.
OUTGROWN_FACTOR = 1.5
# Outcomes are kept from this long before the first origin, for the features of its errors.
LEAD_IN_WEEKS = 2
# Periods of past sales that are kept for charts, unless two years are fewer: 18 months of weeks.
CHART_PERIODS = 78
# A period with less than this share of time in stock tests no forecast, because its demand is
# itself almost wholly an estimate. Judgement.
MIN_IN_STOCK_TO_SCORE = 0.1
# Forecast values, and the fewest nodes, in each level's sample for calibration. They bound the
# driver's memory, and are far more than the few parameters learnt from them need.
SAMPLE_CELLS = 400_000
MIN_SAMPLE_NODES = 500

# Cohorts and pools

# Series times periods that learn their effects together, and the fewest series. Set by what one
# task holds comfortably.
COHORT_CELLS = 500_000
MIN_COHORT_SERIES = 300
# A category is cut into parts of between so many items, each a fair sample of an item's rivals,
# and so that an item is seen in this many stores where it has them. Judgement.
MAX_MARKET_ITEMS = 500
MIN_MARKET_ITEMS = 20
MIN_STORES_PER_ITEM = 10
# Series times periods that one pooled fit may read, however many stores there are. Set by memory.
POOL_CELLS = 600_000
# No pooled model reads further back than about three years of days.
MAX_POOL_PERIODS = 1100
# A budget of training rows is divided among pools of about this many, which are fitted side by
# side. Set by the time of one fit.
POOL_ROWS = 200_000

# The long tail

# A series is in the tail if it has sold in at most so many periods, unless its first sale was in
# the last so many weeks and it has sold over so many times the tail's usual sale. Judgement: a
# launch must not be taken for a slow mover.
TAIL_MAX_SALES = 2
TAIL_LAUNCH_WEEKS = 3
TAIL_LAUNCH_SALES = 3
# The tail is set apart only where it is this share of a cohort, since it otherwise saves little.
TAIL_MIN_SHARE = 0.4
# Its rates are learnt over the last so many weeks, each from at least so many series. Judgement.
TAIL_RATE_WEEKS = 8
TAIL_MIN_SERIES = 100

# The blend of `auto`

# The members' weights with no evidence, and that of any other model. They are scaled to sum to 1.
PRIOR_WEIGHTS = {
    "xgboost_pooled": 0.58,
    "smoothing": 0.28,
    "recent_pattern": 0.1,
    "recent_level": 0.04,
}
PRIOR_WEIGHT = 0.3
# The prior share of pretrained members. They are forecast from so many of the latest past origins,
# for about so many nodes of each cohort, which is enough to learn that share.
PRETRAINED_SHARE = 0.5
PRETRAINED_ORIGINS = 4
PRETRAINED_NODES = 48
# A node multiplies a member's weight by its own relative loss, plus the floor, to minus this power.
# Its errors are weighted with this half-life. Chosen on the leaderboard.
TILT_POWER = 2
TILT_FLOOR = 0.001
TILT_HALF_LIFE_WEEKS = 8
# With this many periods that had a sale, the power is halved.
TILT_PRIOR_SALES = 5
# The prior counts for this many full windows of evidence. Judgement.
PRIOR_STRENGTH = 1.0
# The evidence of this many nodes counts half, since a few can favour a short memory by chance.
PRIOR_NODES = 10
# An error is scaled by the forecast, but by no less than this share of the outcome. Judgement.
MIN_SCALE_OF_OUTCOME = 0.25
# Nodes whose errors lie beyond this quantile are scaled back to it, so that none decides alone.
BLEND_ERROR_CAP = 0.995

# The guard

# The ceiling is this many times a series' best period, plus a few of its smallest sale, and is
# raised again under a promotion or an event. Judgement, checked by `scripts/benchmark safety`:
# on real data it should hold almost nothing.
CEILING_TIMES_BEST = 4.0
CEILING_SLACK_UNITS = 3.0
CEILING_PROMOTED_FACTOR = 5.0
# A price counts as cut below this log of the regular one, and a driver as active this far from
# its usual value, which is a mean with this half-life. Judgement.
PROMOTED_LOG_PRICE = -0.05
PROMOTED_DRIVER_CHANGE = 0.1
USUAL_DRIVER_WEEKS = 13

# The state of a series

# A series sold steadily if it had a sale in this share of the periods of its last so many weeks.
# Only such series are reported when they stop. Judgement.
STEADY_SHARE = {"day": 0.4, "week": 0.6, "month": 0.6, "quarter": 0.6}
STEADY_WEEKS = 13
# A level shift is an exception for this long.
SHIFT_REPORTED_WEEKS = 13
# A period is marked as sold out on charts below this share of time in stock. Judgement.
SOLD_OUT_BELOW = 0.9

# The error model behind quantiles and safety stock

# Prior coefficients of the log of an error's size, and the number of errors that each is worth.
# In order: intercept, forecast, past level, past error, step, distance of the forecast from the
# past level, youth, and the three features of the demand. With little evidence, the size is about
# the past error. Judgement.
ERROR_SIZE_PRIOR = np.array([0.0, 0.6, -0.6, 1.0, 0.05, 0.3, 0.3, 0.0, 0.0, 0.0])
ERROR_SIZE_PRIOR_STRENGTH = np.array([0.01, 20, 20, 20, 20, 5, 5, 20, 20, 20])
# The half-lives of the demand's long-run mean, and of its recent one in weeks or longer periods.
# This share of the mean and forecast is added before comparing them. Chosen on the leaderboard.
LONG_RUN_WEEKS = 26
LONG_RUN_MIN_PERIODS = 26
RECENT_CYCLES = 1.5
DEMAND_FLOOR_SHARE = 0.05
# After a level shift, errors are taken to change by this power of the level. It is a half for
# Poisson counts, and 1 for a constant share.
ERROR_POWER_OF_LEVEL = 0.7
# Two dates of a series' shift that are this close are the same shift.
SAME_SHIFT_WEEKS = 2
# With no past, a node's level is its forecast, worth this many periods, and its error is this
# share of the level. Judgement.
PRIOR_LEVEL_PERIODS = 0.25
PRIOR_RELATIVE_ERROR = 0.3
# This share of the level and forecast is added before taking logs, so that zero has one.
LOG_FLOOR_SHARE = 0.02
# The most that the log distance of a forecast from the past level counts for. Judgement.
MAX_LOG_DISTANCE = 2
# No error's expected size exceeds this many times the forecast or the past error. Judgement.
MAX_SIZE_FACTOR = 3
# The most that an error counts for, in multiples of its expected size: in the regression, in the
# correlation between steps, and in the pooled distribution. Judgement.
REGRESSION_ERROR_CAP = 8
CORRELATION_ERROR_CAP = 4
POOLED_ERROR_CAP = 25
# Rounds of Fisher scoring in the regression. Why twelve is no longer known.
REGRESSION_ROUNDS = 12
# Errors are pooled in classes from steady to lumpy demand. A class of 600 has 6 errors beyond its
# 99% quantile. With fewer than MIN_ERRORS in all, errors are taken to be normal.
MAX_CLASSES = 8
ERRORS_PER_CLASS = 600
MIN_ERRORS = 5
# The prior correlation between the errors of one origin's steps, the pairs that it is worth, the
# farthest apart that steps are paired, and the highest value allowed. Judgement.
PRIOR_CORRELATION = 0.15
PRIOR_CORRELATION_PAIRS = 30
CORRELATION_LAGS = 3
MAX_CORRELATION = 0.95
# Simulated paths of demand behind each order. Sobol points need a power of two, and
# `scripts/benchmark optimum` shows that this many lose almost nothing.
PATHS = 128
