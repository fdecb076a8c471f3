"""Every forecast model by name. Classes load on first use, since some are slow to import."""

import functools
import importlib
from collections.abc import Iterable
from importlib import metadata
from typing import TYPE_CHECKING

from retail_spark.errors import InputError, require_extra, suggest

if TYPE_CHECKING:
    from retail_spark.forecast.models.model import Model, Settings


# Each name's module in this package, and its class. The class declares how the model is run.
MODELS = {
    "naive": "simple.Naive",
    "seasonal_naive": "simple.SeasonalNaive",
    "moving_average": "simple.MovingAverage",
    "adjusted_average": "smoothing.AdjustedAverage",
    "smoothing": "smoothing.Smoothing",
    "recent_pattern": "smoothing.RecentPattern",
    "recent_level": "smoothing.RecentLevel",
    "ets": "statistical.Ets",
    "sarima": "statistical.Sarima",
    "theta": "statistical.Theta",
    "mstl": "statistical.Mstl",
    "tbats": "statistical.Tbats",
    "adida": "statistical.Adida",
    "imapa": "statistical.Imapa",
    "croston": "statistical.Croston",
    "sba": "statistical.Sba",
    "tsb": "statistical.Tsb",
    "prophet": "prophet.Prophet",
    "xgboost": "boosting.SeriesBoosting",
    "xgboost_pooled": "boosting.Boosting",
    "xgboost_thesis": "thesis_boosting.ThesisBoosting",
    "lstm": "lstm.SeriesLstm",
    "lstm_pooled": "lstm.Lstm",
    "lstm_thesis": "lstm.ThesisSeriesLstm",
    "chronos": "chronos.Chronos",
    "censored": "censored.Censored",
    "concurrent": "concurrent.Concurrent",
}
# The optional library that a module imports. It must be known before the module can be loaded.
_LIBRARIES = {"prophet": "prophet", "lstm": "torch", "concurrent": "torch", "chronos": "chronos"}

# The simple model that stands in where another gives no forecast.
FALLBACK = "moving_average"
AUTO = "auto"
# It stands in, above the bottom level, for a model that is fitted to each category.
POOLED_TREES = "xgboost_pooled"

PLUGIN_GROUP = "retail_spark.models"


@functools.cache
def _plugins() -> dict[str, metadata.EntryPoint]:
    """Other packages' models. None may take the name of one of ours."""
    found = metadata.entry_points(group=PLUGIN_GROUP)
    return {each.name: each for each in found if each.name not in (AUTO, *MODELS)}


def model_class(name: str) -> "type[Model]":
    """The class of a model, ours or a plug-in's. Its attributes say how the model is run."""
    if name in MODELS:
        module, class_name = MODELS[name].split(".")
        kind: type[Model] = getattr(importlib.import_module(f"{__package__}.{module}"), class_name)
    elif name in _plugins():
        kind = _plugins()[name].load()
    else:
        raise InputError(f"The workers have no model '{name}'. Install its package there too.")
    return kind


def check_name(name: str, key: str) -> None:
    """Raise an error that names the config key `key` if there is no such model."""
    names = [AUTO, *MODELS, *_plugins()]
    if name not in names:
        raise InputError(
            f"{key} is {name!r}, but the models are {', '.join(names)}.{suggest(name, names)}"
        )


def library_of(name: str) -> str | None:
    """The optional library that one of our models imports, if any."""
    return _LIBRARIES.get(MODELS[name].split(".")[0])


def extras(names: Iterable[str]) -> list[str]:
    """The optional modules that these models import; an error if the driver lacks one."""
    needs = {name: library_of(name) for name in names if name in MODELS}
    for name, module in needs.items():
        if module:
            require_extra(module, f"The model {name}")
    return sorted({module for module in needs.values() if module})


def create(name: str, settings: "Settings") -> "Model":
    return model_class(name)(settings)
