"""The simpler share models that the networks are compared with."""

from collections.abc import Callable

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from retail_spark.arrays import Array, fill_forward, fill_nan, rolling_mean, safe_divide
from retail_spark.series.view import View
from retail_spark.shares.constants import FOREST_FEATURE_SHARE, FOREST_MAX_ROWS, FOREST_TREES
from retail_spark.shares.covariates import past_shares
from retail_spark.shares.markets import Markets

# Gives shares of shape (market, slot).
Predictor = Callable[[Markets], Array]


def last_value(view: View) -> Predictor:
    return _value_at_origin(fill_forward(past_shares(view)))


def moving_average(view: View, weeks: int) -> Predictor:
    means = rolling_mean(past_shares(view), view.calendar.weeks(weeks))
    return _value_at_origin(fill_forward(means))


def _value_at_origin(values: Array) -> Predictor:
    """Predict what a (series, period) array held at the origin, and 0 for an item with no past."""

    def predict(markets: Markets) -> Array:
        at_origin = values[markets.series, markets.origin[:, None]]
        return np.asarray(fill_nan(at_origin) * markets.listed)

    return predict


def random_forest(training: Markets, leaf_size: int, seed: int) -> Predictor:
    """A forest on the networks' covariates, which predicts each item's share alone."""
    actual = training.share[training.listed]
    forest = RandomForestRegressor(
        n_estimators=FOREST_TREES,
        min_samples_leaf=leaf_size,
        max_features=FOREST_FEATURE_SHARE,
        max_samples=min(len(actual), FOREST_MAX_ROWS),
        random_state=seed,
    )
    forest.fit(training.covariates[training.listed], actual)

    def predict(markets: Markets) -> Array:
        shares = np.zeros(markets.listed.shape)
        shares[markets.listed] = forest.predict(markets.covariates[markets.listed])
        return shares

    return predict


def normalised(predictor: Predictor) -> Predictor:
    """The same predictor, with each market's shares scaled to sum to 1."""

    def predict(markets: Markets) -> Array:
        shares = predictor(markets)
        return safe_divide(shares, shares.sum(1, keepdims=True), 0)

    return predict
