"""XGBoost, as one direct model for all steps ahead, which corrects the structural forecast.

The structural forecast is the level times the lift. The trees learn sales divided by it, under
Tweedie loss, so that series of any size can share them.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xgboost

from retail_spark.arrays import Array, label_codes
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.features import Features
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.forecast.models.search import random_parameters
from retail_spark.forecast.models.shocks import without_shocks
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import View


@dataclass(frozen=True)
class Trees:
    """A fitted model, with what is needed to build the same feature matrix again."""

    booster: xgboost.Booster
    # The number that stands for each category.
    categories: dict[str, int]
    # The names of the matrix's columns. They are the features that varied in training.
    names: list[str]


@dataclass(frozen=True)
class _TrainingData:
    # Examples x features.
    x: Array
    # For each example, its sales over its structural forecast, and its weight.
    y: Array
    weight: Array
    # For each feature, 1 if the correction must rise with it, -1 if it must fall, and otherwise 0.
    monotone: tuple[int, ...]

    def take(self, rows: Array) -> "_TrainingData":
        """The examples in a mask."""
        return replace(self, x=self.x[rows], y=self.y[rows], weight=self.weight[rows])


class Boosting(Model):
    scope = "pool"
    profiled = True
    many_origins = True

    def fit(self, view: View) -> Trees | None:
        rng = np.random.default_rng(self.settings.seed)
        limit = constants.ROWS_PER_SERIES * len(view) + constants.EXTRA_ROWS
        count = min(self.settings.training_rows, limit)
        if self.settings.is_draft:
            count = int(count * constants.DRAFT_EFFORT)
        rows = training_examples(view, count, rng)
        if len(rows.series) < constants.XGBOOST_MIN_ROWS:
            return None
        features = Features(view, rows)
        target, weight = _target_and_weight(view, rows, features.structural_forecast)
        categories = {name: code for code, name in enumerate(np.unique(view.category))}
        columns = features.columns | _category_column(view, rows, categories)
        names = [
            name
            for name, values in columns.items()
            if np.fmax.reduce(values) > np.fmin.reduce(values)
        ]
        data = _TrainingData(
            x=_matrix(columns, names, len(target)),
            y=target,
            weight=weight / weight.mean(),
            monotone=tuple(features.monotone.get(name, 0) for name in names),
        )
        held_out = max(view.horizon, view.calendar.weeks(constants.VALIDATION_WEEKS, least=2))
        parameters = self._search(data, rows.target >= view.past - held_out, rng)
        if self.settings.is_draft:
            parameters["rounds"] *= constants.DRAFT_EFFORT
            parameters["eta"] /= constants.DRAFT_EFFORT
        return Trees(self._train(parameters, data), categories, names)

    def predict(self, state: Trees | None, view: View) -> Array:
        return self.predict_examples(state, view, future_examples(view)).reshape(len(view), -1)

    def predict_examples(self, state: Trees | None, view: View, rows: Examples) -> Array:
        if state is None:
            return np.full(len(rows.series), np.nan)
        dropped = max(int(rows.origins[0]) + 1 - constants.FEATURE_YEARS * view.calendar.year, 0)
        view = view.recent(view.past - dropped)
        rows = replace(rows, origin=rows.origin - dropped)
        features = Features(view, rows)
        columns = features.columns | _category_column(view, rows, state.categories)
        state.booster.set_param({"nthread": 1})
        correction = state.booster.inplace_predict(_matrix(columns, state.names, len(rows.series)))
        return np.asarray(
            features.structural_forecast * np.minimum(correction, constants.MAX_CORRECTION)
        )

    def save(self, state: Trees | None) -> str | None:
        if state is None:
            return None
        trees = state.booster.save_raw("json").decode()
        # The third place of the stored format lists signals, which the trees no longer read.
        return json.dumps([trees, state.categories, [], state.names])

    def load(self, saved: str) -> Trees:
        trees, categories, _, names = json.loads(saved)
        booster = xgboost.Booster(model_file=bytearray(trees.encode()))
        return Trees(booster, categories, names)

    def importance(self, state: Trees | None) -> dict[str, float]:
        if state is None:
            return {}
        gains: dict[str, Any] = state.booster.get_score(importance_type="total_gain")
        total = sum(gains.values())
        # XGBoost names the columns f0, f1 and so on.
        return {state.names[int(key[1:])]: gain / total for key, gain in gains.items()}

    def _train(self, parameters: dict[str, float], data: _TrainingData) -> xgboost.Booster:
        fixed = {
            "objective": "reg:tweedie",
            "tweedie_variance_power": constants.TWEEDIE_POWER,
            # Stores share their promotions, so unconstrained trees would memorise single events.
            "monotone_constraints": data.monotone or (0,),
            "base_score": 1.0,
            "max_bin": constants.BINS,
            "nthread": 1,
            "seed": self.settings.seed,
        }
        sample = data.x[:: len(data.x) // constants.BINNING_ROWS + 1]
        bins = xgboost.QuantileDMatrix(sample, max_bin=constants.BINS, nthread=1)
        matrix = xgboost.QuantileDMatrix(
            data.x, data.y, weight=data.weight, max_bin=constants.BINS, nthread=1, ref=bins
        )
        tuned = {name: value for name, value in parameters.items() if name != "rounds"}
        return xgboost.train({**fixed, **tuned}, matrix, int(parameters["rounds"]))

    def _search(
        self, data: _TrainingData, held_out: Array, rng: np.random.Generator
    ) -> dict[str, float]:
        """The default parameters, or the best of those and of some random draws. `held_out` is a
        mask of the examples on which they are compared."""
        defaults = _default_parameters(len(data.y))
        if not self.settings.search or held_out.all() or not held_out.any():
            return defaults
        draws = random_parameters(constants.XGBOOST_SEARCH_SPACE, self.settings.search, rng)
        training = data.take(~held_out)
        validation = data.take(held_out)
        power = constants.TWEEDIE_POWER

        def tweedie_loss(parameters: dict[str, float]) -> float:
            mean = self._train(parameters, training).inplace_predict(validation.x)
            losses = mean ** (2 - power) / (2 - power) + validation.y * mean ** (1 - power) / (
                power - 1
            )
            return float(validation.weight @ losses)

        return min([defaults, *draws], key=tweedie_loss)


def _target_and_weight(
    view: View, rows: Examples, structural_forecast: Array
) -> tuple[Array, Array]:
    """For each example, its sales over its structural forecast, and its weight.

    Under these weights, the Tweedie loss of the ratio equals that of the sales themselves, but for
    the caps.
    """
    base = np.maximum(
        structural_forecast, constants.MIN_LEVEL_SHARE * np.median(structural_forecast)
    )
    target = np.minimum(view.y[rows.series, rows.target] / base, constants.MAX_TARGET)
    cap = constants.WEIGHT_CAP_MULTIPLE * np.quantile(base, constants.WEIGHT_CAP_QUANTILE)
    weight = np.minimum(base, cap) ** (2 - constants.TWEEDIE_POWER)
    groupings = [
        np.zeros(len(target), dtype=int),
        label_codes(view.category)[rows.series],
        label_codes(view.market)[rows.series],
    ]
    return without_shocks(target, weight, rows.target, groupings), weight


def _default_parameters(rows: int) -> dict[str, float]:
    """More examples can support deeper trees, and more of them."""
    doublings = np.log2(rows / 1000)
    rates = constants.LEARNING_RATE_BY_ROWS
    min_child_weight = constants.MIN_CHILD_WEIGHT_LARGE_FIT
    if rows < constants.LARGE_FIT_ROWS:
        min_child_weight = constants.MIN_CHILD_WEIGHT_SMALL_FIT
    return {
        "max_depth": int(np.clip(doublings, *constants.DEPTH_BOUNDS)),
        "eta": float(np.interp(rows, list(rates), list(rates.values()))),
        "rounds": int(np.clip(constants.ROUNDS_PER_DOUBLING * doublings, *constants.ROUNDS_BOUNDS)),
        "min_child_weight": min_child_weight,
        "colsample_bytree": constants.COLUMN_SAMPLE,
        "lambda": constants.L2_PENALTY,
    }


def _category_column(view: View, rows: Examples, categories: dict[str, int]) -> dict[str, Array]:
    """The one feature that depends on the fit, with a value per example."""
    category = np.array([categories.get(name, np.nan) for name in view.category], dtype=float)
    return {"category": category[rows.series]}


def _matrix(columns: dict[str, Array], names: list[str], rows: int) -> Array:
    """Examples x names, with at least one column. A feature that this batch lacks is NaN."""
    matrix = np.full((max(len(names), 1), rows), np.nan, dtype=np.float32)
    for number, name in enumerate(names):
        matrix[number] = np.clip(columns.get(name, np.nan), -1e30, 1e30)
    return np.ascontiguousarray(matrix.T)


class SeriesBoosting(PerSeries):
    """The same model, fitted to each series alone."""

    slow = True
    profiled = True
    min_periods = 16

    def fit_one(self, view: View) -> Trees | None:
        return Boosting(self.settings).fit(view)

    def predict_one(self, state: Trees, view: View) -> Array:
        return np.asarray(Boosting(self.settings).predict(state, view)[0])

    def importance(self, state: Any) -> dict[str, float]:
        totals: dict[str, float] = {}
        for trees in state.states:
            for name, share in Boosting(self.settings).importance(trees).items():
                totals[name] = totals.get(name, 0.0) + share
        return totals
