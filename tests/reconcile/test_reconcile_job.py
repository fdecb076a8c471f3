import numpy as np
import pandas as pd
import pytest

from retail_spark import limits
from retail_spark.errors import InputError
from tests import made

BASE = {
    "total": 20.0,
    "A": 9.0,
    "B": 8.0,
    "x": 12.0,
    "A/x": 5.0,
    "A/y": 3.0,
    "B/x": 6.0,
    "B/y": 1.0,
}


def nixtla(values, weeks, **columns):
    return pd.DataFrame(
        [(name, made.week(n), value) for name, value in values.items() for n in weeks],
        columns=["unique_id", "ds", "ETS"],
    ).assign(**columns)


def results(workspace):
    return workspace.table("forecasts").groupby(["model", "node"])["forecast"].first()


def test_nixtlas_layout_with_crossed_levels_several_models_and_fitted_values(workspace):
    base = nixtla(BASE, [12, 13], Naive=lambda rows: rows["ETS"] * 2, **{"ETS-lo-80": 0.0})
    fitted = nixtla(BASE, range(12), Naive=0.0)
    fitted["y"] = fitted["ETS"] + np.random.default_rng(0).normal(size=len(fitted))
    options = {
        "base": workspace.source("base", base),
        "fitted": workspace.source("fitted", fitted),
        "method": "mint_shrink",
        "id_columns": ["store", "item"],
    }
    workspace.run("reconcile", reconcile=options)
    for model in ("ETS", "Naive"):
        found = results(workspace)[model]
        assert found["total"] == pytest.approx(found["A"] + found["B"])
        assert found["x"] == pytest.approx(found["A/x"] + found["B/x"])
    assert 15 < results(workspace)["ETS", "total"] < 20
    assert set(workspace.table("forecasts")["level"]) == {"total", "store", "item", "store/item"}


def test_parts_are_reconciled_apart_and_one_too_large_is_refused(workspace, monkeypatch):
    rows = [
        (None, None, 10),
        ("A", None, 10),
        ("A", "x", 100),
        ("A", "y", 1),
        ("B", None, 4),
        ("B", "x", 2),
    ]
    base = workspace.source(
        "base", pd.DataFrame(rows, columns=["store", "item", "forecast"]).assign(date=made.week(0))
    )
    workspace.run("reconcile", reconcile={"base": base, "method": "ols", "reconcile_by": "store"})
    assert results(workspace)["forecast"][["A/x", "A/y", "B/x", "total"]].tolist() == pytest.approx(
        [55, 0, 3, 58], abs=1e-2
    )
    workspace.run("reconcile", reconcile={"base": base, "method": "bottom_up"})
    assert results(workspace)["forecast", "total"] == 103
    monkeypatch.setattr(limits, "PART_NODES", limits.Limit(2, "nodes", limits.PART_NODES.remedy))
    with pytest.raises(InputError, match="Remove reconcile_by"):
        workspace.run("reconcile", reconcile={"base": base, "reconcile_by": "store"})


@pytest.mark.parametrize(
    ("column", "message"), [("store", "Remove reconcile_by"), ("item", "no level")]
)
def test_parts_that_cannot_work_are_refused_before_any_fit(workspace, monkeypatch, column, message):
    monkeypatch.setattr(limits, "PART_NODES", limits.Limit(2, "nodes", limits.PART_NODES.remedy))
    monkeypatch.setattr("retail_spark.pipeline.histories.repair_panel", None)
    with pytest.raises(InputError, match=message):
        workspace.plan(
            made.sales(stores=2), "run", hierarchy=[["store"]], forecast={"reconcile_by": column}
        )


@pytest.mark.parametrize(
    ("rows", "method", "message"),
    [
        (nixtla({**BASE, "C": 1.0}, [0]), "ols", "no bottom series lies under 'C'"),
        (nixtla(BASE, [0, 0]), "ols", "twice for one date"),
        (nixtla(BASE, [0, 1]).iloc[1:], "ols", "lacks a ETS value for 'total'"),
        (nixtla(BASE, [0]), "mint_shrink", "reconcile.fitted"),
    ],
)
def test_base_forecasts_that_cannot_be_reconciled_are_refused(workspace, rows, method, message):
    with pytest.raises(InputError, match=message):
        workspace.run(
            "reconcile", reconcile={"base": workspace.source("base", rows), "method": method}
        )


def test_a_column_of_remarks_is_refused_with_the_key_that_settles_it(workspace):
    base = pd.DataFrame({"unique_id": ["total", "a"], "ds": "2024-01-01", "m": 1.0, "note": "ok"})
    with pytest.raises(InputError, match=r"'ok' is not a number.*base\.columns\.forecast"):
        workspace.run("reconcile", reconcile={"base": workspace.source("base", base)})
