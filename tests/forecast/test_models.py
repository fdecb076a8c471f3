import importlib.util
from dataclasses import replace

import numpy as np
import pytest

from retail_spark.effects.profile import with_profile
from retail_spark.effects.signal_screen import screen_signals
from retail_spark.forecast.base.rolling import forecast_once, predict_origins
from retail_spark.forecast.models import registry
from retail_spark.forecast.models.features import Features
from retail_spark.forecast.models.model import Model, Settings
from retail_spark.forecast.models.statistical import Croston
from retail_spark.forecast.schedule import make_schedule
from retail_spark.panel.events import Event
from retail_spark.series.examples import Examples, future_examples
from retail_spark.series.nodes import Nodes, make_context
from retail_spark.series.signals import Signals
from tests import made

NAN = np.nan


def model_cases(*names):
    """A case for each model, which is skipped if its optional library is missing."""
    cases = []
    for name in names:
        library = registry.library_of(name)
        missing = bool(library) and not importlib.util.find_spec(library)
        cases.append(
            pytest.param(name, marks=pytest.mark.skipif(missing, reason=f"needs {library}"))
        )
    return cases


MODELS = model_cases(*registry.MODELS)


def views(block, horizon=4, signals=None):
    count = 0
    given = None
    if signals is not None:
        count = len(signals)
        names = [f"s{number}" for number in range(count)]
        given = Signals(names, signals, categories=[None] * count, regions=[None] * count)
    nodes = Nodes(block, market=block.store, matches=np.ones((len(block), count), dtype=bool))
    context = make_context(block.shape, horizon, holidays="US", signals=given)
    return nodes.views(context, ["calendar", "plan", "observed", "signals"])


def forecast(name, block, horizon=4, **settings):
    return forecast_once(
        views(block, horizon).at(block.shape.calendar.length),
        name,
        Settings(checkpoint=made.TINY_CHECKPOINT, **settings),
    )


@pytest.mark.parametrize("name", [*MODELS, "auto"])
def test_nothing_after_the_origin_reaches_a_forecast(name):
    rng = np.random.default_rng(0)
    origin = 56
    block = made.logit_block(stores=1, items=3, weeks=70)[0]
    # The first signal leads sales by less than the horizon, so its later values would help.
    signals = rng.uniform(10, 100, (2, 70))
    block.units[:] = np.round(block.units * np.roll(signals[0], 2) / 55)
    block.units[0, origin - 1] = NAN
    block = made.block(
        block.units, block.price, block.drivers[:, 0], observed=block.units + rng.random((3, 70))
    )
    settings = Settings(screen=8, checkpoint=made.TINY_CHECKPOINT)
    view = views(block, 4, signals).at(origin)
    assert (0, 2) in screen_signals(view, keep=8)
    before = forecast_once(view, name, settings)
    block.units[:, origin:] = [[NAN], [0], [999]]
    block.observed[..., origin:] = 5
    signals[:, origin:] = 1
    block.price[:, origin + 4 :] = 9
    assert np.array_equal(
        before, forecast_once(views(block, 4, signals).at(origin), name, settings)
    )
    assert before.mean() == pytest.approx(np.nanmean(block.units[:, :origin]), rel=0.5)


@pytest.mark.parametrize("name", MODELS)
def test_hard_series_all_get_a_forecast(name):
    young = [NAN] * 50 + list(np.random.default_rng(0).poisson(20, 60))
    found = forecast(name, made.block([[NAN] * 109 + [4], [0] * 110, [7] * 110, young]))
    assert found[:3].tolist() == [[4] * 4, [0] * 4, [7] * 4]
    assert found[3].mean() == pytest.approx(20, rel=0.4)


def test_the_baselines_skip_time_off_the_shelf():
    block = made.block([[50, 60, 70, 80, NAN, NAN, 90, 100]], frequency="quarter")
    assert forecast("naive", block, 2).tolist() == [[100, 100]]
    assert forecast("moving_average", block, 1, window=3).tolist() == [[90]]
    assert forecast("seasonal_naive", block, 4, window=3).tolist() == [[90, 90, 90, 100]]


@pytest.mark.parametrize("name", ["auto", "ets", "sarima"])
@pytest.mark.parametrize(("frequency", "season"), [("day", 7), ("month", 12), ("quarter", 4)])
def test_a_season_is_found_at_every_frequency(name, frequency, season):
    pattern = 100 + 80 * (np.arange(9 * season) % season == 1)
    units = np.random.default_rng(0).poisson(pattern[:-season], (1, 8 * season))
    found = forecast(name, made.block(units, frequency=frequency), season)[0]
    assert found == pytest.approx(pattern[-season:], rel=0.2)


@pytest.mark.parametrize(
    "name",
    model_cases("smoothing", "xgboost_pooled", "lstm_pooled", "censored", "concurrent"),
)
def test_a_planned_price_cut_lifts_the_forecast(name):
    block = made.logit_block(stores=4, items=4, gaps=False, plan=2)[0]
    block.price[:, -2:] = 2.0
    block.drivers[..., -2:] = 0
    block.price[0, -1] = 1.4
    block.drivers[0, 0, -1] = 1
    found = forecast(name, block, 2)[0]
    assert 1.4 < found[1] / found[0] < 2.3


