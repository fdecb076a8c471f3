"""The modelling constants of stock-outs, repairs and the price response.

"The paper" is the one on censored demand that docs/censored-demand.md describes. Unless a comment
names it, a value was set by judgement, and no record remains of the alternatives that were tried.
After a change, run `scripts/benchmark censoring` and `scripts/benchmark safety`.
"""

# Demand in a stock-out (stockouts.py).

# The half-life of a series' local level, in periods.
LEVEL_HALF_LIFE = {"day": 4.0, "week": 4.0, "month": 2.0, "quarter": 1.5}
# A slower level is mixed in with a small weight, to carry the level through a long stock-out.
SLOW_HALF_LIFE_RATIO = 5
SLOW_LEVEL_WEIGHT = 0.05
# A period's weight is its share in stock to this power, so that the estimates rest almost wholly on
# full periods. Busy periods are the ones that sell out, and a stated share is seldom exact.
STOCK_WEIGHT_POWER = 8
# A period with a sale counts as in stock for at least this share of it.
MIN_STOCK_SHARE = 0.1
# Where nothing is expected of a series, its sales are scaled up as if this share, or more, had been
# in stock.
NO_HISTORY_STOCK_SHARE = 0.5
# No rate of demand is believed beyond this many times the most that the series has sold.
MAX_RATE_OVER_BEST = 3.0
# The prior and the cap for the squared coefficient of variation of the rate. Until a series shows
# otherwise, its rate varies by 20% from period to period.
PRIOR_SQUARED_CV = 0.2**2
MAX_SQUARED_CV = 1.0
# Pseudo-periods that hold an estimate near its prior: for that variation, an item's effect over all
# stores, one series' departure from that effect, and the item's sales in other stores.
CV_PRIOR_PERIODS = 6.0
ITEM_PRIOR_PERIODS = 6.0
SERIES_PRIOR_PERIODS = 30.0
OTHER_STORES_PRIOR_PERIODS = 2.0
# The bounds on the factor by which effects multiply the level.
MIN_FACTOR = 0.05
MAX_FACTOR = 20
# The edges of the classes of price over regular price, and of a driver over its usual value. That
# usual value has this half-life in periods.
PRICE_CLASS_EDGES = (0.75, 0.85, 0.95)
DRIVER_CLASS_EDGES = (0.8, 0.95, 1.05, 1.2)
DRIVER_HALF_LIFE = 13

# Wrong quantities (repair/outliers.py).

# A quantity is an outlier above this many times the series' best, plus this many of its smallest
# sale. The second term leaves room for a slow mover. The smallest sale counts as at most one unit.
OUTLIER_RATIO = 3.0
OUTLIER_SLACK = 8.0
# Nor is it one within this many standard deviations of the logs of the series' earlier sales.
ORDINARY_SALE_SDS = 4.0
# A promotion, an event or a shared peak raises that threshold this many times.
EXCUSED_RATIO = 10.0
# An old peak counts for half after this many years.
PEAK_HALF_LIFE_YEARS = 2
# A series' usual sale is taken from about this many weeks.
USUAL_SALE_WEEKS = 8
# A peak is shared if this share of the item's other stores sold this multiple of their usual.
SHARED_PEAK_SHARE = 0.25
SHARED_PEAK_RATIO = 2
# The first few sales have no past. They are judged against each other, with this more lenient
# ratio.
FIRST_SALES = 5
FIRST_SALES_RATIO = 30.0
# Up to three sales cannot tell a slip from the part-period of a launch, so there the ratio is
# cubed.
VERY_FIRST_SALES = 3
VERY_FIRST_SALES_RATIO = FIRST_SALES_RATIO**3
# A peak was real if it comes this many times within as many periods, or within so many weeks.
LASTING_PERIODS = 3
LASTING_WEEKS = 2
# It was also real if it comes back a year later, give or take this many periods.
ANNIVERSARY_PERIODS = {"day": 7, "week": 1, "month": 0, "quarter": 0}
# Two peaks are alike if they are within this factor of each other.
SIMILAR_PEAK_RATIO = 4
# A quantity above this many usual sales is never confirmed, since it must be a barcode or the like.
NEVER_REAL_RATIO = 1_000
# A negative quantity reverses an excess from within this many weeks, if the two differ by no more
# than this share plus one usual sale.
REVERSAL_WEEKS = 26
REVERSAL_TOLERANCE = 0.1

# Wrong prices (repair/price_typos.py).

# A price is wrong above this multiple of this quantile of the recent prices.
MAX_PRICE_RATIO = 3.5
HIGH_PRICE_QUANTILE = 0.85
# It is also wrong below this share of their median.
MIN_PRICE_RATIO = 1 / 6
# A deeper cut is believed down to this share, if it is planned or sales rose to this multiple.
MIN_CLEARANCE_RATIO = 1 / 30
CLEARANCE_SALES_RATIO = 3

# The price response (price_response/).

# The paper's split: 60% for training, the next 15% for validation, and the last 25% for testing.
SPLIT_QUANTILES = (0.6, 0.75)
# The paper perturbs each price by this range of standard deviations to measure its effect.
PERTURBATION_SDS = (0.01, 1)
# The paper chooses the threshold on the chance of zero by validation. This grid is our own.
THRESHOLDS = (0.3, 0.45, 0.6, 0.75, 0.9)
# Sales in a period with less stock than this say more about supply than about price.
PRICE_RESPONSE_MIN_STOCK = 0.9
# The fewest rows for a category, for each of its three splits, and for a classifier's rarer class.
MIN_CATEGORY_ROWS = 60
MIN_SPLIT_ROWS = 5
MIN_CLASS_ROWS = 12
# The folds of the target encoding of series and items.
ENCODING_FOLDS = 5
# A nominal attribute gets dummies for at most this many of its commonest levels, less the first.
MAX_LEVELS = 12
# The forest's settings are fixed. Each tree sees this share of the rows, up to a limit that bounds
# its time and memory.
FOREST = {"n_estimators": 50, "min_samples_leaf": 5, "max_leaf_nodes": 512, "max_features": 0.35}
TREE_ROW_SHARE = 0.6
MAX_TREE_ROWS = 15_000
XGBOOST = {"n_estimators": 150, "max_depth": 5, "learning_rate": 0.06, "min_child_weight": 10}
# The penalties among which ridge regression chooses by cross-validation.
RIDGE_PENALTIES = (0.1, 1, 10, 100, 1_000, 10_000)
# The penalties of the logistic classifiers that go with OLS (next to none), ridge and lasso.
OLS_LOGISTIC_PENALTY = 1e-4
RIDGE_LOGISTIC_PENALTY = 10
LASSO_LOGISTIC_PENALTY = 1e-3
# A move in the log price of more than this counts as a price change.
PRICE_CHANGE = 0.01
# An item's elasticity rests on its own prices if its standard error is under this share of its
# prior standard deviation.
OWN_EVIDENCE_SHARE = 0.7
