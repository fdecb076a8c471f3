"""XGBoost: one direct model for all steps, which corrects level times lift.

The loss is Tweedie, on sales divided by that first forecast, so that series of any size share
trees.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xgboost

from retail_spark.arrays import Array, label_codes
from retail_spark.forecast.models import features
from retail_spark.forecast.models.features import Features
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.forecast.models.shocks import without_shocks
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import View

# Rows from which the bins are chosen; choosing them from all takes a fifth of the fit.
BINNING_ROWS = 10_000
LEAST_ROWS = 20
POWER = 1.3
# Sales over the first forecast are held within this in training, and so is the correction.
LARGEST_TARGET = 50.0
LARGEST_CORRECTION = 8.0
# A series teaches no more than so many examples. Older history hardly moves a feature.
ROWS_PER_SERIES = 400
FEATURE_YEARS = 2
SEARCH_SPACE: dict[str, list[float]] = {
    "max_depth": [2, 3, 4, 6, 8],
    "eta": [0.03, 0.06, 0.1],
    "rounds": [50, 100, 200, 300],
    "min_child_weight": [3, 10, 30, 100],
    "colsample_bytree": [0.4, 0.6, 0.9],
    "lambda": [1, 10, 100],
}


@dataclass(frozen=True)
class Trees:
    booster: xgboost.Booster
    categories: dict[str, int]
    signals: Array
    # The columns that varied in training, in order.
    names: list[str]


class Boosting(Model):
    scope = "pool"
    profiled = True
    many_origins = True

    def fit(self, view: View) -> Trees | None:
        rng = np.random.default_rng(self.settings.seed)
        rows = training_examples(
            view, min(self.settings.training_rows, ROWS_PER_SERIES * len(view) + 2_000), rng
        )
        if len(rows.series) < LEAST_ROWS:
            return None
        made = Features(view, rows)
        # Long-dead series have levels near zero, and one sale would give a huge ratio.
        base = np.maximum(made.base, 1e-3 * np.median(made.base))
        target = np.minimum(view.y[rows.series, rows.target] / base, LARGEST_TARGET)
        # A giant counts for no more than the larger of the ordinary series.
        weight = np.minimum(base, 4 * np.quantile(base, 0.95)) ** (2 - POWER)
        shared = [
            np.zeros(len(view), dtype=int),
            label_codes(view.category),
            label_codes(view.market),
        ]
        target = without_shocks(target, weight, rows.target, [each[rows.series] for each in shared])
        signals = features.screen_signals(view, rows, np.log1p(target), self.settings.screen)
        categories = {name: code for code, name in enumerate(np.unique(view.category))}
        columns = _all_columns(made, view, rows, categories, signals)
        names = [name for name, v in columns.items() if np.fmax.reduce(v) > np.fmin.reduce(v)]
        data = _matrix(columns, names, len(base)), target, weight / weight.mean()
        train = partial(self._train, tuple(made.directions.get(name, 0) for name in names))
        late = rows.target >= view.past - _validation_length(view)
        return Trees(train(self._search(train, data, late, rng), *data), categories, signals, names)

    def predict(self, state: Trees | None, view: View) -> Array:
        return self.predict_examples(state, view, future_examples(view)).reshape(len(view), -1)

    def predict_examples(self, state: Trees | None, view: View, rows: Examples) -> Array:
        if state is None:
            return np.full(len(rows.series), np.nan)
        old = max(int(rows.origins[0]) + 1 - FEATURE_YEARS * view.calendar.year, 0)
        view = view.recent(view.past - old)
        rows = replace(rows, origin=rows.origin - old)
        made = Features(view, rows)
        columns = _all_columns(made, view, rows, state.categories, state.signals)
        state.booster.set_param({"nthread": 1})
        correction = state.booster.inplace_predict(_matrix(columns, state.names, len(made.base)))
        return np.asarray(made.base * np.minimum(correction, LARGEST_CORRECTION))

    def save(self, state: Trees | None) -> str | None:
        if state is None:
            return None
        trees = state.booster.save_raw("json").decode()
        return json.dumps([trees, state.categories, state.signals.tolist(), state.names])

    def load(self, saved: str) -> Trees:
        trees, categories, signals, names = json.loads(saved)
        booster = xgboost.Booster(model_file=bytearray(trees.encode()))
        return Trees(booster, categories, np.array(signals, dtype=int), names)

    def importance(self, state: Trees | None) -> dict[str, float]:
        if state is None:
            return {}
        gains: dict[str, Any] = state.booster.get_score(importance_type="total_gain")
        return {
            state.names[int(key[1:])]: gain / sum(gains.values()) for key, gain in gains.items()
        }

    def _train(
        self,
        directions: tuple[int, ...],
        chosen: dict[str, float],
        x: Array,
        y: Array,
        weight: Array,
    ) -> xgboost.Booster:
        fixed = {
            "objective": "reg:tweedie",
            "tweedie_variance_power": POWER,
            # Stores share their promotions, so free trees would learn single events by heart.
            "monotone_constraints": directions or (0,),
            "base_score": 1.0,
            "max_bin": 64,
            "nthread": 1,
            "seed": self.settings.seed,
        }
        bins = xgboost.QuantileDMatrix(x[:: len(x) // BINNING_ROWS + 1], max_bin=64, nthread=1)
        data = xgboost.QuantileDMatrix(x, y, weight=weight, max_bin=64, nthread=1, ref=bins)
        tuned = {name: value for name, value in chosen.items() if name != "rounds"}
        return xgboost.train({**fixed, **tuned}, data, int(chosen["rounds"]))

    def _search(
        self,
        train: Callable[..., xgboost.Booster],
        data: tuple[Array, Array, Array],
        late: Array,
        rng: np.random.Generator,
    ) -> dict[str, float]:
        """The defaults, or the best of them and of random trials on the latest periods."""
        trials = [_defaults(len(late))]
        if not self.settings.search or late.all() or not late.any():
            return trials[0]
        for _ in range(self.settings.search):
            trials.append({k: v[rng.integers(len(v))] for k, v in SEARCH_SPACE.items()})
        x, y, weight = (part[late] for part in data)

        def deviance(trial: dict[str, float]) -> float:
            mean = train(trial, *(part[~late] for part in data)).inplace_predict(x)
            return float(
                weight @ (mean ** (2 - POWER) / (2 - POWER) + y * mean ** (1 - POWER) / (POWER - 1))
            )

        return min(trials, key=deviance)


def _validation_length(view: View) -> int:
    return max(view.horizon, view.calendar.weeks(8, least=2))


def _defaults(rows: int) -> dict[str, float]:
    """Deeper and more trees as the data can support them."""
    depth = int(np.clip(np.log2(rows / 1000), 2, 6))
    return {
        "max_depth": depth,
        "eta": float(np.interp(rows, [5_000, 20_000, 150_000], [0.04, 0.08, 0.12])),
        "rounds": int(np.clip(30 * np.log2(rows / 1000), 40, 160)),
        "min_child_weight": 10 if rows < 10_000 else 50,
        "colsample_bytree": 0.35,
        "lambda": 20,
    }


def _all_columns(
    made: Features, view: View, rows: Examples, categories: dict[str, int], signals: Array
) -> dict[str, Array]:
    category = np.array([categories.get(name, np.nan) for name in view.category], dtype=float)
    names = [f"signal {view.context.signal_names[number]}" for number in signals]
    moves = dict(zip(names, features.signal_features(view, rows, signals).T, strict=True))
    return {**made.columns, "category": category[rows.series], **moves}


def _matrix(columns: dict[str, Array], names: list[str], rows: int) -> Array:
    matrix = np.full((max(len(names), 1), rows), np.nan, dtype=np.float32)
    for number, name in enumerate(names):
        matrix[number] = np.clip(columns.get(name, np.nan), -1e30, 1e30)
    return np.ascontiguousarray(matrix.T)


class SeriesBoosting(PerSeries):
    """The same model, fitted to each series alone."""

    slow = True
    profiled = True
    least_periods = 16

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