@pytest.mark.parametrize("name", model_cases("xgboost_pooled", "lstm_pooled"))
def test_the_search_is_seeded_and_can_change_the_model(name):
    block = made.logit_block(stores=1, items=3, weeks=40)[0]
    first = forecast(name, block, search=3, seed=1)
    again = forecast(name, block, search=3, seed=1)
    other = forecast(name, block, search=3, seed=2)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", model_cases("prophet"))
def test_prophet_learns_the_users_events_for_the_series_that_they_cover(name):
    fairs = [10, 27, 49, 61]
    units = np.random.default_rng(0).poisson(50 + 100 * np.isin(np.arange(60), fairs), (2, 60))
    block = made.block(units)
    days = block.shape.calendar.days(fairs).tolist()
    events = tuple(Event("trend", day, day, items=frozenset(["i000"])) for day in days)
    found = forecast(name, replace(block, shape=replace(block.shape, events=events)), horizon=2)
    assert found[0] == pytest.approx([50, 150], rel=0.2)
    assert found[1, 1] < 80


def test_ets_equals_statsforecasts_own():
    from statsforecast.models import AutoETS

    units = np.random.default_rng(0).poisson(50 + np.arange(48) + 20 * (np.arange(48) % 12 == 3))
    expected = AutoETS(season_length=12).forecast(units.astype(float), 4)["mean"]
    assert forecast("ets", made.block(units, frequency="month"))[0] == pytest.approx(expected)


def test_sarima_equals_statsforecasts_own_and_leaves_it_as_it_was():
    from scipy.optimize import minimize
    from statsforecast import arima, models

    units = np.random.default_rng(0).poisson(50 + 15 * np.sin(np.arange(20) / 2))
    ours = forecast("sarima", made.block(units, frequency="month"))[0]
    assert arima.minimize is minimize
    assert ours == pytest.approx(models.AutoARIMA().forecast(units.astype(float), 4)["mean"])


def test_seasonal_arima_carries_a_one_week_peak_that_fourier_terms_blur(monkeypatch):
    from statsforecast import models

    # One order in place of the search, which takes a minute at this season.
    def one_order(season_length):
        return models.ARIMA(
            seasonal_order=(0, int(season_length > 1), 0), season_length=season_length
        )

    monkeypatch.setattr(models, "AutoARIMA", one_order)
    units = np.random.default_rng(0).poisson(50 + 200 * (np.arange(156) % 52 == 1))
    plain = forecast("sarima", made.block(units), seasonal_arima=False)[0, 1]
    seasonal = forecast("sarima", made.block(units), seasonal_arima=True)[0, 1]
    assert plain < 120 < 200 < seasonal


def test_a_forecast_reads_the_same_features_as_training_would():
    view = with_profile(views(made.logit_block(stores=2, items=3, weeks=70, plan=4)[0]).at(70))
    future = future_examples(view)
    # One earlier origin among the rows makes them take the running sums.
    mixed = Examples(np.r_[future.series, 0], np.r_[future.origin, 30], np.r_[future.step, 1])
    quick = Features(view, future).columns
    running = Features(view, mixed).columns
    for name, values in quick.items():
        assert values == pytest.approx(running[name][:-1], rel=1e-4, abs=1e-5, nan_ok=True), name


@pytest.mark.parametrize("outcome", [ZeroDivisionError, NAN])
def test_a_model_that_fails_for_one_series_falls_back_there_alone(monkeypatch, outcome):
    def flaky(self, state, view):
        if view.item[0] == "i001" and outcome is ZeroDivisionError:
            raise outcome
        return np.full(view.horizon, outcome if view.item[0] == "i001" else 1.0)

    monkeypatch.setattr(Croston, "predict_one", flaky)
    block = made.block([[2, 4] * 4] * 2)
    predicted = predict_origins(
        views(block, 1),
        make_schedule(block.shape.calendar, 1, [8], evidence=False),
        {"croston": {}},
        Settings(),
    )[0]["croston"]
    assert predicted.forecast.ravel().tolist() == [1, 3]
    assert list(predicted.errors) == [1]


class Median(Model):
    def predict(self, state, view):
        return np.repeat(np.nanmedian(view.y, axis=1, keepdims=True), view.horizon, axis=1)


def test_another_package_adds_a_model_by_an_entry_point(workspace, monkeypatch):
    info = workspace.folder / "medians-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: medians\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[retail_spark.models]\nmedian = {__name__}:Median\n")
    monkeypatch.syspath_prepend(workspace.folder)
    monkeypatch.setattr(registry, "_plugins", registry._plugins.__wrapped__)
    sales = made.series(made.dates(5), "x", [1, 2, 7, 8, 9])
    workspace.run(
        "forecast",
        sales=workspace.source("sales", sales),
        hierarchy=[],
        forecast={"model": "median"},
    )
    assert workspace.table("forecasts")[
        ["model", "forecast"]
    ].drop_duplicates().values.tolist() == [["median", 7]]
