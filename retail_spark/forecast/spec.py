"""What to forecast, and from what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from retail_spark.engine.dataset import Dataset
from retail_spark.forecast.base.node_batch import BOTTOM, UPPER, NodeReader
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.record.resume import StoredTrack
from retail_spark.forecast.schedule import Schedule
from retail_spark.options.forecast import AUTO_MEMBERS, Feature, ForecastOptions
from retail_spark.panel.panel import SalesPanel
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.series.hierarchy import Hierarchy
from retail_spark.series.nodes import make_context
from retail_spark.series.signals import Signals
from retail_spark.series.view import Context


@dataclass(frozen=True)
class Variant:
    """A model with a set of features, under the name that its results carry."""

    name: str
    model: str
    features: tuple[Feature, ...]
    # The first origin worth forecasting from. It is later if nothing will learn from the errors.
    first_origin: int = 0
    # Whether its forecasts from the last origin are the run's result.
    is_published: bool = False
    # The models that `auto` blends.
    blended: tuple[str, ...] = AUTO_MEMBERS

    def members(self, tier: str) -> tuple[str, ...]:
        """The models that are really run for the bottom series, or for the upper nodes."""
        names = self.blended if self.model == registry.AUTO else (self.model,)
        # An upper node may span categories, so the pooled trees stand in.
        return tuple(
            registry.POOLED_TREES
            if tier == UPPER and registry.model_class(name).scope == "category"
            else name
            for name in names
        )

    def pooled_members(self, tier: str) -> list[str]:
        """The members that are fitted once for many series."""
        return [name for name in self.members(tier) if registry.model_class(name).scope != "series"]

    @property
    def needs_cohort(self) -> bool:
        """Whether a series' forecast draws on the series around it, or its rounding does."""
        classes = map(registry.model_class, self.members(BOTTOM))
        return any(
            model.profiled or model.pretrained or model.scope != "series" for model in classes
        )

    @property
    def is_slow(self) -> bool:
        return any(registry.model_class(name).slow for name in self.members(BOTTOM))


@dataclass(frozen=True)
class ForecastSpec:
    """What to forecast. It holds no table, so it can be sent to executors."""

    variants: Sequence[Variant]
    schedule: Schedule
    options: ForecastOptions
    # The part of the options that models see.
    settings: Settings
    context: Context
    reader: NodeReader

    @property
    def hierarchy(self) -> Hierarchy:
        return self.reader.hierarchy


@dataclass(frozen=True)
class ForecastInputs:
    """The tables that a forecast reads. All but the first are optional."""

    histories: SalesPanel
    # The rates at which stock-outs lent demand to substitutes.
    substitution_rates: Dataset | None = None
    # The stores and items that the stock file shows to have nothing on hand.
    empty_shelves: Dataset | None = None
    # What the plan's listings and delistings do to each series.
    range_changes: Dataset | None = None
    overrides: Overrides | None = None
    # What an earlier run left for an update to reuse.
    stored: StoredTrack | None = None


def make_spec(
    panel: SalesPanel,
    *,
    hierarchy: Hierarchy,
    variants: Sequence[Variant],
    schedule: Schedule,
    options: ForecastOptions,
    signals: Signals | None,
    signals_kept: int | None,
) -> ForecastSpec:
    """`signals_kept` is the most signals that a model's screening may keep; None keeps all."""
    longest = max(schedule.steps)
    settings = Settings(
        seed=options.seed,
        search=options.search,
        window=options.window,
        seasonal_arima=options.seasonal_arima,
        holidays=options.holidays,
        screen=signals_kept,
        guard=options.guard,
        checkpoint=options.checkpoint,
        quantiles=tuple(sorted(set(options.quantiles))),
    )
    return ForecastSpec(
        variants=[replace(each, blended=tuple(options.members)) for each in variants],
        schedule=schedule,
        options=options,
        settings=settings,
        context=make_context(
            panel.shape,
            horizon=longest,
            holidays=options.holidays,
            signals=signals,
            costs=panel.catalogue.costs,
        ),
        reader=NodeReader(
            shape=panel.shape,
            catalogue=panel.catalogue,
            hierarchy=hierarchy,
            horizon=longest,
            signals=signals,
        ),
    )
