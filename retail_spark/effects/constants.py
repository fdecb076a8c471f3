"""The modelling constants of the effects, the level and the trend.

None of these comes from a paper. Unless a comment says otherwise, a value was set by judgement
while the model was developed against the data sets of docs/benchmarks.md, and no record remains of
the alternatives that were tried. After changing one, run `scripts/benchmark leaderboard`.

A `PRIOR_SD` is the standard deviation of a normal prior on a coefficient of log sales. A `PERIODS`
or `GROUPS` count in a prior is a number of pseudo-observations: the larger, the more shrinkage.
"""

import numpy as np

# Backfitting all the effects (profile.py).

# The years of history that the effects are learnt from, which bounds the cost of a fit.
PROFILE_YEARS = {"day": 3, "week": 4, "month": 8, "quarter": 20}
# The Newton steps that the regression takes in each round. Later rounds start near the answer.
NEWTON_STEPS_BY_ROUND = (3, 1, 1)
# The log of all effects together is held within this, a factor of 55 either way.
MAX_LOG_LIFT = 4.0
# A period's weight in a calendar pattern halves with every so many years of age.
RECENCY_HALF_LIFE_YEARS = 2
# The bandwidth of the baseline that short cycles and events are measured against.
SHORT_BANDWIDTH_WEEKS = 6
# The same for yearly cycles. It must be too wide to follow the season itself.
YEARLY_BANDWIDTH_YEARS = 0.5
# For the yearly baseline, sales are capped at the expected value plus this many standard deviations
# and this many times the dispersion. The second term leaves room for a slow mover's single sales.
PEAK_CAP_SDS = 3
PEAK_CAP_DISPERSIONS = 4
# In the estimate of dispersion, no squared residual counts for more than this times their mean.
MAX_RESIDUAL_RATIO = 12
# One pseudo-period with a 10% error keeps a short or flat series from seeming exact.
DISPERSION_PRIOR_SQUARED_ERROR = 0.01
# The share of the periods that remain as degrees of freedom once the baseline is fitted.
DEGREES_OF_FREEDOM_SHARE = 0.9
# The share of an effect that is kept if its slot has occurred only once. Agreement between series
# then stands in for repetition, so the share falls with the size of the group.
SEEN_ONCE_OVERALL = 0.8
SEEN_ONCE_LARGE_GROUP = 0.4
SEEN_ONCE_SMALL_GROUP = 0.0
LARGE_GROUP_SERIES = 5
# Among fewer series than this, one series' peak could pass for a pattern of them all.
FEW_SERIES = 100

# The baseline (baseline.py).

# The curve is evaluated at this many knots per bandwidth, and interpolated between them.
KNOTS_PER_BANDWIDTH = 1.5
# A ridge penalty on the local slope, in squared bandwidths.
BASELINE_SLOPE_RIDGE = 0.05
# The slope may move the local mean only to within these multiples of itself.
BASELINE_SLOPE_BOUNDS = (0.2, 3)

# Calendar patterns (seasonality.py and shrinkage.py).

# A cycle's occurrences are dealt into this many replicates, whose disagreement measures the noise.
REPLICATES = 6
# Events that lie within one block of this many weeks fall in the same replicate.
EVENT_BLOCK_WEEKS = 6
# The smooth yearly curve has this many knots, one every four weeks.
YEARLY_KNOTS = 13
# A week that sells this far from the usual, as a log, is learnt before that curve.
LEAST_LOG_PEAK = 0.9
# A pattern's size is one of these standard deviations, with these prior probabilities. Most of the
# weight is on zero, so that noise is not taken for a pattern.
PATTERN_SDS = np.array([0.0, 0.015, 0.04, 0.1, 0.2, 0.4], dtype=np.float32)
PATTERN_PRIOR = np.array([0.7, 0.1, 0.08, 0.06, 0.04, 0.02])
PATTERN_PRIOR_GROUPS = 4
# Those probabilities are re-estimated by EM, on a sample of at most so many groups for speed.
EM_STEPS = 20
EM_MAX_GROUPS = 500
# The prior probability that a slot has a peak, as Christmas does, and a peak's standard deviation.
PEAK_PROBABILITY = 0.001
PEAK_SD = 1.5
# A group's noise is shrunk toward its dispersion in single periods, and is at least this share of
# it. The floor is loose, because that dispersion includes whatever pattern is not yet learnt.
NOISE_PRIOR_PERIODS = 3
NOISE_FLOOR_SHARE = 0.3
# No slot multiplies sales by less than this, so that its log stays finite.
MIN_SLOT_FACTOR = 0.02

