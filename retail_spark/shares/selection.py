"""Train the share networks and their baselines, and choose their settings on validation periods."""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, safe_divide
from retail_spark.options.shares import SharesOptions
from retail_spark.series.view import View
from retail_spark.shares import baselines
from retail_spark.shares.baselines import Predictor
from retail_spark.shares.constants import FOREST_LEAF_SIZES, VALIDATION_PARTS, WINDOW_WEEKS
from retail_spark.shares.markets import Markets
from retail_spark.shares.network import ShareModel, has_collapsed, train, untrained, update

CONCURRENT_NETWORKS = ("concurrent_l1", "concurrent_poisson", "concurrent_pretrained")
# The most slots, or series times periods, that one category is trained on.
MOST_PLACES = 250_000


@dataclass(frozen=True)
class Split:
    training: Markets
    validation: Markets


def split_by_time(markets: Markets) -> Split | None:
    """Hold back the latest periods for validation. None if there are too few to split."""
    periods = np.unique(markets.period)
    if len(periods) < VALIDATION_PARTS:
        return None
    held_back = len(periods) // VALIDATION_PARTS
    late = markets.period >= periods[-held_back]
    return Split(training=markets.take(~late), validation=markets.take(late))


def wape_sums(predicted: Array, markets: Markets) -> tuple[float, float]:
    """For (market, slot) shares, the sum of absolute errors and the sum of the actual shares."""
    errors = np.abs(predicted - markets.share)[markets.listed]
    return float(errors.sum()), float(np.nansum(markets.share))


def wape(predict: Predictor, markets: Markets) -> float:
    """Infinite where it is undefined, so that such a model is never the best."""
    error, actual = wape_sums(predict(markets), markets)
    return float(fill_nan(safe_divide(error, actual), np.inf))


def best_network(
    split: Split, loss: str, options: SharesOptions, concurrent: bool = True
) -> ShareModel:
    """Train each of the architectures, and return the one with the least validation WAPE."""
    candidates = []
    for layers in options.architectures:
        start = untrained(
            split.training,
            layers,
            loss=loss,
            concurrent=concurrent,
            scale=options.longest_scale,
            seed=options.seed,
        )
        candidates.append(train(start, split.training, split.validation, options.seed))
    return min(candidates, key=lambda model: wape(model.predict, split.validation))


def train_networks(split: Split, options: SharesOptions) -> dict[str, ShareModel]:
    """The paper's four networks, by their published names."""
    feed_forward = best_network(split, "l1", options, concurrent=False)
    pretrained = replace(feed_forward, concurrent=True)
    return {
        "concurrent_l1": best_network(split, "l1", options),
        "concurrent_poisson": best_network(split, "poisson", options),
        "concurrent_pretrained": train(pretrained, split.training, split.validation, options.seed),
        "feed_forward": feed_forward,
    }


def rank_networks(networks: dict[str, ShareModel], validation: Markets) -> list[str]:
    """The concurrent networks that did not collapse, from the one that validated best."""
    usable = [
        name
        for name in CONCURRENT_NETWORKS
        if not has_collapsed(networks[name].predict(validation), networks[name].scale)
    ]
    return sorted(usable, key=lambda name: wape(networks[name].predict, validation))


@dataclass(frozen=True)
class Candidates:
    """All the models under test, with the settings that validation chose for them."""

    networks: dict[str, ShareModel]
    forest_leaf_size: int
    window_weeks: int
    seed: int

    @classmethod
    def tune(cls, view: View, split: Split, options: SharesOptions) -> "Candidates":
        def forest_error(leaf_size: int) -> float:
            forest = baselines.random_forest(split.training, leaf_size, options.seed)
            return wape(forest, split.validation)

        def window_error(weeks: int) -> float:
            return wape(baselines.moving_average(view, weeks), split.validation)

        return cls(
            forest_leaf_size=min(FOREST_LEAF_SIZES, key=forest_error),
            window_weeks=min(WINDOW_WEEKS, key=window_error),
            networks=train_networks(split, options),
            seed=options.seed,
        )

    def updated(self, past: Markets) -> "Candidates":
        """With each network fine-tuned on these markets."""
        networks = {name: update(model, past, self.seed) for name, model in self.networks.items()}
        return replace(self, networks=networks)

    def predictors(self, view: View, past: Markets) -> dict[str, Predictor]:
        """Every model by its published name. The forest is grown afresh on `past`."""
        forest = baselines.random_forest(past, self.forest_leaf_size, self.seed)
        return {
            **{name: model.predict for name, model in self.networks.items()},
            "last_value": baselines.last_value(view),
            "moving_average": baselines.moving_average(view, self.window_weeks),
            "forest": forest,
            "scaled_forest": baselines.normalised(forest),
        }
