"""The one interface of forecast models."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from retail_spark.arrays import Array
from retail_spark.series.examples import Examples
from retail_spark.series.view import View

Scope = Literal["series", "pool", "category"]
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
    # The most examples that one pooled fit learns from.
    training_rows: int = 200_000
    guard: bool = True


@dataclass(frozen=True)
class Model:
    """`fit` learns a state, which `predict` may use at that origin or at any later one.

    A pooled model is fitted on a sample and then predicts other series, so its state is pickled.
    Any other model predicts the same series that it was fitted on.

    Another package adds a subclass under the entry point group `retail_spark.models`, and says in
    the class attributes below how it is to be run.
    """

    settings: Settings

    # series: fitted to each series. pool: to a sample of many. category: once per category.
    scope: ClassVar[Scope] = "series"
    # Whether it takes tens of milliseconds a series, so that a task should hold few.
    slow: ClassVar[bool] = False
    # Whether it reads the view's `lift`, `deal` and `memory`.
    profiled: ClassVar[bool] = False
    # Whether it has `predict_examples`, by which the track record takes many origins at once.
    many_origins: ClassVar[bool] = False

    def fit(self, view: View) -> Any:
        return None

    def predict(self, state: Any, view: View) -> Array:
        """n x horizon. NaN for a series that the model cannot serve; a simpler model then does."""
        raise NotImplementedError

    def predict_examples(self, state: Any, view: View, rows: Examples) -> Array:
        """A forecast for each example, which must not read `y` beyond that example's origin."""
        raise NotImplementedError

    def save(self, state: Any) -> str | None:
        """A pooled state as text that runs no code when loaded. With None, an update refits."""
        return None

    def load(self, saved: str) -> Any:
        raise NotImplementedError

    def errors(self, state: Any) -> SeriesErrors:
        """Why fitting or predicting failed, by row, as opposed to a series being too short."""
        return {}

    def importance(self, state: Any) -> dict[str, float]:
        return {}
