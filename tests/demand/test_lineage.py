import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from tests import made

WEEKS = made.dates()


def items(**links):
    return pd.DataFrame(
        {
            "item": ["i0", "i1", "i2", "new"],
            **{role: [None] * 3 + [old] for role, old in links.items()},
        }
    )


@pytest.mark.parametrize("sold", [0, 2])
def test_a_successor_takes_the_history_and_the_place(workspace, sold):
    sales = made.steady(WEEKS, 3, "AB")
    sales.loc[(sales["item"] == "i0") & (sales["date"] > WEEKS[-1 - sold]), "item"] = "new"
    found = workspace.plan(sales, items=items(replaces="i0"), hierarchy=[[], ["item"]])
    assert found.loc[["A/new", "B/new"]].to_numpy() == pytest.approx(20, rel=0.15)
    assert not found.loc[["A/i0", "B/i0"]].any(axis=None)
    assert workspace.by_node("life_cycle", "reason")["A/i0"] == "Replaced by new."
    assert workspace.table("exceptions").empty


def test_a_successor_with_a_launch_date_takes_over_then(workspace):
    plan = pd.DataFrame({"date": [WEEKS[-1] + pd.Timedelta(weeks=3)], "item": "new", "listed": 1})
    found = workspace.plan(made.steady(WEEKS), items=items(replaces="i0"), plan=plan)
    assert found.loc[["A/i0", "A/new"]].to_numpy() == pytest.approx(
        np.array([[20, 20, 0, 0], [0, 0, 20, 20]]), rel=0.15
    )


def test_a_new_item_borrows_a_pattern_at_its_own_size(workspace):
    when = made.dates(160, "2025-11-29")
    sales = made.steady(when, mean=100)
    sales.loc[(sales["item"] == "i0") & (sales["date"].dt.month == 12), "units"] *= 3
    found = workspace.plan(
        pd.concat([sales, made.series(when[-8:], "new", 25)]), items=items(like="i0")
    )
    assert found.loc["A/new"].mean() == pytest.approx(75, rel=0.25)
    assert workspace.by_node("life_cycle", "state")["A/new"] == "new"


def test_a_new_store_comes_on_top_of_the_others(workspace):
    stores = pd.DataFrame({"store": ["A", "B", "N"], "like": [None, None, "B"]})
    found = workspace.plan(
        made.steady(WEEKS, 3, "AB"),
        stores=stores,
        forecast={"reconcile": "ols"},
        hierarchy=[[], ["store"]],
    )
    assert found.shape == (9, 4)
    assert found.to_numpy() == pytest.approx(20, rel=0.15)


def test_links_that_go_in_a_circle_are_refused(workspace):
    with pytest.raises(InputError, match="circle"):
        workspace.plan(made.steady(WEEKS), items=items().assign(replaces=["i1", "i0", None, None]))