# The regressors and their priors (regressors.py).

# A driver whose column's name matches this counts as a holiday. Any other counts as a promotion.
HOLIDAY_NAME_PATTERN = "holiday|event|festiv"
# The price elasticity. With no evidence, a cut of 10% raises sales by about 5%.
PRICE_PRIOR_MEAN = -0.5
PRICE_PRIOR_SD = 1.5
# How far the response to a new regular price may differ from the response to a promotion.
REGULAR_PRICE_PRIOR_SD = 0.7
# Shoppers get used to a new regular price with this half-life.
REGULAR_PRICE_HALF_LIFE_WEEKS = 26
# The elasticity of sales to the days open. A mean of 1 makes them proportional.
OPEN_PRIOR_MEAN = 1.0
OPEN_PRIOR_SD = 0.5
OPEN_RATIO_BOUNDS = (0.01, 3)
# A driver that is 0 or 1.
FLAG_PRIOR_SD = 0.8
# A driver that is positive in at least this share of periods is an amount. Any other is a count.
ALWAYS_ON_SHARE = 0.98
# A count is measured in units of its usual size, up to this many.
COUNT_PRIOR_SD = 0.5
MAX_COUNT = 4
# An amount enters as the log of its ratio to its mean. Its prior lets one standard deviation of the
# driver move log sales by about AMOUNT_EFFECT_SD.
AMOUNT_RATIO_BOUNDS = (0.2, 5)
AMOUNT_EFFECT_SD = 0.2
AMOUNT_PRIOR_SD_BOUNDS = (0.5, 3)
# The day before, and the day after, an unusual closure.
CLOSURE_PRIOR_SD = 0.3
# The extra effect of a promotion's first day, and the share of it left on each following day.
PROMOTION_START_PRIOR_SD = 0.3
PROMOTION_START_DECAY = 0.5
# The elasticity of a month's sales to its length, and the effect of its share of weekend days.
MONTH_LENGTH_PRIOR_MEAN = 0.8
MONTH_LENGTH_PRIOR_SD = 0.4
WEEKEND_SHARE_PRIOR_SD = 0.5

# The hierarchical regression (responses.py).

# How far each kind of group departs from the shared coefficient, as a share of its prior SD.
GROUP_SD_SHARE = {"category": 0.4, "store": 0.1, "market": 0.1, "item": 0.4, "series": 0.15}
# The share of that variance which is assumed to persist, until the two halves of the history show
# how much does. The estimate is held within these multiples of the assumed variance.
PERSISTENT_SHARE = 0.3
PERSISTENT_PRIOR_GROUPS = 5
PERSISTENT_BOUNDS = (0.005, 3)
# The periods that share an intercept. They can be few, since the season is already taken out.
RESPONSE_BLOCK_PERIODS = {"day": 28, "week": 13, "month": 12, "quarter": 4}
# One Newton step moves no coefficient by more than this many prior SDs.
RESPONSE_MAX_STEP_SDS = 2

# The Poisson likelihood (poisson.py).

# The log of the lift is held within this, a factor of 33 either way.
MAX_LOG_EFFECT = 3.5
# Three pseudo-periods with a 30% error keep a short or flat series from seeming exact.
POISSON_PRIOR_PERIODS = 3
POISSON_PRIOR_SQUARED_ERROR = 0.09

# The simpler regression that elasticities, shares and the LSTM use (lift.py).

# The periods that share an intercept.
LIFT_BLOCK_PERIODS = {"day": 28, "week": 26, "month": 12, "quarter": 4}
LIFT_PRICE_PRIOR_SD = 1.5
LIFT_DRIVER_PRIOR_SD = 0.4
LIFT_SEASON_PRIOR_SD = 0.12
# How far an item departs from the shared coefficients, as a share of the SDs above.
ITEM_SD_SHARE = 0.6
LIFT_NEWTON_STEPS = 4
LIFT_MAX_STEP_SDS = 4
# A driver that is not a flag is compared with its mean over this half-life.
DRIVER_HALF_LIFE_WEEKS = 13
# The harmonics of the year that describe the season of weekly data.
LIFT_HARMONICS = (1, 2, 3)

# The level and the trend (level.py).

