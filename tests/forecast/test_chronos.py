"""The pretrained model, with its smallest checkpoint."""

import numpy as np
import pytest

from retail_spark.errors import InputError
from retail_spark.forecast.models import chronos
from retail_spark.forecast.models.model import Settings
from retail_spark.panel.calendar import Calendar
from retail_spark.pipeline.needs import optional_modules
from retail_spark.series.view import plain_view
from tests import made

pytest.importorskip("chronos")
TINY = made.TINY_CHECKPOINT
WITH_CHRONOS = {"members": ["smoothing", "recent_pattern", "chronos"], "checkpoint": TINY}


@pytest.fixture(autouse=True, scope="module")
def _checkpoint():
    try:
        chronos.check_checkpoint(TINY)
    except InputError:
        pytest.skip(f"{TINY} cannot be downloaded")


def test_alone_it_publishes_its_own_quantiles(anywhere):
    sales = made.steady(made.dates(60), mean=50)
    sales["units"] *= 1.01
    forecast = {"model": "chronos", "checkpoint": TINY, "reconcile": "none"}
    forecasts = anywhere.plan(sales, forecast=forecast)
    assert forecasts.to_numpy() == pytest.approx(50, rel=0.15)
    y = sales.pivot(index="item", columns="date", values="units").to_numpy()
    model = chronos.Chronos(Settings(checkpoint=TINY))
    own = model.predict_quantiles(None, plain_view(y, Calendar("week", 0, 60), 4), [0.1, 0.9])
    rows = made.ordered(anywhere.table("forecasts").query("level == 'store/item'"), "item", "date")
    assert set(rows["model"]) == {"chronos"}
    assert (
        pytest.approx(own.reshape(3, -1), rel=0.01) == rows[["forecast", "q10", "q90"]].to_numpy().T
    )


def test_as_a_member_it_has_a_short_record_on_a_sample(workspace, monkeypatch):
    seen = []
    run = chronos._run

    def counted(pipeline, view, levels):
        seen.append(len(view))
        return run(pipeline, view, levels)

    monkeypatch.setattr(chronos, "_run", counted)
    sales = made.steady(made.dates(60), items=120)
    forecasts = workspace.plan(sales, job="run", forecast=WITH_CHRONOS)
    assert sum(seen) < 3 * 120
    assert forecasts.mean().mean() == pytest.approx(20, rel=0.05)
    weights = workspace.table("blend_weights").query("level == 'store/item'")
    assert 0.25 <= weights.set_index("member")["weight"]["chronos"] <= 0.75
    rows = workspace.table("forecasts").query("level == 'store/item'")
    assert (rows["q90"] - rows["q10"]).mean() == pytest.approx(2 * 1.28 * 20**0.5, rel=0.2)
    assert workspace.table("orders")["order"].between(15, 60).all()


def test_the_plan_goes_to_chronos_2_as_covariates(monkeypatch):
    import torch
    from chronos import Chronos2Pipeline

    class Echo(Chronos2Pipeline):
        """Forecasts the coming price cuts."""

        quantiles = (0.1, 0.5, 0.9)

        def __init__(self):
            pass

        def predict_quantiles(self, inputs, horizon, levels, batch_size):
            cuts = [each["future_covariates"]["price cut"] for each in inputs]
            assert all(len(each["past_covariates"]["price cut"]) == 8 for each in inputs)
            return [torch.tensor(-cut)[None, :, None].repeat(1, 1, 3) for cut in cuts], None

    monkeypatch.setattr(chronos, "load_pipeline", lambda checkpoint: Echo())
    view = plain_view(np.arange(16.0).reshape(2, 8), Calendar("week", 0, 8), 2)
    view.cut[1, 9] = -0.25
    assert chronos.Chronos(Settings()).predict(None, view).tolist() == [[0, 0], [0, 0.25]]


def test_a_missing_checkpoint_is_reported_before_any_work(workspace, tmp_path):
    forecast = {**WITH_CHRONOS, "checkpoint": str(tmp_path / "absent")}
    config = workspace.config(sales={"path": "unread.csv"}, forecast=forecast)
    with pytest.raises(InputError, match=r"forecast\.checkpoint is .*absent"):
        optional_modules("run", config)
