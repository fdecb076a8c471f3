"""The modelling constants of the series that models see.

None of these comes from a paper. Each was set by judgement, and no record remains of the
alternatives that were tried.
"""

import numpy as np

# The short, medium and long half-life of a level, in periods. The candidate levels and the models'
# features are built from these.
HALF_LIVES = {"day": (3, 14, 60), "week": (2, 6, 20), "month": (1, 2.5, 8), "quarter": (0.7, 2, 5)}
# `View.memory` for a series that is too short to learn it from. The first five weigh the half-lives
# from the longest to the shortest. The last three put all the weight on having no trend.
DEFAULT_LEVEL_WEIGHTS = np.array([0.3, 0.3, 0.3, 0.1, 0.0, 1.0, 0.0, 0.0])

# Days to or from a holiday are capped here. A larger distance would only stand in for the date.
MAX_HOLIDAY_DISTANCE = 15
# When data is scarce, one target is used at up to this many different steps ahead.
MAX_STEPS_PER_TARGET = 4

# A series' weight in an upper node's price and drivers is its mean sales with this half-life.
PLAN_WEIGHT_HALF_LIFE_WEEKS = 8
# An upper node fills in for a silent store for this long. After that the store has closed.
SILENCE_FILL_WEEKS = 8

# A series that has never sold is launched only if the one that it is like sold in these last weeks.
ANALOGUE_ACTIVE_WEEKS = 4
# The ratio of a new series to its analogue is shrunk toward 1, by this many weeks of the analogue's
# mean sales over its last ANALOGUE_MEAN_WEEKS. At a coarser frequency a period stands for a week.
ANALOGUE_PRIOR_WEEKS = 0.5
ANALOGUE_MEAN_WEEKS = 8

# A signal's value is carried forward for less than this many of its usual intervals.
SIGNAL_STALE_INTERVALS = 2
