import numpy as np
import pytest

from retail_spark.forecast.base.blend_weights import blend_weights, own_tilts, prior_weights
from retail_spark.forecast.schedule import make_schedule
from retail_spark.forecast.uncertainty.error_model import fit_error_models
from retail_spark.panel.calendar import Calendar
from tests import made

SCHEDULE = make_schedule(Calendar("week", 0, 104), 4, [96, 100])
POINTS = len(SCHEDULE.targets)
NAMES = ["xgboost_pooled", "smoothing", "recent_pattern"]
PRIOR_WEIGHTS = prior_weights(NAMES)


def test_the_blend_moves_toward_the_member_that_has_been_right_so_far():
    outcome = np.random.default_rng(0).poisson(20, (50, POINTS)) * 1.0
    members = np.stack([outcome + 9, outcome + 5, outcome], axis=1)
    weights = blend_weights(members, outcome, SCHEDULE, NAMES)
    assert weights[0] == pytest.approx(PRIOR_WEIGHTS)
    assert weights[-1].argmax() == 2
    outcome[:, SCHEDULE.targets >= 96] += 9
    assert np.array_equal(blend_weights(members, outcome, SCHEDULE, NAMES)[:-1], weights[:-1])


def test_the_blend_does_not_favour_a_member_for_running_low_on_slow_movers():
    outcome = np.random.default_rng(0).poisson(0.4, (2000, POINTS)) * 1.0
    members = np.array([0.2, 0.4, 0.2])[:, None] + 0 * outcome[:, None]
    assert blend_weights(members, outcome, SCHEDULE, NAMES)[-1, 1] > PRIOR_WEIGHTS[1] + 0.1


def test_each_series_leans_toward_the_member_that_has_lately_served_it():
    outcome = np.full((2, POINTS), 20.0)
    members = np.array([[24, 24, 21], [21, 24, 24]])[..., None] + np.zeros(POINTS)
    tilts = own_tilts(members, outcome, SCHEDULE, NAMES)
    assert tilts[..., 0] == pytest.approx(1)
    assert tilts[..., -1].argmax(1).tolist() == [2, 0]


def test_quantiles_surround_the_forecast_though_the_record_ran_high():
    rng = np.random.default_rng(0)
    forecast = np.full((500, POINTS), 100.0)
    record = made.error_history(forecast, rng.normal(85, 5, forecast.shape), SCHEDULE)
    last = SCHEDULE.points(100)
    model = fit_error_models(record, [100])[100]
    median = model.quantile(forecast[:, last], record.error_features(last), 0.5)
    assert median.mean() == pytest.approx(100, rel=0.01)


def interval(forecast, outcome):
    record = made.error_history(forecast, outcome, SCHEDULE)
    last = SCHEDULE.points(100)
    spread = fit_error_models(record, [100])[100]
    low, high = (
        spread.quantile(forecast[:, last], record.error_features(last), level)
        for level in (0.1, 0.9)
    )
    assert ((low >= 0) & (low <= high)).all()
    return (low <= outcome[:, last]) & (outcome[:, last] <= high), (high - low) / forecast[:, last]


def test_quantiles_cover_skewed_demand_for_calm_and_wild_series_alike():
    rng = np.random.default_rng(0)
    forecast = rng.lognormal(3, 1, (2000, 1)) * np.ones(POINTS)
    shape = np.repeat([4.0, 12.0], 1000)[:, None]
    covered, width = interval(forecast, forecast * rng.gamma(shape, 1 / shape, forecast.shape))
    assert covered.mean() == pytest.approx(0.8, abs=0.02)
    assert width[:1000].mean() > 1.25 * width[1000:].mean()


def test_quantiles_widen_for_peaks_and_with_the_step():
    rng = np.random.default_rng(0)
    peak = rng.random((2000, POINTS)) < 0.1
    forecast = 100 * (1 + 3 * peak)
    doubt = (0.05 + 0.25 * peak) * np.sqrt(1 + SCHEDULE.step)
    covered, width = interval(forecast * 1.0, forecast * rng.gamma(doubt**-2, doubt**2))
    assert covered[peak[:, SCHEDULE.points(100)]].mean() == pytest.approx(0.8, abs=0.08)
    assert width[:, -1].mean() > 1.6 * width[:, 0].mean()


def test_many_series_have_fewer_origins_that_still_forecast_every_period_of_the_window():
    calendar = Calendar("day", 0, 400)
    few, many = (make_schedule(calendar, 28, [400], series=count) for count in (100, 30_000))
    assert len(many.targets) <= len(few.targets) / 2
    assert set(many.targets[many.known_at(400)]) == set(range(400 - many.window, 400))
