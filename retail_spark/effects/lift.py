"""One ridge Poisson regression of sales on price, drivers and the season.

It is simpler than the forecast's own effects (`profile.py`), and gives one set of coefficients per
item, with standard errors. Elasticities and market shares use it, and the LSTM reads its design.
"""

from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array, ewma, group_sum, label_codes
from retail_spark.effects import constants
from retail_spark.effects.poisson import PoissonLikelihood, limit_step
from retail_spark.series.view import View


@dataclass(frozen=True)
class Design:
    """The design matrix of the regression."""

    # Series x (past + horizon) x effects: the log price cut, each driver, then the seasonal terms.
    x: Array
    # The prior standard deviation of each effect's coefficient.
    spread: Array
    # How many of the effects, from the first, come from the plan: the price and the drivers.
    planned: int

    def log_lift(self, coefficients: Array, effects: slice = slice(None)) -> Array:
        """The chosen effects' sum, series x (past + horizon), for series x effects coefficients."""
        chosen = coefficients[:, effects, None].astype(self.x.dtype)
        total = (self.x[..., effects] @ chosen)[..., 0]
        limit = constants.MAX_LOG_EFFECT
        return np.asarray(np.clip(total, -limit, limit), dtype=float)


def design(view: View) -> Design:
    half_life = view.calendar.weeks(constants.DRIVER_HALF_LIFE_WEEKS, least=3)
    columns = [view.cut]
    prior_sds = [constants.LIFT_PRICE_PRIOR_SD]
    for driver, is_flag in zip(view.drivers.swapaxes(0, 1), view.context.flags, strict=True):
        columns.append(driver if is_flag else _relative_to_mean(driver, half_life))
        prior_sds.append(constants.LIFT_DRIVER_PRIOR_SD)
    planned = len(columns)
    for term in _seasonal_terms(view):
        columns.append(np.broadcast_to(term, view.cut.shape))
        prior_sds.append(constants.LIFT_SEASON_PRIOR_SD)
    return Design(np.stack(columns, axis=-1, dtype=np.float32), np.array(prior_sds), planned)


def _relative_to_mean(values: Array, half_life: int) -> Array:
    """Each value's departure from the recent mean, as a share of that mean, in the same shape.
    Where the mean is below 1, the departure is taken as it is."""
    mean = ewma(values, half_life)
    return np.asarray(np.clip((values - mean) / np.maximum(np.abs(mean), 1), -1, 1))


def _seasonal_terms(view: View) -> list[Array]:
    """Dummies for a short season, or Fourier terms for a long one, each of past + horizon."""
    if view.context.dates is None:
        return []
    periods = view.periods
    season = view.calendar.season
    if season <= 12:
        return [(periods % season == phase).astype(float) for phase in range(season)]
    angle = 2 * np.pi * view.calendar.days(periods) / 365.25
    terms = []
    for harmonic in constants.LIFT_HARMONICS:
        # A wave spans -1 to 1, so it is halved to move sales as far as a dummy does.
        terms += [np.sin(harmonic * angle) / 2, np.cos(harmonic * angle) / 2]
    return terms


@dataclass(frozen=True)
class LiftFit:
    # Both are groups x effects.
    coefficients: Array
    standard_errors: Array


def fit_lift(
    view: View,
    regressors: Design,
    groups: Array,
    *,
    prior: Array | None = None,
    prior_sd_share: float = 1.0,
) -> LiftFit:
    """Fit one set of coefficients for each group. `groups` holds each series' group number.

    They are shrunk toward `prior`, groups x effects, or toward zero. `prior_sd_share` scales the
    design's prior standard deviations.
    """
    block_periods = constants.LIFT_BLOCK_PERIODS[view.calendar.frequency]
    likelihood = PoissonLikelihood(view.y, regressors.x[:, : view.past], block_periods)
    if prior is None:
        prior = np.zeros((int(groups.max()) + 1, len(regressors.spread)))
    coefficients = prior.copy()
    precision = (regressors.spread * prior_sd_share) ** -2.0
    for _ in range(constants.LIFT_NEWTON_STEPS):
        score, information = likelihood.derivatives(coefficients[groups])
        score = group_sum(score.sum(1), groups) - precision * (coefficients - prior)
        information = group_sum(information.sum(1), groups) + np.diag(precision)
        step = np.linalg.solve(information, score[..., None])[..., 0]
        coefficients += limit_step(step, regressors.spread, constants.LIFT_MAX_STEP_SDS)
    variances = np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)
    return LiftFit(coefficients, np.sqrt(variances))


@dataclass(frozen=True)
class ItemCoefficients:
    """The coefficients of each item seen in training, and the shared ones for any other item."""

    by_item: dict[str, Array]
    shared: Array

    @classmethod
    def fit(cls, view: View, regressors: Design) -> "ItemCoefficients":
        shared = fit_lift(view, regressors, np.zeros(len(view), dtype=int)).coefficients
        items = np.unique(view.item)
        if len(items) == 1:
            return cls({}, shared[0])
        by_item = fit_lift(
            view,
            regressors,
            label_codes(view.item),
            prior=np.repeat(shared, len(items), axis=0),
            prior_sd_share=constants.ITEM_SD_SHARE,
        )
        return cls(dict(zip(items, by_item.coefficients, strict=True)), shared[0])

    def of(self, view: View) -> Array:
        """The coefficients of the view's series, series x effects."""
        return np.array([self.by_item.get(item, self.shared) for item in view.item])
