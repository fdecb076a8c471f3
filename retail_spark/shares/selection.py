"""Train the share networks and their baselines on the past, and score them on later periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from retail_spark.arrays import Array, fill_forward, fill_nan, rolling_mean, safe_divide
from retail_spark.options.shares import SharesOptions
from retail_spark.series.view import View
from retail_spark.shares.covariates import past_shares
from retail_spark.shares.markets import Markets
from retail_spark.shares.network import ShareModel, has_collapsed, train, untrained, update

NETWORKS = ("concurrent_l1", "concurrent_poisson", "concurrent_pretrained")
MOST_PLACES = 250_000
WINDOW_WEEKS = (2, 4, 8, 13, 26, 52)
Predictor = Callable[[Markets], Array]


@dataclass(frozen=True)
class Split:
    training: Markets
    validation: Markets


def split_by_time(markets: Markets) -> Split | None:
    """The last fifth of the periods validates. None if there are too few to split."""
    periods = np.unique(markets.period)
    if len(periods) < 5:
        return None
    late = markets.period >= periods[-max(len(periods) // 5, 1)]
    return Split(markets.take(~late), markets.take(late))


def share_errors(predicted: Array, markets: Markets) -> tuple[float, float]:
    """The two sums of WAPE."""
    return float(np.abs(predicted - markets.share)[markets.listed].sum()), float(
        np.nansum(markets.share)
    )


def wape(predict: Predictor, markets: Markets) -> float:
    return float(fill_nan(safe_divide(*share_errors(predict(markets), markets)), np.inf))


def best_network(
    split: Split, loss: str, options: SharesOptions, concurrent: bool = True
) -> ShareModel:
    starts = (
        untrained(split.training, layers, loss, concurrent, options.scale, options.seed)
        for layers in options.architectures
    )
    candidates = (train(each, split.training, split.validation, options.seed) for each in starts)
    return min(candidates, key=lambda model: wape(model.predict, split.validation))


def train_networks(split: Split, options: SharesOptions) -> dict[str, ShareModel]:
    plain = best_network(split, "l1", options, concurrent=False)
    return {
        "concurrent_l1": best_network(split, "l1", options),
        "concurrent_poisson": best_network(split, "poisson", options),
        "concurrent_pretrained": train(
            replace(plain, concurrent=True), split.training, split.validation, options.seed
        ),
        "feed_forward": plain,
    }


def ranked(networks: dict[str, ShareModel], validation: Markets, scale: float) -> list[str]:
    """The concurrent networks that did not collapse, from the one that validated best."""
    sound = [
        name for name in NETWORKS if not has_collapsed(networks[name].predict(validation), scale)
    ]
    return sorted(sound, key=lambda name: wape(networks[name].predict, validation))


def from_history(values: Array) -> Predictor:
    """Predict what a series x period array held at the origin; nothing for an item with no past."""
    return lambda markets: (
        fill_nan(values[markets.series, markets.origin[:, None]]) * markets.listed
    )


def moving_average(view: View, weeks: int) -> Predictor:
    return from_history(fill_forward(rolling_mean(past_shares(view), view.calendar.weeks(weeks))))


def rescaled(predict: Predictor) -> Predictor:
    def scaled(markets: Markets) -> Array:
        shares = predict(markets)
        return safe_divide(shares, shares.sum(1, keepdims=True), 0)

    return scaled


@dataclass(frozen=True)
class Field:
    """All entrants, with what validation chose for them."""

    networks: dict[str, ShareModel]
    leaf: int
    weeks: int
    seed: int

    @classmethod
    def choose(cls, view: View, split: Split, options: SharesOptions) -> "Field":
        def error(predict: Predictor) -> float:
            return wape(predict, split.validation)

        leaf = min((5, 25), key=lambda leaf: error(_forest(split.training, leaf, options.seed)))
        weeks = min(WINDOW_WEEKS, key=lambda weeks: error(moving_average(view, weeks)))
        return cls(train_networks(split, options), leaf, weeks, options.seed)

    def updated(self, past: Markets) -> "Field":
        networks = {name: update(each, past, self.seed) for name, each in self.networks.items()}
        return replace(self, networks=networks)

    def predictors(self, view: View, past: Markets) -> dict[str, Predictor]:
        forest = _forest(past, self.leaf, self.seed)
        return {
            **{name: model.predict for name, model in self.networks.items()},
            "last_value": from_history(fill_forward(past_shares(view))),
            "moving_average": moving_average(view, self.weeks),
            "forest": forest,
            "scaled_forest": rescaled(forest),
        }


def _forest(training: Markets, leaf: int, seed: int) -> Predictor:
    x = training.covariates[training.listed]
    y = training.share[training.listed]
    forest = RandomForestRegressor(
        50,
        min_samples_leaf=leaf,
        max_features=0.35,
        max_samples=min(len(y), 20_000),
        random_state=seed,
    ).fit(x, y)

    def predict(markets: Markets) -> Array:
        shares = np.zeros(markets.listed.shape)
        shares[markets.listed] = forest.predict(markets.covariates[markets.listed])
        return shares

    return predict
