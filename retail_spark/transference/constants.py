"""The modelling constants of transference.

Each was set by judgement, with no record of tuning, unless its comment says otherwise. The
benchmarks `transference` and `walkoff` test them together, so rerun those after a change.
Numerical safeguards and limits on memory stand beside the code that they serve.
"""

# ---- The history that is used ----

# Tastes drift, so the fits use only this many periods: two years, or more if periods are long.
# Daily sales are summed to weeks first, so the figure for "day" counts weeks.
HISTORY_PERIODS = {"day": 104, "week": 104, "month": 36, "quarter": 20}
# The latest periods, about a quarter of a year, whose mean effect sets today's level of sales.
RECENT_PERIODS = {"day": 13, "week": 13, "month": 3, "quarter": 2}
# A daily history shorter than this is not summed to weeks, since too few would be left.
MIN_DAYS_FOR_WEEKS = 28
# A driver's scaled distance from its usual value is clipped here, so that outliers cannot rule.
MAX_DRIVER_DEVIATION = 3
# The most stores that are sampled to find communities, to fit the pooled model, and to validate.
SAMPLE_STORES = 120

# ---- Too little to learn from ----

# A listing is left out of the search for communities, the pooled fit and the measurement, unless it
# sold in this many periods, or sold this many units.
MIN_SALE_PERIODS = 3
MIN_LISTING_SALES = 10
# A store whose other listings sold less than this is left out too, and takes the prior with no fit.
# Its own price effect would have a standard error over 1, twice the largest gap between stores.
MIN_STORE_SALES = 100
# An absence that missed no more sales than this is a common wait for the next shopper.
CHANCE_MISSED_SALES = 3
# A community in which fewer sales moved takes the prior with no fit. With so many, the error of
# its strength could at best be half the prior's, which is what counts as having learnt something.
MIN_MOVED_SALES = 64
# An item that sold less is not searched for, but joins the items that are most like it.
MIN_SEARCHED_SALES = 50
# Nor is a category searched if fewer sales than this moved for each of its remaining items.
MIN_MOVED_SALES_PER_ITEM = 10

# ---- The crowding model ----

# The cap on the sum of the nests' strengths. At 1, no shopper would ever walk off.
MAX_TOTAL_STRENGTH = 0.97
# The weight of the second-choice estimate of a flow; the counterfactual one has the rest. Tuned on
# simulated shoppers who do not choose as this model says, with other seeds than the benchmark's.
SECOND_CHOICE_WEIGHT = 2 / 3
# The standard deviation by which walk-off misses beyond its statistical error, because the
# model's form is not the shoppers'. Tuned on the same simulated shoppers.
MODEL_ERROR = 0.025
# The gap between the two estimates of walk-off counts as this many standard deviations.
ESTIMATE_GAP_SDS = 3

# ---- The pooled fit of a community ----

# The prior mean strength of the nest of all items, if the shop gave them one category and if not.
PRIOR_GENERAL_STRENGTH = 0.1
PRIOR_STRAY_STRENGTH = 0.02
# That of the nests of names and attributes together, and the part of it that attributes take.
PRIOR_ALIKE_STRENGTH = 0.3
PRIOR_ATTRIBUTE_STRENGTH = 0.2
# A price tier, or a brand or size read from a name, is only a hint. Its prior mean is this share of
# that of all items, and it has this standard deviation.
PRIOR_HINT_SHARE = 0.25
PRIOR_HINT_SD = 0.15
# Price tiers are a nest only if the lowest price is under this share of the highest.
MAX_PRICE_RATIO_FOR_TIERS = 0.5
# An inferred nest is left out if its similarities follow another nest's more closely than this.
MAX_NEST_CORRELATION = 0.95
# The prior standard deviations of a strength, and of the effect of log price or of a driver.
PRIOR_STRENGTH_SD = 0.25
PRIOR_EFFECT_SD = 3.0
# The standard deviation of a period effect's change from one period to the next. It matters only
# with one store or a few, where free period effects would absorb every move in the total.
PERIOD_DRIFT_SD = 0.1
# The dispersion is at least this share of the mean sales in a cell, so that made-up data with no
# noise cannot claim infinite evidence.
MIN_DISPERSION_SHARE = 1e-3
# Rounds of proportional scaling that give the intercepts their starting values.
POOLED_WARM_UP_ROUNDS = 12
# Gauss-Newton stops after this many steps, or when a step lowers the loss by under the tolerance.
POOLED_MAX_STEPS = 25
POOLED_TOLERANCE = 0.01
# With fewer stores, standard errors clustered by store are too noisy, and the model's own are used.
MIN_STORES_TO_CLUSTER = 8

