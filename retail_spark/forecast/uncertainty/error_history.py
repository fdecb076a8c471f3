"""What a node's own past says about the size of its next errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array, ewma, fill_nan
from retail_spark.forecast import constants
from retail_spark.forecast.schedule import Schedule

# The places of two of the features.
LOG_FORECAST = 1
LOG_PAST_ERROR = 3


@dataclass(frozen=True)
class ErrorHistory:
    # Both nodes x points. An outcome is NaN if there was none.
    forecast: Array
    outcome: Array
    schedule: Schedule
    # nodes x kept periods: the demand, which is NaN where it is not known.
    demand: Array
    # Both nodes x origins: the `LevelShifts` that were known at each.
    shift_start: Array
    shift_ratio: Array

    def overtaken(self, origin_index: int, nodes: Array | slice = slice(None)) -> Array:
        """`nodes` x points: the forecasts whose targets lie after a level shift that they did not
        know of, and this origin does. Their errors say nothing of those to come."""
        start = self.shift_start[nodes, origin_index, None]
        known_then = self.shift_start[nodes][:, self.schedule.origin_index]
        # The date of a shift can move a little as more is seen.
        was_unknown = known_then < start - self.schedule.calendar.weeks(constants.SAME_SHIFT_WEEKS)
        return np.asarray((start > 0) & (self.schedule.targets >= start) & was_unknown)

    @cached_property
    def _past(self) -> tuple[Array, Array, Array]:
        """Each nodes x origins: the evidence known, and its sums of outcomes and absolute errors.

        What came before a level shift is scaled to the new level.
        """
        schedule = self.schedule
        weight = schedule.evidence_weights() / np.sqrt(schedule.horizon)
        seen = ~np.isnan(self.outcome) & (self.forecast > 0)
        outcome = np.where(seen, self.outcome, 0)
        error = np.abs(outcome - self.forecast) * seen
        evidence, outcomes, errors = (values @ weight for values in (seen, outcome, error))
        for origin in np.flatnonzero(self.shift_start.any(0)).tolist():
            nodes = np.flatnonzero(self.shift_start[:, origin])
            counts = ~self.overtaken(origin, nodes) * weight[:, [origin]].toarray().T
            is_before = schedule.targets < self.shift_start[nodes, origin, None]
            ratio = np.where(is_before, self.shift_ratio[nodes, origin, None], 1)
            error_ratio = ratio**constants.ERROR_POWER_OF_LEVEL
            evidence[nodes, origin] = (counts * seen[nodes]).sum(1)
            outcomes[nodes, origin] = (counts * outcome[nodes] * ratio).sum(1)
            errors[nodes, origin] = (counts * error[nodes] * error_ratio).sum(1)
        return evidence, outcomes, errors

    @cached_property
    def _means(self) -> tuple[Array, Array, Array]:
        """Each nodes x (1 + kept periods), as known before each period: the long-run mean, the
        square of the long-run mean of roots, and the recent mean on that period's weekday."""
        calendar = self.schedule.calendar
        has_sold = np.logical_or.accumulate(self.demand > 0, axis=1)
        demand = np.pad(
            np.where(has_sold, self.demand, np.nan), [(0, 0), (1, 0)], constant_values=np.nan
        )
        half_life = calendar.weeks(constants.LONG_RUN_WEEKS, least=constants.LONG_RUN_MIN_PERIODS)
        cycle = calendar.weeks(1)
        recent = np.empty_like(demand)
        for day in range(cycle):
            recent[:, day::cycle] = ewma(demand[:, day::cycle], constants.RECENT_CYCLES)
        return ewma(demand, half_life), ewma(np.sqrt(demand), half_life) ** 2, recent

    def _demand_features(self, points: Array, forecast: Array) -> list[Array]:
        """Three arrays like `forecast`, nodes x `points`, which are 0 where they cannot be told.

        They say how lumpy the demand is, how far the forecast is from its long-run mean, and how
        far from its recent one.
        """
        schedule = self.schedule
        origin_index = schedule.origin_index[points]
        known = np.array(schedule.origins)[origin_index] - schedule.start
        cycle = schedule.calendar.weeks(1)
        same_weekday = np.maximum(known - cycle + 1 + schedule.step[points] % cycle, 0)
        mean, smooth_mean, recent = self._means
        mean = mean[:, known]
        floor = constants.DEMAND_FLOOR_SHARE * (forecast + mean) + 1e-9
        features = [
            np.log((smooth_mean[:, known] + floor) / (mean + floor)),
            np.log((mean + floor) / (forecast + floor)),
            np.abs(np.log((recent[:, same_weekday] + floor) / (forecast + floor))),
        ]
        has_shifted = self.shift_start[:, origin_index] > 0
        return [fill_nan(values) * ~has_shifted for values in features]

    def error_features(self, points: Array, forecast: Array | None = None) -> Array:
        """nodes x `points` x features: the regressors of an error's size.

        They are for the base forecasts, unless another `forecast`, nodes x `points`, is given.
        """
        if forecast is None:
            forecast = self.forecast[:, points]
        origins = self.schedule.origin_index[points]
        evidence, outcomes, errors = (sums[:, origins] for sums in self._past)
        prior_periods = constants.PRIOR_LEVEL_PERIODS
        level = (outcomes + prior_periods * forecast) / (evidence + prior_periods)
        error = (errors + constants.PRIOR_RELATIVE_ERROR * level) / (evidence + 1)
        floor = constants.LOG_FLOOR_SHARE * (level + forecast) + 1e-9
        log_forecast = np.log(forecast + floor)
        log_level = np.log(level + floor)
        features = [
            np.ones_like(level),
            log_forecast,
            log_level,
            np.log(error + floor),
            np.log1p(self.schedule.step[points]) + np.zeros_like(level),
            np.minimum(np.abs(log_forecast - log_level), constants.MAX_LOG_DISTANCE),
            1 / (1 + evidence),
            *self._demand_features(points, forecast),
        ]
        return np.stack(features, axis=-1)
