"""What to forecast, and all that an executor needs for it besides its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

from retail_spark.forecast.base.node_stage import BOTTOM, UPPER, Unpacker
from retail_spark.forecast.base.rolling import States
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.record.schedule import Schedule
from retail_spark.options.forecast import Feature, ForecastOptions
from retail_spark.options.inputs import SignalOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.series.hierarchy import Hierarchy
from retail_spark.series.nodes import make_context
from retail_spark.series.signals import Signals
from retail_spark.series.view import Context

IMPORTANCE = "model string, feature string, gain double"

# A pooled model, the features that it sees, and its tier.
Fit = tuple[str, tuple[Feature, ...], str]


@dataclass(frozen=True)
class Variant:
    """A model with a set of features, under the name that results carry."""

    name: str
    model: str
    features: tuple[Feature, ...]
    # The first origin worth forecasting from: later, if nothing will learn from its errors.
    since: int = 0
    # Whether its forecasts from the last origin are the run's result.
    is_published: bool = False

    def members(self, tier: str) -> tuple[str, ...]:
        if self.model == registry.AUTO:
            return registry.AUTO_MEMBERS
        if tier == UPPER and registry.model_class(self.model).scope == "category":
            return (registry.AUTO_MEMBERS[0],)
        return (self.model,)

    @property
    def needs_cohort(self) -> bool:
        """Whether a series' forecast draws on the series around it."""
        return any(
            e.profiled or e.scope != "series"
            for e in map(registry.model_class, self.members(BOTTOM))
        )

    @property
    def is_slow(self) -> bool:
        return any(registry.model_class(name).slow for name in self.members(BOTTOM))

    def pooled(self, tier: str) -> list[str]:
        return [name for name in self.members(tier) if registry.model_class(name).scope != "series"]


@dataclass(frozen=True)
class ForecastSpec:
    """All that an executor needs besides its rows."""

    unpack: Unpacker
    context: Context
    schedule: Schedule
    settings: Settings
    variants: Sequence[Variant]
    states: dict[Fit, States]
    # The pool that each cohort's pooled models are fitted in.
    pools: Sequence[str] = ()


def make_brief(
    panel: SalesPanel,
    levels: Hierarchy,
    variants: Sequence[Variant],
    schedule: Schedule,
    options: ForecastOptions,
    signals: Signals | None,
    signal_options: SignalOptions,
) -> ForecastSpec:
    shape = panel.shape
    horizon = max(schedule.steps)
    context = make_context(shape, horizon, options.holidays, signals, panel.catalogue.costs)
    shared = options.model_dump(
        include={"seed", "search", "window", "seasonal_arima", "holidays", "guard"}
    )
    settings = Settings(**shared, screen=signal_options.screen)
    unpack = Unpacker(shape, panel.catalogue, levels, horizon, signals)
    return ForecastSpec(unpack, context, schedule, settings, variants, {})
