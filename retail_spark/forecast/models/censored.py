"""The zero-sales ensemble of `demand/price_response` as a forecast model.

It uses the expected-value form. The paper's threshold form would forecast a slow mover at zero, and
that item would never be ordered.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan
from retail_spark.demand.price_response.ensemble import Ensemble, fit_ensembles
from retail_spark.demand.price_response.learners import PAPER
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.features import Features
from retail_spark.forecast.models.model import Model
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import View

# The features of `Features` that the ensemble uses. The first three are ratios to the level.
_RATIO_FEATURES = ("lag 1", "short level", "long level")
_OTHER_FEATURES = ("share of zeros", "step", "price cut", "since last sale")


@dataclass(frozen=True)
class FittedEnsemble:
    ensemble: Ensemble
    # Each feature's mean and standard deviation in training, by which it is standardised.
    mean: Array
    sd: Array


class Censored(Model):
    scope = "category"
    profiled = True

    def fit(self, view: View) -> FittedEnsemble | None:
        seed = self.settings.seed
        view = view.recent(constants.CENSORED_TRAINING_YEARS * view.calendar.year)
        rows = training_examples(view, constants.CENSORED_MAX_ROWS, np.random.default_rng(seed))
        if len(rows.series) < constants.CENSORED_MIN_ROWS:
            return None
        rows = rows.take(np.argsort(rows.target, kind="stable"))
        x = _matrix(view, rows)
        y = view.y[rows.series, rows.target]
        mean = x.mean(0)
        sd = x.std(0) + 1e-9
        x = (x - mean) / sd
        split = int(constants.CENSORED_TRAINING_SHARE * len(y))
        training = (x[:split], y[:split])
        validation = (x[split:], y[split:])
        ensembles = fit_ensembles(training, validation, names=PAPER, forms=["expected"], seed=seed)
        return FittedEnsemble(ensembles["expected"], mean, sd)

    def predict(self, state: FittedEnsemble | None, view: View) -> Array:
        if state is None:
            return np.full((len(view), view.horizon), np.nan)
        view = view.recent(constants.FEATURE_YEARS * view.calendar.year + view.horizon)
        x = (_matrix(view, future_examples(view)) - state.mean) / state.sd
        return state.ensemble.predict(x).reshape(len(view), view.horizon)


def _matrix(view: View, rows: Examples) -> Array:
    """Examples x features. The linear members need their features in units, so each ratio is
    multiplied by the structural forecast."""
    features = Features(view, rows)
    base = fill_nan(features.structural_forecast)
    columns = [base, np.log(base + 1e-3)]
    for name in _RATIO_FEATURES:
        ratio = fill_nan(features.columns[name], 1.0)
        columns.append(base * np.minimum(ratio, constants.CENSORED_MAX_RATIO))
    for name in _OTHER_FEATURES:
        if name in features.columns:
            columns.append(fill_nan(features.columns[name]))
    return np.column_stack(columns)
