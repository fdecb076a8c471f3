"""The thresholds by which inputs are interpreted.

No experiment or source is recorded for any of these values, so treat each as a judgement.
"""

# The run stops if more than this share of a sales column is unreadable. A few bad cells are slips,
# but many point to a wrong column or format.
MAX_UNREADABLE_SHARE = 0.05

# A driver that holds words becomes one flag for each word, up to this many. Beyond that it becomes
# a single flag, since each flag is an effect that must be estimated.
MAX_DRIVER_WORDS = 8
# Whether a driver holds words or numbers is decided from this many of its distinct values.
DRIVER_SAMPLE_SIZE = 200

# A driver is an open flag, which says whether the store was open, if next to nothing sells while it
# is 0. At the usual rate, at least this many of those rows must have been expected to sell.
OPEN_FLAG_MIN_EXPECTED_SALES = 2
# The rows that did sell may be at most this share of those expected, which allows for stray sales.
OPEN_FLAG_MAX_SOLD_RATIO = 0.02

# Google Trends writes "<1" for interest between 0 and 1. It is read as the midpoint.
TRENDS_BELOW_ONE = 0.5

# Regions whose median latitude lies outside this range are refused. Hardly anyone lives so near a
# pole, but many longitudes are that large, so the two columns are probably swapped.
INHABITED_LATITUDES = (-60, 72)
# A region gets a warning if its nearest neighbour is further away than both this many kilometres
# and this multiple of the median distance between nearest neighbours.
OUTLYING_REGION_KM = 1000
OUTLYING_REGION_MULTIPLE = 30
