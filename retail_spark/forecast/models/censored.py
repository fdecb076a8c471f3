"""The zero-sales ensemble as a forecaster, in its expected-value form: the paper's threshold
would forecast a slow mover at zero, and it would never be ordered."""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, fill_nan
from retail_spark.demand.price_response.ensemble import Ensemble, fit_ensembles
from retail_spark.demand.price_response.learners import PAPER
from retail_spark.forecast.models.features import Features
from retail_spark.forecast.models.model import Model
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import View

MOST_ROWS = 40_000
LEAST_ROWS = 60
_RATIOS = ("lag 1", "short level", "long level")
_OTHERS = ("share of zeros", "step", "price cut", "since last sale")


@dataclass(frozen=True)
class Fitted:
    ensemble: Ensemble
    centre: Array
    spread: Array


class Censored(Model):
    scope = "category"
    profiled = True

    def fit(self, view: View) -> Fitted | None:
        view = view.recent(3 * view.calendar.year)
        rows = training_examples(view, MOST_ROWS, np.random.default_rng(self.settings.seed))
        if len(rows.series) < LEAST_ROWS:
            return None
        rows = rows.take(np.argsort(rows.target, kind="stable"))
        x = _matrix(view, rows)
        y = view.y[rows.series, rows.target]
        centre = x.mean(0)
        spread = x.std(0) + 1e-9
        x = (x - centre) / spread
        cut = int(0.8 * len(y))
        ensembles = fit_ensembles(
            (x[:cut], y[:cut]), (x[cut:], y[cut:]), PAPER, ["expected"], self.settings.seed
        )
        return Fitted(ensembles["expected"], centre, spread)

    def predict(self, state: Fitted | None, view: View) -> Array:
        if state is None:
            return np.full((len(view), view.horizon), np.nan)
        view = view.recent(2 * view.calendar.year + view.horizon)
        x = (_matrix(view, future_examples(view)) - state.centre) / state.spread
        return state.ensemble.predict(x).reshape(len(view), view.horizon)


def _matrix(view: View, rows: Examples) -> Array:
    """The linear members need features in units, so ratios are multiplied by the first forecast."""
    made = Features(view, rows)
    base = fill_nan(made.base)
    scaled = [
        base * np.minimum(fill_nan(made.columns[name], 1.0), 10)
        for name in _RATIOS
        if name in made.columns
    ]
    others = [fill_nan(made.columns[name]) for name in _OTHERS if name in made.columns]
    return np.column_stack([base, np.log(base + 1e-3), *scaled, *others])
