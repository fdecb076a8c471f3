"""The modelling constants of gravity. The grid of parameters is in `options/gravity.py`."""

# The Earth's mean radius, for haversine distances.
EARTH_RADIUS_KM = 6371.0088
# Counts and diversities are scaled to run from 1 to this, as in the paper's step 1.
SCALE_TOP = 10
# Under `per_region`, the ridge penalty that pulls each region's own parameters toward the common
# ones. Without it they are not identified. Its size was a matter of judgement.
REGION_RIDGE = 0.01
# The most iterations of L-BFGS in that fit; also a matter of judgement.
REGION_MAX_ITERATIONS = 100