# A trend is damped: its slope halves every so many weeks ahead.
TREND_DAMPING_WEEKS = 26
# A trend may move the level only to within these multiples of itself.
MIN_TREND_FACTOR = 0.3
MAX_TREND_FACTOR = 2.5
# The slope is a weighted regression on time with this half-life. The ridge penalty is in squared
# half-lives.
SLOPE_HALF_LIFE_WEEKS = 20
SLOPE_RIDGE = 0.05
# The candidates are scored from this many past origins, which span at most this many years.
TRIAL_ORIGINS = 24
TRIAL_YEARS = 2
# The log prior weights of the five half-lives, from the longest to the shortest.
HALF_LIFE_LOG_PRIOR = np.array([-0.5, 0, 0, -1, -2.5])
# The log prior weights of no trend, the category's trend and the series' own trend.
TREND_LOG_PRIOR = np.array([0, -1.5, -2.5])
# What one independent trial counts for, as a multiplier of its log loss.
TRIAL_WEIGHT = 0.25
# In the cohort's mean loss, no series weighs more than this times the median series.
MAX_SERIES_WEIGHT = 20
# The most trials that the cohort's evidence counts for. Series rise and fall together, so many of
# them say little more about trends than a few do.
COHORT_TRIALS_FOR_HALF_LIFE = 100
COHORT_TRIALS_FOR_TREND = 10
# The cohort lowers a candidate's log weight by at most this, so that a series can still choose it.
MAX_COHORT_PENALTY = 5

# Level shifts (level_shifts.py). A block is a week of days, and otherwise one period.

# The fewest blocks at the new level, and at the old one.
SHIFT_MIN_BLOCKS = {"day": 2, "week": 3, "month": 3, "quarter": 3}
SHIFT_MIN_BLOCKS_BEFORE = 6
# The levels must differ by this factor, and by this many standard errors.
SHIFT_MIN_RATIO = 1.8
SHIFT_MIN_Z = 5.0
# On either side of the shift, at most this share of the blocks may look like the other side's.
SHIFT_MAX_STRAY_SHARE = 0.15
# The effects of the shifted series are learnt again beside about this many others.
RELEARNT_SERIES = 300

# Outside signals (signal_screen.py and signal_effects.py). These were set on planted signals.

# The longest lead that is looked for. The thesis uses 12 weeks.
SIGNAL_MAX_LAG_WEEKS = 13
# The chance that a group of series keeps any pair of a signal and a lag, if none is related.
SIGNAL_FALSE_ALARMS = 0.01
# Movements slower than this bandwidth are no evidence, since a history holds too few of them.
SIGNAL_BANDWIDTH_WEEKS = 8
# The periods that a search needs at all, and for each pair that it keeps.
SIGNAL_MIN_PERIODS = 24
SIGNAL_PERIODS_PER_PAIR = 12
# The most categories, and the most items, of a cohort that are searched one by one.
SIGNAL_MAX_GROUPS = 200
# This share of the expected sales is added before taking logs, for the periods with none.
SIGNAL_LOG_FLOOR = 0.1
# No series is taken to be more exact than this share of its sales.
SIGNAL_LEAST_ERROR = 0.01
# The most that one period's departure carries over to the next.
MAX_PERSISTENCE = 0.95
# Beyond its lead, a signal is expected to return to its mean over this half-life.
SIGNAL_MEAN_HALF_LIFE_WEEKS = 13
# A signal is believed up to this many standard deviations beyond the range that it had in the fit.
SIGNAL_EXTRAPOLATION_SDS = 1.0
# All signals together move log sales by at most this.
MAX_LOG_SIGNAL_EFFECT = 2.0
SIGNAL_BACKFIT_ROUNDS = 2
SIGNAL_NEWTON_STEPS = 4
SIGNAL_MAX_STEP = 0.5

# The response to promotions of similar strength (similar_promotions.py).

# Past responses are kept on this grid of planned log lifts, and interpolated between its points.
PROMOTION_GRID_STEP = 0.35
PROMOTION_GRID = PROMOTION_GRID_STEP * np.arange(6)
# Pseudo-periods in which the series sold exactly what its lift predicted.
PROMOTION_PRIOR_PERIODS = 0.3

# A series that sold in at most this share of the periods is a slow mover, whose first sale teaches
# no effect. Judgement: for a faster one, that sale is too small a part of its history to mislead.
SLOW_MOVER_SHARE = 0.25
# A slow mover with no more sales than this teaches none at all. On a simulated long tail with no
# season, 2 still left a false one of 25%, and 5 left none.
TOO_FEW_SALES = 5
