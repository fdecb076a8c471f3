import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.pipeline.transference import read_scenario
from tests import made

ITEMS = pd.DataFrame(
    {
        "item": ["i000", "i001", "i002", "i003", "new"],
        "category": "tea",
        "brand": list("aaaba"),
        "cost": 1.0,
    }
)


@pytest.fixture
def inputs(workspace):
    sales = made.rows_of(made.logit_block(stores=6, items=4, weeks=60)[0])
    return {
        "sales": workspace.source("sales", sales),
        "items": workspace.source("items", ITEMS, attributes=["brand"]),
    }


def scenario(workspace, *rows, **keys):
    columns = ["action", "store", "item", "brand", "price", "cost"]
    padded = pd.DataFrame(rows).reindex(columns=range(len(columns)))
    return workspace.source("scenario", padded.set_axis(columns, axis=1), **keys)


@pytest.mark.parametrize("method", ["crowding", "loglog"])
def test_a_mixed_scenario_balances_by_store_and_for_the_chain(workspace, inputs, method):
    emptied = [("delist", "s000", item) for item in ("i001", "i002", "i003")]
    changes = scenario(
        workspace,
        ("delist", None, "i000"),
        ("add", "s001", "fresh", "b", 2.5, 1.0),
        *emptied,
        recommend={
            "count": 2,
            "keep": ["i001"],
            "objective": "margin",
            "max_loss": 1,
            "max_walkoff": 9,
        },
    )
    workspace.run("scenario", **inputs, scenario=changes, transference={"method": method})
    stores = workspace.table("scenario_summary").set_index("store")
    items = workspace.table("scenario")
    moved = stores.eval("added_units - cannibalised_units + transferred_units - delisted_units")
    assert (stores["units_after"] - stores["units_before"]).tolist() == pytest.approx(
        moved.tolist()
    )
    assert np.isfinite(items.select_dtypes("number")).all(axis=None)
    assert stores.loc["s000", "walkoff"] == 1
    assert stores.loc["s000", "units_after"] == 0
    fresh = items.set_index("item").loc["fresh"]
    assert fresh["units_after"] > 5
    assert fresh["margin_after"] == pytest.approx(1.5 * fresh["units_after"])
    flows = workspace.table("scenario_flows").query("kind == 'transfer'")
    assert flows["units"].sum() == pytest.approx(
        workspace.table("chain_scenario_summary")["transferred_units"].item()
    )
    picks = workspace.table("recommendations")
    assert len(picks) == 12
    assert "i001" not in set(picks["item"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("delist", None, "i009"), "not a known item"),
        (("delist", "s9", "i000"), "store 's9' has no sales"),
        (("swap", None, "i000"), "delist or add"),
    ],
)
def test_a_scenario_that_makes_no_sense_is_refused(workspace, inputs, row, message):
    with pytest.raises(InputError, match=message):
        read_scenario(workspace.start(**inputs, scenario=scenario(workspace, row)))


def test_loglog_writes_its_regressions_and_flags_what_it_does_not_clip(workspace, inputs):
    workspace.run(
        "transference",
        **inputs,
        transference={
            "method": "loglog",
            "communities": "category",
            "significance": 1,
            "validation": True,
        },
    )
    walkoff = workspace.table("walkoff")
    price_terms = workspace.table("coefficients").query("term == 'log price'")
    assert price_terms["coefficient"].between(-3, -1).sum() == 6
    negative_flows = workspace.table("transference").query("rate < -1e-6")
    losers = negative_flows.merge(walkoff, on=["store", "item"])
    assert len(losers)
    assert losers["implausible"].all()
    assert set(workspace.table("validation")["method"]) == {
        "crowding",
        "loglog",
        "nothing_transfers",
    }


def test_with_no_attributes_or_prices_it_answers_within_the_users_own_communities(workspace):
    sales = made.sales(items=4).drop(columns="price")
    sales["shelf"] = np.where(sales["item"] < "i002", "top", "low")
    workspace.run(
        "transference",
        sales=workspace.source("sales", sales),
        transference={"communities": "shelf"},
    )
    assert len(workspace.table("transference")) == 2 * 4
    assert set(workspace.table("walkoff")["evidence"]) == {"assumed"}
    assert {"attributes", "price"} <= set(workspace.table("problems")["key"])


def test_planned_range_changes_move_forecasts_and_orders(workspace, inputs):
    plan = pd.DataFrame(
        {
            "date": made.week(61),
            "store": ["s000", "s001"],
            "item": ["i000", "new"],
            "listed": [0, 1],
            "price": 2.0,
        }
    )
    sections = {
        **inputs,
        "plan": workspace.source("plan", plan),
        "hierarchy": [[]],
        "forecast": {"model": "moving_average", "horizon": 2},
    }
    workspace.run("forecast", **sections)
    by_node = (
        workspace.table("forecasts")
        .pivot(index="node", columns="date", values="forecast")
        .set_axis(["now", "then"], axis=1)
    )
    growth = by_node["then"] / by_node["now"]
    assert growth["s000/i000"] == 0
    assert growth["s000/i001"] > 1.03
    assert growth["s001/i001"] < 0.97
    assert growth["s002/i001"] == pytest.approx(1, abs=0.02)
    assert by_node.loc["s001/new"].tolist() == pytest.approx(
        [0, by_node.loc["s001/i000", "then"]], rel=0.5
    )
    assert by_node.loc["total"].tolist() == pytest.approx(by_node.drop("total").sum().tolist())
    workspace.run("inventory", **sections)
    assert workspace.table("orders").set_index("item").loc["new", "order"] > 0
