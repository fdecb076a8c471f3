import numpy as np
import pytest

from retail_spark.forecast import constants
from retail_spark.forecast.base.rolling import predict_origins
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.smoothing import Smoothing
from retail_spark.forecast.schedule import make_schedule
from retail_spark.series.nodes import Nodes, make_context
from tests import made

SERIES = 6000
WEEKS = 52


def tail_sales():
    """Rates fall off as in a real range. The first series is steady, and the second a launch."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(-4, 1.3, SERIES)
    rates[0] = 30
    units = rng.poisson(rates[:, None], (SERIES, WEEKS)) * 1.0
    units[1] = 0
    units[1, -2:] = 80
    return np.where(units > 0, units, np.nan), rates


def forecast(units, origins):
    block = made.block(units)
    nodes = Nodes(block, block.store, np.empty((len(block), 0), dtype=bool))
    views = nodes.views(make_context(block.shape, 4), ["calendar"])
    schedule = make_schedule(block.shape.calendar, 4, origins)
    predictions, facts = predict_origins(views, schedule, {"smoothing": {}}, Settings())
    return predictions["smoothing"].forecast[:, schedule.points(origins[0])], facts.last.tail


def test_the_tail_skips_the_models_and_is_forecast_at_about_its_true_rate(monkeypatch):
    units, rates = tail_sales()
    seen = []
    predict = Smoothing.predict
    monkeypatch.setattr(
        Smoothing, "predict", lambda *args: seen.append(len(args[2])) or predict(*args)
    )
    found, tail = forecast(units, [WEEKS])
    assert seen == [len(tail.modelled)]
    assert len(tail.modelled) < SERIES / 3
    has_sold = tail.rows[(units[tail.rows] > 0).any(axis=1)]
    assert found[has_sold].mean() == pytest.approx(rates[has_sold].mean(), rel=0.25)
    assert found[:2, 0] == pytest.approx([30, 80], rel=0.2)


def test_later_sales_do_not_decide_who_was_in_the_tail():
    units, _ = tail_sales()
    before, tail = forecast(units, [44, 48])
    units[::2, 44:] = 5
    assert tail is not None
    assert np.array_equal(forecast(units, [44, 48])[0], before)


def test_slow_movers_first_sales_do_not_make_the_start_of_the_data_a_yearly_peak(monkeypatch):
    monkeypatch.setattr(constants, "TAIL_MIN_SHARE", 2)
    found, tail = forecast(tail_sales()[0], [WEEKS])
    assert tail is None
    assert found[0] == pytest.approx([30] * 4, rel=0.2)
