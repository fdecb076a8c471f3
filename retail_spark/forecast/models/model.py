"""The interface that every forecast model implements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from retail_spark.arrays import Array
from retail_spark.effects.signal_screen import SignalLag
from retail_spark.series.examples import Examples
from retail_spark.series.view import View

Scope = Literal["series", "pool", "category"]
# An error message for each row of the view that failed.
SeriesErrors = dict[int, str]


@dataclass(frozen=True)
class Settings:
    """What the config's section `forecast` tells a model."""

    seed: int = 0
    # The number of random trials in the hyperparameter search. With 0 the defaults are used.
    search: int = 0
    # The periods in a moving average. None takes the default for the frequency.
    window: int | None = None
    # Whether SARIMA gives a long season seasonal orders, in place of Fourier terms.
    seasonal_arima: bool = False
    # The country or region whose public holidays count, such as US or US-TX.
    holidays: str | None = None
    # The most pairs of a signal and a lag that screening keeps for a series. None sets no limit.
    screen: int | None = None
    # The most examples that one pooled fit learns from.
    training_rows: int = 200_000
    # Whether forecasts are capped at a multiple of the series' best period. The caller does that.
    guard: bool = True
    # Whether this fit serves only the track record of many series, so may be rougher and quicker.
    is_draft: bool = False
    # The pretrained model's name on a hub, or its folder.
    checkpoint: str = "amazon/chronos-2"
    # The levels of the quantiles that are published, in order.
    quantiles: tuple[float, ...] = ()


@dataclass(frozen=True)
class Model:
    """`fit` learns a state, which `predict` may use at that origin or at any later one.

    A pooled model is fitted on a sample and then predicts other series, so its state is pickled.
    Any other model predicts the same series that it was fitted on.

    Another package adds a subclass under the entry point group `retail_spark.models`, and says in
    the class attributes below how it is to be run.
    """

    settings: Settings

    # What one fit covers: the series that it will predict (`series`), a sample of many series
    # (`pool`), or a sample of one category (`category`).
    scope: ClassVar[Scope] = "series"
    # Whether it takes tens of milliseconds a series, so that a Spark task should hold few series.
    slow: ClassVar[bool] = False
    # Whether it reads the view's `lift`, `deal` and `memory`, which are otherwise not learnt. Its
    # `y` then comes with the signals' effect divided out, and the caller puts that back.
    profiled: ClassVar[bool] = False
    # Whether it has `predict_examples`, by which the track record takes many origins at once.
    many_origins: ClassVar[bool] = False
    # Whether it has `predict_quantiles` and costs so much that, as a member of a blend, its track
    # record is kept to a few origins of a few series.
    pretrained: ClassVar[bool] = False

    def fit(self, view: View) -> Any:
        """Learn a state from the view. A model that needs none can leave this as it is."""
        return None

    def predict(self, state: Any, view: View) -> Array:
        """The forecast in units, series x horizon. NaN hands a series to the fallback model."""
        raise NotImplementedError

    def predict_examples(self, state: Any, view: View, rows: Examples) -> Array:
        """One forecast per example. It must not read `y` beyond that example's origin."""
        raise NotImplementedError

    def predict_quantiles(self, state: Any, view: View, levels: Sequence[float]) -> Array:
        """The forecast and then its quantile at each level, as (1 + levels) x series x horizon."""
        raise NotImplementedError

    def save(self, state: Any) -> str | None:
        """A pooled state as text, for the next run to load. Loading it must run no code, so it
        cannot be a pickle. If this returns None, an update fits the model again."""
        return None

    def load(self, saved: str) -> Any:
        """The state that `save` wrote."""
        raise NotImplementedError

    def errors(self, state: Any) -> SeriesErrors:
        """Why fitting or predicting failed, by row. A series that is too short is not an error."""
        return {}

    def importance(self, state: Any) -> dict[str, float]:
        """Each feature's share of the fit, for the table `feature_importance`."""
        return {}

    def signals_used(self, state: Any, series: int) -> dict[SignalLag, int]:
        """For the table `kept_signals`: how many of a state's `series` read each lagged signal."""
        return {}
