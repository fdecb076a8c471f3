"""Every forecast model by name. Classes load on first use, since some are slow to import."""

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from retail_spark.errors import InputError, require_extra, suggest

if TYPE_CHECKING:
    from retail_spark.forecast.models.model import Model, Settings


@dataclass(frozen=True)
class Entry:
    where: str
    # series: fitted to each series. pool: once for store/item and once for the levels above.
    # category: once per category, for store/item only.
    scope: Literal["series", "pool", "category"] = "series"
    needs: str | None = None
    # Searches or trains for each series in turn, so a task should hold few series.
    slow: bool = False


MODELS = {
    "naive": Entry("simple.Naive"),
    "seasonal_naive": Entry("simple.SeasonalNaive"),
    "moving_average": Entry("simple.MovingAverage"),
    "smoothing": Entry("smoothing.Smoothing"),
    "ets": Entry("statistical.Ets", slow=True),
    "sarima": Entry("statistical.Sarima", slow=True),
    "croston": Entry("statistical.Croston"),
    "sba": Entry("statistical.Sba"),
    "tsb": Entry("statistical.Tsb"),
    "prophet": Entry("prophet.Prophet", needs="prophet", slow=True),
    "xgboost": Entry("boosting.SeriesBoosting", slow=True),
    "xgboost_pooled": Entry("boosting.Boosting", "pool"),
    "lstm": Entry("lstm.SeriesLstm", needs="torch", slow=True),
    "lstm_pooled": Entry("lstm.Lstm", "pool", "torch"),
    "censored": Entry("censored.Censored", "category"),
    "concurrent": Entry("concurrent.Concurrent", "category", "torch"),
}
AUTO = "auto"
AUTO_MEMBERS = ("xgboost_pooled", "smoothing", "moving_average")


def check_name(name: str, key: str) -> None:
    names = [AUTO, *MODELS]
    if name not in names:
        raise InputError(
            f"{key} is {name!r}, but the models are {', '.join(names)}.{suggest(name, names)}"
        )


def extras(names: Iterable[str]) -> list[str]:
    """The optional modules that these models import; an error if the driver lacks one."""
    needs = {name: MODELS[name].needs for name in names if name != AUTO}
    for name, module in needs.items():
        if module:
            require_extra(module, f"The model {name}")
    return sorted({module for module in needs.values() if module})


def create(name: str, settings: "Settings") -> "Model":
    module, kind = MODELS[name].where.split(".")
    model: Model = getattr(importlib.import_module(f"{__package__}.{module}"), kind)(settings)
    return model
