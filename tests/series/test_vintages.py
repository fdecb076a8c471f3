from dataclasses import replace

import numpy as np
import pytest

from retail_spark.forecast.models.boosting import Boosting
from retail_spark.forecast.models.model import Settings
from retail_spark.forecast.models.smoothing import Smoothing
from retail_spark.series.view import plain_view
from retail_spark.series.vintages import across_origins
from tests import made


def views_of(y, origins, shared):
    whole = plain_view(y, made.block(y).shape.calendar, 3)
    labels = np.full(len(y), "a", dtype=object) if shared else whole.item
    return [replace(whole, market=labels, category=labels).earlier(each) for each in origins]


def together(model, state, views):
    return model.predict_examples(state, *across_origins(views)).reshape(len(views), -1, 3)


def with_gap(view):
    y = view.y.copy()
    y[2, 40:51] = np.nan
    return replace(view, y=y)


SALES = np.random.default_rng(0).poisson(np.linspace(5, 20, 60), (30, 60)) * 1.0


@pytest.mark.parametrize("kind", [Smoothing, Boosting])
@pytest.mark.parametrize("shared", [False, True])
def test_origins_taken_together_give_what_each_gives_alone(kind, shared):
    model = kind(Settings())
    views = views_of(SALES, [50, 52, 55, 59], shared)
    if not shared:
        views[2:] = [with_gap(view) for view in views[2:]]
    state = model.fit(views[0])
    alone = [model.predict(state, view) for view in views]
    assert together(model, state, views) == pytest.approx(np.array(alone))


@pytest.mark.parametrize("kind", [Smoothing, Boosting])
def test_no_origin_sees_later_sales_or_a_later_verdict_on_a_rival(kind):
    model = kind(Settings())
    views = views_of(SALES, [50, 52, 59], shared=True)
    state = model.fit(views[0])
    other = with_gap(views[-1])
    other.y[:, 52:] *= 9
    first = together(model, state, views)
    second = together(model, state, [*views[:2], other])
    assert np.array_equal(first[:2], second[:2])
    assert not np.allclose(first[2], second[2])
