"""One category as markets, each a store in a period, with every item's share and covariates."""

from dataclasses import dataclass, replace

import numpy as np

from retail_spark.arrays import Array, label_codes, pad
from retail_spark.effects.lift import Effects, design
from retail_spark.series.view import View
from retail_spark.shares.covariates import Covariates, past_shares


@dataclass(frozen=True)
class Markets:
    """market x place arrays; a place holds one item, or nothing if `listed` is false."""

    covariates: Array
    names: list[str]
    listed: Array
    # NaN in the future.
    share: Array
    # The series in each place, and each market's period and last known period.
    series: Array
    period: Array
    origin: Array

    def __len__(self) -> int:
        return len(self.period)

    def take(self, chosen: Array) -> "Markets":
        arrays = ("covariates", "listed", "share", "series", "period", "origin")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


def fit_effects(view: View, known_periods: int) -> Effects:
    """Each item's lift from price, promotions and season, learnt from the first periods alone."""
    early = view.earlier(known_periods)
    return Effects.fit(early, design(early))


def past_markets(view: View, effects: Effects, horizon: int, most_places: int) -> Markets:
    """Each of the latest periods, as it looked `horizon` periods earlier."""
    periods = np.arange(horizon, view.past)[-max(most_places // len(view), 12) :]
    return _markets(
        view, effects, periods, periods - horizon, ~np.isnan(past_shares(view))[:, periods]
    )


def future_markets(view: View, effects: Effects, listed: Array) -> Markets:
    """`listed` is series x step."""
    periods = view.past + np.arange(view.horizon)
    return _markets(view, effects, periods, np.full(view.horizon, view.past - 1), listed)


def _markets(
    view: View, effects: Effects, periods: Array, origins: Array, listed: Array
) -> Markets:
    market = label_codes(view.market)
    shares = past_shares(view)
    order = np.argsort(market, kind="stable")
    place = np.empty(len(view), dtype=int)
    place[order] = np.arange(len(view)) - np.searchsorted(market[order], market[order])
    size = int(market.max()) + 1, len(periods), int(place.max()) + 1

    def lay(values: Array, fill: float = 0) -> Array:
        laid = np.full((*size, *values.shape[2:]), fill, dtype=values.dtype)
        laid[market, :, place] = values
        return laid.reshape(size[0] * size[1], *laid.shape[2:])

    columns = Covariates(view, effects, periods, origins, listed).columns
    markets = Markets(
        covariates=lay(np.stack(list(columns.values()), axis=-1, dtype=np.float32)),
        names=list(columns),
        listed=lay(listed),
        share=lay(pad(shares, view.past + view.horizon)[:, periods], np.nan),
        series=lay(np.broadcast_to(np.arange(len(view))[:, None], listed.shape)),
        period=np.tile(periods, size[0]),
        origin=np.tile(origins, size[0]),
    )
    return markets.take(np.asarray(markets.listed.any(axis=1)))
