"""The constants by which sales are laid out on a calendar and their gaps are interpreted.

None of these comes from a paper. Each was set by judgement, and no record remains of the
alternatives that were tried.
"""

# The calendar (frequency.py).

# Days outside 1950 to 2150 are the placeholders that databases use for "no date".
PLAUSIBLE_DAYS = (-7305, 65743)
# A gap between dates starts a new cluster if it exceeds both this many days and this many usual
# gaps.
CLUSTER_GAP_DAYS = 180
CLUSTER_GAP_RATIO = 10
# A cluster at either end is set aside unless it has more than this share of the rows. A single date
# needs the second share.
MIN_CLUSTER_SHARE = 0.02
MIN_SINGLE_DATE_SHARE = 0.2
# Rows may be weekly if this share of them fall on one weekday.
ONE_WEEKDAY_SHARE = 0.9
# A last period is known to be cut short if over this share of the others are dated by their end.
REGULAR_DATE_SHARE = 0.9
# Dates that are usually further apart than this fit no frequency.
MAX_GAP_DAYS = 300

# An unfinished last period (unfinished.py).

# It is compared with this many earlier periods, on the same weekday for daily data. The test needs
# a few of them, and a few series that sold in them.
UNFINISHED_COMPARED_PERIODS = 8
UNFINISHED_MIN_PERIODS = 3
UNFINISHED_MIN_SERIES = 3
# It must have sold under this share of a low period, and be this many standard deviations below it.
UNFINISHED_SHARE = 0.5
UNFINISHED_SDS = 4

# Prices and drivers (usual.py, block.py and pack.py).

# The regular price is this quantile of the prices in the weeks before. Promotions cut the price, so
# the regular one is high among the recent ones.
REGULAR_PRICE_QUANTILE = 0.75
REGULAR_PRICE_WEEKS = 13
# Sales respond to the price only between these multiples of the regular price.
DEEPEST_CUT = 0.1
STEEPEST_RISE = 2.0
# A missing open flag takes this quantile of so many earlier values, on the same weekday for daily
# data. The quantile is high, so that a few closures do not shut the store.
OPEN_FLAG_QUANTILE = 0.75
OPEN_FLAG_WINDOW = 13
# A period is promoted if the price is under this share of the regular one, or a driver is more than
# this share away from its usual value.
PROMOTED_PRICE_RATIO = 0.95
PROMOTED_DRIVER_CHANGE = 0.1
# Planned prices this many times above or below the regular ones must be in other units.
OTHER_UNITS_RATIO = 6

# Time off the shelf (shelf.py).

# A gap that is less likely than this, at the series' rate of sale, is time off the shelf.
GAP_PROBABILITY = 0.001
# The rate of sale is measured over this many periods before the gap.
RATE_WINDOW = 52
# The shape of the negative binomial for one period's sales, which are burstier than Poisson.
NEGATIVE_BINOMIAL_SHAPE = 3.0
# The chance of an empty period is at least the negative binomial's, or this if it is lower.
EMPTY_PROBABILITY_FLOOR = 0.1

# The life cycle (life.py).

# An absence shorter than this is taken for a stock-out, since dropping an item stops its orders.
GRACE_WEEKS = 4
# A store that has been silent for this long has closed.
CLOSED_WEEKS = 8
# A series is new for this long after its first sale.
NEW_WEEKS = 13
# A period is out of stock if less than the first share of it was in stock, and in stock from the
# second share.
OUT_OF_STOCK_SHARE = 0.1
IN_STOCK_SHARE = 0.5
# The half-life of a series' usual sales, with which a stray sale or a surge is compared.
USUAL_SALES_HALF_LIFE_WEEKS = 8
# A sale is a stray if it is at most this share of a usual week's, and the window that ends with it
# holds no more than so many sales.
STRAY_SHARE = 0.3
STRAY_WINDOW_WEEKS = 4
STRAY_MAX_SALES = 2
# A series sells steadily while more than this share of that window's periods have a sale.
STEADY_SHARE = 0.6
# A seasonal item is away for at least this share of the year. Of the periods in which it sold a
# year before, it must sell again in the second share. Of those in which it was away, it must be
# away again in the third.
SEASONAL_AWAY_SHARE = 0.2
SEASONAL_SOLD_AGAIN = 0.5
SEASONAL_AWAY_AGAIN = 0.8

# Whole stores (silence.py).

# A store that sells fewer units than this in a period can sell nothing by chance.
BUSY_UNITS = 5
# So can one that sells fewer series than this, unless it has had at most so many gaps for each
# period in which it traded.
BUSY_SERIES = 4
RARE_GAP_RATE = 0.1
# A store surges when this share of its series, and at least so many, sell this multiple of their
# usual amount.
SURGE_SHARE = 0.4
SURGE_MIN_SERIES = 3
SURGE_RATIO = 2

# Events (events.py).

# The periods before and after an event that each get an effect of their own.
EVENT_WINDOW = {"day": (7, 3), "week": (2, 1), "month": (0, 0), "quarter": (0, 0)}
# Public holidays from this many days before Easter Sunday to this many after it are part of Easter.
EASTER_DAYS = (3, 2)

# Item attributes (attributes.py).

# An attribute is a measure if at least this share of its values can be read as sizes or numbers.
METRIC_SHARE = 0.8
# The similarity of two sizes is exp(-|log ratio| / this). At twice the size it is about a third.
SIZE_SCALE = 0.65

# Item names (names.py).

# The lengths of the character n-grams that are compared, and those for Chinese, Japanese and
# Korean.
NGRAMS = (3, 4, 5)
DENSE_SCRIPT_NGRAMS = (1, 2)
# An n-gram that more than this share of the names have is ignored, if there are at least so many.
MAX_NGRAM_SHARE = 0.8
MIN_NAMES_TO_FIND_COMMON = 10
# Names with a lower cosine than this share a syllable by chance.
MIN_NAME_COSINE = 0.1
# Each item is linked to this many of those that are most like it.
NAME_NEIGHBOURS = 10
# A word is a brand if it stands first in this share of the names that have it.
BRAND_LEADING_SHARE = 0.9
# The weight of a brand's n-grams. A brand may span unrelated goods, as a shop's own label does.
BRAND_WEIGHT = 0.5
