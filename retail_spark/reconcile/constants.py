"""The modelling constants of reconciliation."""

# To be chosen by `auto`, a method must lower WAPE over all levels by this share, and may raise it
# at the bottom level, from which orders are placed, by no more than this. Judgement.
MIN_GAIN = 0.01
MAX_BOTTOM_COST = 0.005
# With fewer periods of errors, `auto` is bottom-up, since each half needs MIN_ERRORS of them.
MIN_PERIODS_TO_CHOOSE = 6
# Under `auto`, no bottom forecast moves beyond this factor either way. Judgement.
MAX_MOVE_FACTOR = 2.0
# In a large hierarchy, `auto` chooses on a sample of about so many series, of at least so many
# items. Judgement: the choice then takes about a second.
SAMPLE_SERIES = 4_000
MIN_SAMPLE_ITEMS = 50

# A node with fewer past errors has no variance of its own. Three are the fewest that give the
# shrinkage weight a variance.
MIN_ERRORS = 3
# Such a node's variance is taken to grow with this power of its size, which lies between Poisson
# noise (1) and proportional noise (2). Judgement.
VARIANCE_POWER = 1.5
# The least weight of the diagonal in the shrunk covariance, which keeps it positive definite.
MIN_SHRINKAGE = 1e-4

# A system with more entries than this is solved by conjugate gradients, since its factors fill in
# where stores and items cross. With 150,000 upper nodes, factoring took half a minute. It is still
# factored if so many iterations do not reach this relative tolerance.
MAX_FACTORED = 1_000_000
CG_ITERATIONS = 2_000
CG_TOLERANCE = 1e-9
# A node counts as exact if its own variance is under this share of its diagonal. Judgement.
EXACT_SHARE = 1e-4

# The non-negative solver takes as many rounds as this many operations allow, within these bounds.
# Set so that it takes a few seconds at any size.
ADMM_OPERATIONS = 3e8
ADMM_ROUNDS = (15, 300)
# It stops sooner once no series moves by this share of the mean forecast.
ADMM_TOLERANCE = 1e-6
# Its penalty, in units of each series' own precision, and its over-relaxation. They affect only
# the speed of convergence, and how they were chosen is no longer known.
ADMM_PENALTY = 2.0
ADMM_RELAXATION = 1.6

# Overrides that cross are fitted in turn for at most so many rounds, until all hold this closely.
# Beyond the looser tolerance, they are reported as conflicting. Judgement.
OVERRIDE_ROUNDS = 2_000
OVERRIDE_TOLERANCE = 1e-10
OVERRIDE_CONFLICT_TOLERANCE = 1e-6
