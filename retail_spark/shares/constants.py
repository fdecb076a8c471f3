"""The modelling constants of the share models.

The settings as a whole were chosen on the year 2010 of Breakfast at the Frat, before the weeks that
the benchmark `shares` tests on. No record says which values were searched, so treat each as a
matter of judgement unless its comment gives a reason.
"""

# ---- Covariates ----

# The longest memory of an item's level, as a multiple of the long half-life. It also caps the
# count of periods since a sale.
LONGEST_HALF_LIFE_FACTOR = 3
# Added to an item's expected units before their log is taken.
UNITS_OFFSET = 0.3
# Added to a share before its log is taken, as a part of an even share.
SHARE_OFFSET = 0.02
# Standardised covariates are clipped to this many standard deviations.
MAX_Z_SCORE = 8

# ---- The network ----

# Weights are softplus times this. A market's weights then sum to far more than 1 while softplus is
# still nearly exponential, so that a promotion multiplies a weight as it does sales.
WEIGHT_GAIN = 200.0
# The number of copies of the network that are averaged.
ENSEMBLE_SIZE = 4
# Shares that sum to less than this part of what they should have collapsed toward zero.
COLLAPSE_THRESHOLD = 0.25

# ---- Training, by Adam ----

# The first epoch's learning rate, what it is multiplied by after each, and the L2 penalty.
LEARNING_RATE = 0.01
LEARNING_RATE_DECAY = 0.9
WEIGHT_DECAY = 1e-5
# Training stops after this many epochs, or after PATIENCE of them with no gain on validation.
MAX_EPOCHS = 40
PATIENCE = 6
# An update takes one epoch at each of these multiples of LEARNING_RATE.
UPDATE_RATE_FACTORS = (0.4, 0.2, 0.1, 0.03)
# A batch has about this many slots, or fewer if an epoch would have under MIN_BATCHES batches.
BATCH_SLOTS = 768
MIN_BATCHES = 20
# The last of this many parts of the training periods is held back for validation.
VALIDATION_PARTS = 5
# However many series there are, the markets cover at least this many periods if there are so many.
MIN_MARKET_PERIODS = 12
# The fewest periods that must be left to train on, beyond the test and twice the horizon.
MIN_TRAINING_PERIODS = 4
# The default time between updates in the test, and the fewest periods that this may mean.
REFIT_WEEKS = 13
REFIT_MIN_PERIODS = 3

# ---- Baselines ----

# Validation chooses the moving average's window, and the forest's smallest leaf, among these.
WINDOW_WEEKS = (2, 4, 8, 13, 26, 52)
FOREST_LEAF_SIZES = (5, 25)
# The forest's trees, the share of covariates tried at a split, and the most rows for one tree.
FOREST_TREES = 50
FOREST_FEATURE_SHARE = 0.35
FOREST_MAX_ROWS = 20_000
# The window of the moving average that is published where there is no network.
FALLBACK_WINDOW_WEEKS = 26

# ---- Diagnostics ----

# The bins of a covariate in partial dependence, as in the paper's section 5.4.
DEPENDENCE_BINS = 100
