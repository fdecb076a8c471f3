"""Every forecast model by name. Classes load on first use, since some are slow to import."""

import functools
import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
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
    # Reads the profile, which is learnt from a whole cohort of series.
    profiled: bool = False


MODELS = {
    "naive": Entry("simple.Naive"),
    "seasonal_naive": Entry("simple.SeasonalNaive"),
    "moving_average": Entry("simple.MovingAverage"),
    "adjusted_average": Entry("smoothing.AdjustedAverage", profiled=True),
    "smoothing": Entry("smoothing.Smoothing", profiled=True),
    "ets": Entry("statistical.Ets", slow=True),
    "sarima": Entry("statistical.Sarima", slow=True),
    "theta": Entry("statistical.Theta", slow=True),
    "mstl": Entry("statistical.Mstl", slow=True),
    "adida": Entry("statistical.Adida"),
    "imapa": Entry("statistical.Imapa"),
    "croston": Entry("statistical.Croston"),
    "sba": Entry("statistical.Sba"),
    "tsb": Entry("statistical.Tsb"),
    "prophet": Entry("prophet.Prophet", needs="prophet", slow=True),
    "xgboost": Entry("boosting.SeriesBoosting", slow=True, profiled=True),
    "xgboost_pooled": Entry("boosting.Boosting", "pool", profiled=True),
    "lstm": Entry("lstm.SeriesLstm", needs="torch", slow=True),
    "lstm_pooled": Entry("lstm.Lstm", "pool", "torch"),
    "censored": Entry("censored.Censored", "category", profiled=True),
    "concurrent": Entry("concurrent.Concurrent", "category", "torch"),
}
AUTO = "auto"
# All carry the lift: a member blind to it would earn weight in quiet times, and then miss a peak.
AUTO_MEMBERS = ("xgboost_pooled", "smoothing", "adjusted_average")

PLUGIN_GROUP = "retail_spark.models"


@functools.cache
def _plugins() -> dict[str, metadata.EntryPoint]:
    """Other packages' models. None may take the name of one of ours."""
    found = metadata.entry_points(group=PLUGIN_GROUP)
    return {each.name: each for each in found if each.name not in (AUTO, *MODELS)}


def _plugin(name: str) -> "type[Model]":
    if name not in _plugins():
        raise InputError(f"The workers have no model '{name}'. Install its package there too.")
    kind: type[Model] = _plugins()[name].load()
    return kind


def entry(name: str) -> Entry:
    if name in MODELS:
        return MODELS[name]
    kind = _plugin(name)
    return Entry(name, kind.scope, None, kind.slow, kind.profiled)


def check_name(name: str, key: str) -> None:
    names = [AUTO, *MODELS, *_plugins()]
    if name not in names:
        raise InputError(
            f"{key} is {name!r}, but the models are {', '.join(names)}.{suggest(name, names)}"
        )


def extras(names: Iterable[str]) -> list[str]:
    """The optional modules that these models import; an error if the driver lacks one."""
    needs = {name: MODELS[name].needs for name in names if name in MODELS}
    for name, module in needs.items():
        if module:
            require_extra(module, f"The model {name}")
    return sorted({module for module in needs.values() if module})


def create(name: str, settings: "Settings") -> "Model":
    if name not in MODELS:
        return _plugin(name)(settings)
    module, kind = MODELS[name].where.split(".")
    model: Model = getattr(importlib.import_module(f"{__package__}.{module}"), kind)(settings)
    return model