# ---- What shoppers keep to when they switch ----

# Values of the column `shoppers_keep`. The first two were shown by the sales.
UNITS = "units"
SPEND = "spend"
SPEND_ASSUMED = "spend, assumed"
# The two cannot be told apart unless the logs of some prices differ by more than this.
MIN_LOG_PRICE_GAP = 0.1
# On each side, an interval allows for at least this share of the gap between the two hypotheses.
SUBSTITUTE_PRICE_DOUBT = 0.25

# ---- The fit of each store ----

# The largest standard deviations by which stores are taken to differ in a strength and an effect.
MAX_STORE_STRENGTH_SD = 0.05
MAX_STORE_EFFECT_SD = 0.5
# The variance between stores is at least this share of the largest allowed.
MIN_STORE_VARIANCE_SHARE = 1e-3
# The half-life of a period's weight in a store's intercepts, as a multiple of RECENT_PERIODS.
RECENCY_HALF_LIFE = 3
# Newton's method for a store's intercepts: the most steps, and the longest step in log units.
STORE_MAX_STEPS = 6
STORE_MAX_STEP_LENGTH = 3.0
# Each step is a few hundredths of the one before, so a store is done after one this short. On
# Breakfast at the Frat, stopping at a tolerance moved no rate by more than 3e-5.
STORE_TOLERANCE = 0.02
# Rounds of proportional scaling for a store that has no fit. Each leaves of the error about the
# other nests' total strength, which is about 0.3 in the prior.
THIN_STORE_ROUNDS = 6
# The ridge penalty of the kernel regression that gives an unsold item its intercept and price.
KERNEL_RIDGE = 0.25
# The standard deviation of the log of an item's rate of sale in a store that has not sold it, and
# the most that it is taken to be in one that has.
UNSOLD_RATE_SD = 0.5
MAX_RATE_SD = 1.0

# ---- What counts as evidence ----

# Values of the column `evidence`. The first is also a `source` of `measured_walkoff`.
STOCK_OUTS = "stock_outs"
RANGE_CHANGES = "range_changes"
PROMOTIONS = "promotions"
ASSUMED = "assumed"
# A fit has learnt something if the variance of its total strength is at most this share of one
# strength's prior variance, which is to say that the standard deviation was halved.
LEARNT_VARIANCE_SHARE = 0.25
# Where there are promotions too, this many range changes are needed to be named as the evidence.
MIN_RANGE_CHANGES = 5
# Absences are named as the evidence if they measured the transfer with a smaller error than this.
DECISIVE_MEASURED_ERROR = 0.125

# ---- Learning from absences ----

# Standard deviations by which a transfer is off beyond its standard error. The fitted transfer
# depends on the model's form; the measured one is off because stock-outs are not randomised.
FITTED_TRANSFER_SD = 0.15
MEASURED_TRANSFER_SD = 0.015
# The same for a transfer measured from delistings or additions, which shops choose with care. It
# is about how far the placebos in the tests and the benchmark `delisting` are off.
RANGE_CHANGE_TRANSFER_SD = 0.05
# A fit and a measurement disagree if they are this many standard errors apart: a test at 10%.
DISAGREEMENT_Z = 1.645
# With this many measured communities, their mean also serves as a prior for every community.
MIN_MEASURED_COMMUNITIES = 4
# A transfer is divided by the rivals' share of sales, which is taken to be at least this.
MIN_RIVAL_SHARE = 0.05
# The standard deviation of that ratio between communities: a first guess, and the least believed.
INITIAL_COMMUNITY_SD = 0.1
MIN_COMMUNITY_SD = 0.08
# Every item counts as absent for this many more periods, so that the weights are not all 0.
BASE_ABSENT_PERIODS = 0.01
# This share of the prior is added to the fitted strengths, so that zeros can be scaled up.
PRIOR_SHARE_IN_MIX = 0.05
# The least slope of the transfer in the total strength. It bounds the variance of the strengths.
MIN_TRANSFER_SLOPE = 0.05
# The largest share of a period's demand that is removed as borrowed from a rival. Taking all of it
# would make the substitute look as if it had been off the shelf.
MAX_BORROWED_SHARE = 0.8

# ---- The log-log model ----

# A regressor whose variance inflation factor exceeds this is dropped as collinear. The paper gives
# no threshold, and 10 is the usual rule of thumb.
MAX_VARIANCE_INFLATION = 10.0

# ---- Finding communities ----

