"""The one interface of forecast models."""

from dataclasses import dataclass
from typing import Any

from retail_spark.arrays import Array
from retail_spark.series.view import View

SeriesErrors = dict[int, str]


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    # Trials of the hyperparameter search; 0 keeps the defaults.
    search: int = 0
    window: int | None = None
    seasonal_arima: bool = False
    holidays: str | None = None
    # Signals that lasso screening keeps; None keeps all.
    screen: int | None = None


@dataclass(frozen=True)
class Model:
    """`fit` learns a state, which `predict` may use at that origin or at any later one.

    A pooled model is fitted on a sample and then predicts other series, so its state is pickled.
    Any other model predicts the same series that it was fitted on.
    """

    settings: Settings

    def fit(self, view: View) -> Any:
        return None

    def predict(self, state: Any, view: View) -> Array:
        """n x horizon. NaN for a series that the model cannot serve; a simpler model then does."""
        raise NotImplementedError

    def errors(self, state: Any) -> SeriesErrors:
        """Why fitting or predicting failed, by row, as opposed to a series being too short."""
        return {}

    def importance(self, state: Any) -> dict[str, float]:
        return {}
