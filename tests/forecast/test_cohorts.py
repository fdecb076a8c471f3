import numpy as np
import pandas as pd
import pytest

from retail_spark.forecast import constants
from retail_spark.forecast.base.cohorts import deal_items
from retail_spark.forecast.models.boosting import Boosting
from tests import made


def test_small_categories_share_a_cohort_and_large_ones_are_cut_by_items_then_stores():
    sizes = {"a": (10, 20), "b": (10, 20), "wide": (3000, 10), "deep": (12, 4000)}
    rows = [
        (f"{name}{n}", name, stores)
        for name, (items, stores) in sizes.items()
        for n in range(items)
    ]
    dealt = deal_items(pd.DataFrame(rows, columns=["item", "category", "series"]), 100).groupby(
        "category"
    )
    assert dealt["first_cohort"].nunique().to_dict() == {"a": 1, "b": 1, "deep": 1, "wide": 6}
    assert dealt["first_cohort"].min()["a"] == dealt["first_cohort"].min()["b"]
    assert dealt["cohorts"].max().to_dict() == {"a": 1, "b": 1, "deep": 10, "wide": 1}


def test_a_larger_budget_fits_more_pools_and_every_item_has_effects_of_its_own(
    workspace, monkeypatch
):
    monkeypatch.setattr(constants, "COHORT_CELLS", 330)
    monkeypatch.setattr(constants, "MIN_COHORT_SERIES", 1)
    monkeypatch.setattr(constants, "POOL_ROWS", 1_000)
    fit = Boosting.fit
    sizes = []
    monkeypatch.setattr(
        Boosting, "fit", lambda self, view: sizes.append(set(view.category)) or fit(self, view)
    )
    sales = pd.concat(
        [
            made.priced(made.dates()).assign(category="a"),
            made.steady(made.dates()).assign(
                category="b",
                item=lambda r: "b" + r["item"],
                price=np.tile(made.priced(made.dates(), 1)["price"], 3),
            ),
        ]
    )
    plan = pd.DataFrame(
        {"date": made.dates(1, "2025-10-04")[0], "item": ["i0", "bi0"], "price": 2.4}
    )
    for budget, pools in ((1_000, 1), (2_000, 2)):
        sizes.clear()
        found = workspace.plan(sales, plan=plan, hierarchy=[], forecast={"training_rows": budget})
        assert len({frozenset(each) for each in sizes}) == pools
        assert found.loc[["A/i0", "A/bi0"]].iloc[:, 0].tolist() == pytest.approx([35, 20], rel=0.15)


def test_a_large_chain_drafts_only_the_fits_of_its_track_record(workspace, monkeypatch):
    monkeypatch.setattr("retail_spark.forecast.constants.MANY_SERIES", 1)
    rounds_by_origin = {}
    fit = Boosting.fit

    def recording_fit(model, view):
        trees = fit(model, view)
        rounds_by_origin[view.past] = trees.booster.num_boosted_rounds()
        return trees

    monkeypatch.setattr(Boosting, "fit", recording_fit)
    workspace.plan(made.sales(stores=3, weeks=80), hierarchy=[])
    published = rounds_by_origin.pop(80)
    assert 0 < max(rounds_by_origin.values()) <= published / 2
