import numpy as np
import pytest

from retail_spark.forecast.base.blend import PRIOR, blend_weights
from retail_spark.forecast.record.schedule import make_schedule
from retail_spark.forecast.uncertainty.spread import Record, fit_spreads
from retail_spark.panel.calendar import Calendar

SCHEDULE = make_schedule(Calendar("week", 0, 104), 4, [96, 100])
SIZE = SCHEDULE.targets.shape


def test_the_blend_moves_toward_the_member_that_has_been_right_so_far():
    outcome = np.random.default_rng(0).poisson(20, (50, *SIZE)) * 1.0
    members = np.stack([outcome + 9, outcome + 5, outcome], axis=1)
    weights = blend_weights(members, outcome, SCHEDULE)
    assert weights[0].tolist() == PRIOR.tolist()
    assert weights[-1].argmax() == 2
    outcome[:, SCHEDULE.targets >= 96] += 9
    assert np.array_equal(blend_weights(members, outcome, SCHEDULE)[:-1], weights[:-1])


def test_quantiles_cover_skewed_demand_for_calm_and_wild_series_alike():
    rng = np.random.default_rng(0)
    forecast = rng.lognormal(3, 1, (2000, 1, 1)) * np.ones(SIZE)
    shape = np.repeat([4.0, 12.0], 1000)[:, None, None]
    outcome = forecast * rng.gamma(shape, 1 / shape, forecast.shape)
    record, last = (
        Record.of(forecast, outcome, SCHEDULE.targets, np.array(SCHEDULE.origins), 26),
        SIZE[0] - 1,
    )
    spread = fit_spreads(record, [last])[last]
    low, high = (
        spread.quantile(forecast[:, last], record.clues()[:, last], level) for level in (0.1, 0.9)
    )
    covered = (low <= outcome[:, last]) & (outcome[:, last] <= high)
    assert covered.mean() == pytest.approx(0.8, abs=0.02)
    width = (high - low) / forecast[:, last]
    assert width[:1000].mean() > 1.25 * width[1000:].mean()
    assert ((low >= 0) & (low <= high)).all()