# Newton steps in the Poisson regression of an item's sales on its own price and drivers.
OWN_EFFECT_STEPS = 6
# The history is cut into about this many stretches, which go to the two halves in turn.
TIME_STRETCHES = 12
# Each item is joined in the graph to this many others, those with the strongest cross effects.
GRAPH_NEIGHBOURS = 25
# The prior of a cross effect is proportional to this plus the two items' attribute similarity.
BASE_SIMILARITY = 0.2
# The typical cross effect, which scales that prior, is taken to be at least this.
MIN_TYPICAL_CROSS_EFFECT = 0.1
# The standard errors by which a cross effect, or a difference of two, counts as significant.
SIGNIFICANT_Z = 3.0
# A border stands only if the effect across it, plus one standard error, is within this share of
# the effect inside the parts. A significant effect across it must be within the second share.
MAX_LEAK = 0.25
MAX_SIGNIFICANT_LEAK = MAX_LEAK / 4
# An unsold item joins the community with the highest mean of similarity to this power, which
# favours a few close matches over many loose ones.
SIMILARITY_POWER = 3
# New items may swell a community to this multiple of `transference.max_community`.
NEW_ITEM_SIZE_FACTOR = 2
# Groups of items are joined by name while the mean likeness of their pairs is at least this.
MIN_GROUP_LIKENESS = 0.05
# Of the items that are grouped by name, the sales of this many best sellers may join groups.
MAX_ITEMS_JOINED_BY_SALES = 1_000

# ---- Measuring walk-off from absences ----

# The weeks of history that are searched for absences, and the fewest periods that this may mean.
MEASURED_WEEKS = 104
MEASURED_MIN_PERIODS = 24
# An item counts as absent for this long after it was delisted, or before it was added.
ABSENCE_WEEKS = 8
ABSENCE_MIN_PERIODS = 2
# Its coming or going is measured only if it usually makes this many sales in that time.
MIN_SALES_IN_WINDOW = 16
# A store's level is constant over a stretch this long.
STORE_LEVEL_WEEKS = 13
STORE_LEVEL_MIN_PERIODS = 6
# An item that was in stock for under this share of a period was absent from it.
ABSENT_BELOW = 0.1
# Under this share in stock, an item's sales were cut short, and cannot show what it gained.
PRESENT_FROM = 0.9
# With fewer events or stores than these, or a larger standard error, no rate is given.
MIN_EVENTS = 20
MIN_EVENT_STORES = 5
MAX_MEASURED_ERROR = 0.25
# Nor is one given if the fixed effects leave less than this share of the absences' variation.
MIN_CONTROLLED_SHARE = 0.02
# The fit's Newton steps, and the sweeps over its fixed effects in each.
MEASURE_STEPS = 6
MEASURE_SWEEPS = 3
# Bounds on a recapture coefficient. They lie beyond 0 and 1, so that noise can show on both sides.
RECAPTURE_BOUNDS = (-1, 1.2)
# Floors under 1 - recapture * absent share: in the fit, and for one item's absence alone.
MIN_FIT_DENOMINATOR = 0.1
MIN_SINGLE_DENOMINATOR = 0.05
# This share of the mean is added to a fixed effect's actual and expected sales, which keeps an
# effect that rests on a sale or two away from zero.
FIXED_EFFECT_SMOOTHING = 0.002
# Bounds on the rest of a store's sales over their usual amount.
OTHER_TRADE_BOUNDS = (0.2, 5)

# ---- Advice on the range ----

# The effort of the search for swaps, which costs more in a larger community. Each row has the
# largest community that it applies to, the items tried on each side, and the rounds. A test holds
# the result to within 1% of an exhaustive search, for up to nine items.
SWAP_EFFORT = ((10, 5, 3), (16, 3, 2), (10**6, 2, 1))
# The curve of a larger category has this many sizes, evenly spaced.
MAX_CURVE_SIZES = 40
# A proposal names up to this many substitutes, each of which takes at least this share of its
# units.
NAMED_SUBSTITUTES = 3
MIN_SUBSTITUTE_RATE = 0.001

# ---- Validation on past range changes ----

# The most periods that are searched for changes: five years of weeks.
VALIDATION_PERIODS = 260
# The baseline before a change, the time scored after it, and the least history to fit on.
BASELINE_WEEKS = 13
SCORED_WEEKS = 8
MIN_FIT_WEEKS = 26
# An item must sell this many units a period for its silence to count as a change of range.
MIN_STEADY_UNITS = 3.0
# The units in the control stores at which an item's drift there is half believed.
DRIFT_PRIOR_UNITS = 100
# A gain of this many standard errors is significant: the usual two-sided test at about 5%.
VERDICT_Z = 2
# That test finds a true gain of this many standard errors four times in five: 1.96 + 0.84.
DETECTABLE_Z = 2.8
