"""The modelling constants of ordering.

Unless a comment says otherwise, a value was set by judgement and no record of a search remains.
Together they are checked by the benchmarks `vn2`, `optimum` and `inventory`.
"""

import numpy as np

# --- Shelf life

# The shelf life, in periods, of goods that do not spoil. It only has to exceed any horizon.
NEVER_EXPIRES = 10**6
# Shelf life limits an order only if it exceeds the cycle by at most this many periods. A longer
# life leaves time to sell any sensible order, and simulating it would be slow.
MAX_LIFE_BEYOND_CYCLE = 10
# A perishable unit is ordered while its chance of being wasted is below shortage cost / (shortage
# cost + waste cost). Without those costs this ratio is used: a unit wasted is as bad as one lost.
DEFAULT_WASTE_RATIO = 0.5
# A waste cost of zero makes that ratio 1, whose normal quantile is infinite, so it is capped.
MAX_WASTE_RATIO = 0.9999

# --- The order

# A quantile beyond the largest simulated shortfall is extrapolated, with the slope of this top
# share of the paths.
TAIL_SHARE = 1 / 8
# A forecast this many times the guard's ceiling can only have come from an override. The margin
# allows for the ceiling being stored in single precision.
OVERRIDE_MARGIN = 1.001
# The guard then limits the order to this many times the override, as it otherwise limits a
# forecast to 4 times the series' best period.
OVERRIDE_CEILING = 4

# --- Calibration

# Series are classed by their expected forecast error over their forecast, which is free of any
# unit. These are the edges between the classes, from steady to erratic.
CLASS_EDGES = (0.2, 0.35, 0.6, 1.0)
CLASS_COUNT = len(CLASS_EDGES) + 1
# Under `cycle_service`, an order of whole units is calibrated only if at least so many are forecast
# for as far as it looks ahead. Below that, the choice is between none and one.
MIN_CALIBRATED_UNITS = 0.5
# The amounts, added to the z-score of the service level, with which the rule is replayed.
TRIAL_SHIFTS = np.array([-1.5, -1.0, -0.6, -0.3, 0.0, 0.3, 0.7, 1.3])
# The shift when there is no evidence. Under `cost` the newsvendor's level is known to be too high,
# because a unit left over serves later cycles.
PRIOR_SHIFT = {"cycle_service": 0.0, "fill_rate": 0.0, "cost": -0.25}
# The weight of the prior, in cycles of evidence. With this much evidence, a shift lies halfway
# between the prior and what the replay found.
PRIOR_CYCLES = 40
# Only cycles that fall short show where a high service target lies. So a cycle counts as evidence
# in proportion to the miss rate that the target allows: fully at a 90% target, and half at 95%.
EVIDENCE_PER_MISS = 10
MAX_MISS_RATE = 0.5
# Costs are noisy and flat near their minimum, so under `cost` a cycle counts for this much.
EVIDENCE_PER_COST_CYCLE = 0.1
# The cheapest shift is read off a parabola through this many trials on each side of the cheapest
# trial, evaluated at this many points.
PARABOLA_NEIGHBOURS = 2
PARABOLA_POINTS = 50
# Achieved service is raised to at least this, so that its z-score is finite.
MIN_SERVICE = 0.01
# A slight slope added to the achieved z-scores. Of shifts that do equally well, it makes the
# interpolation choose the one nearest to zero.
TIE_BREAK_SLOPE = 0.02
# The most series on which calibration and the service curve are worked out.
SAMPLE_SERIES = 2_500

# --- The length of the replay

# With this many series, a replay of so many periods holds all the evidence that calibration can
# use. Each period of a replay costs a forecast of every series.
MANY_SERIES = 5_000
SHORT_REPLAY_PERIODS = {"day": 28, "week": 13}
# By default the replay is at least this many times as long as an order looks ahead.
MIN_REPLAY_LOOKAHEADS = 4

# --- Stock exceptions

# A stock-out is likely if the sales lost before a new order can arrive come to at least this share
# of the forecast for that time, and to at least this many units.
STOCKOUT_SHARE = 0.1
STOCKOUT_UNITS = 0.5
# Stock is in excess beyond this many weeks of forecast, and this many times the order-up-to level.
EXCESS_WEEKS = 8
EXCESS_LEVELS = 2
# Stock is not selling once its usual rate would have sold this many units since its last sale, and
# at least this many weeks have passed. Poisson sales leave such a gap about one time in 1,000.
UNSOLD_UNITS = 7
UNSOLD_WEEKS = 0.4
