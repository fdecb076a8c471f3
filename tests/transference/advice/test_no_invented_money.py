"""Whole jobs on shops whose truth is known, with names and prices but no attributes."""

import json

import numpy as np
import pandas as pd
import pytest

from retail_spark.transference.fit.model_table import stores_of
from retail_spark.workbench import what_if
from retail_spark.workbench.folder import Folder
from tests import made

PRICES = np.array([1, 1.2, 2, 3, 6, 8])


def shoppers(keep):
    """Logit shoppers, who buy one unit of any item, or else spend 8 on it."""
    block, _ = made.logit_block(stores=16, weeks=60)
    sales = made.rows_of(block)
    price = PRICES[sales["item"].str[1:].astype(int)]
    basket = 8 / price if keep == "spend" else 1
    return sales.assign(price=sales["price"] / 2 * price, units=sales["units"] * basket)


def advise(workspace, sales, **sections):
    scenario = {"recommend": {"max_walkoff": 1, "max_loss": 0.5}, **sections.pop("scenario", {})}
    workspace.run(
        "run", sales=workspace.source("sales", sales), hierarchy=[[]], scenario=scenario, **sections
    )
    return workspace.table("recommendations")


def test_unrelated_goods_gain_nothing_and_keep_little(workspace):
    sales = made.steady(made.dates(60), items=18, stores="ABC")
    sales["price"] = np.geomspace(0.5, 60, 18)[sales["item"].str[1:].astype(int)]
    picks = advise(workspace, sales)
    assert len(picks) == 9
    assert (picks["loss_low"] >= 0).all()
    assert (picks["loss"] > 0.9 * picks["value"]).all()
    assert set(picks["evidence"]) == {"assumed"}
    curve = workspace.table("range_curve")
    assert (curve["value_high"] <= curve.groupby("store")["value"].transform("max") + 1e-6).all()


def test_shoppers_who_trade_up_are_found_out_and_a_gain_is_claimed(workspace):
    first = advise(workspace, shoppers("units")).query("rank == 1")
    assert set(first["shoppers_keep"]) == {"units"}
    assert set(first["item"]) <= {"i000", "i001"}
    assert (first["loss"] < 0).any()
    assert (workspace.table("transference")["conversion"] == 1).all()


def test_shoppers_who_keep_their_spend_buy_more_of_what_is_cheaper(workspace):
    changes = pd.DataFrame({"action": ["delist"], "store": "s000", "item": "i005"})
    picks = advise(workspace, shoppers("spend"), scenario=workspace.source("changes", changes))
    assert set(picks["shoppers_keep"]) == {"spend"}
    assert (picks["loss_low"] >= 0).all()
    flows = workspace.table("transference").query("store == 's000' and item == 'i005'")
    flows = flows.sort_values("to_item")
    assert flows["conversion"].to_numpy() == pytest.approx(8 / PRICES[:5])
    [total] = workspace.table("scenario_summary").to_dict("records")
    assert total["transferred_units"] == pytest.approx(flows["units"].sum())
    assert total["walkoff"] == pytest.approx(1 - flows["rate"].sum())
    loss = total["revenue_before"] - total["revenue_after"]
    assert loss == pytest.approx(8 * total["delisted_units"] * total["walkoff"])

    shown = what_if.effect_of(Folder(str(workspace.output)), ["i005"], "s000").losses["revenue"]
    assert shown["likely"] == pytest.approx(loss)
    assert 0 <= shown["least"] < loss < shown["most"]
    assert stores_of(workspace.table("range_model")).community.nests.names[1:] == ["price tier"]


def test_names_in_the_sales_keep_demand_among_like_items(anywhere):
    kinds = ["scented candle", "paint set", "tea towel"]
    colours = ["red", "blue", "pink", "ivory"]
    names = [f"{colour} {kind}" for kind in kinds for colour in colours]
    sales = made.steady(made.dates(30), items=12).assign(price=2.0)
    sales["Description"] = np.array(names)[sales["item"].str[1:].astype(int)]
    sales.loc[sales.index % 7 == 0, "Description"] = "damaged"
    picks = advise(anywhere, sales, transference={"max_community": 5})
    name_of = anywhere.table("item_names").set_index("item")["name"]
    assert sorted(name_of) == sorted(names)
    kind_of = name_of.str.split(n=1).str[1]
    flows = anywhere.table("transference")
    assert len(flows) == 12 * 3
    assert (flows["item"].map(kind_of) == flows["to_item"].map(kind_of)).all()
    first = picks.query("rank == 1").iloc[0]
    substitutes = json.loads(first["substitutes"])
    rates = flows[flows["item"] == first["item"]].set_index("to_item")["rate"]
    assert json.loads(first["substitute_rates"]) == pytest.approx(
        rates[substitutes].tolist(), abs=1e-4
    )
    assert name_of[substitutes[0]] in (anywhere.output / "report.html").read_text()


def test_a_column_that_names_the_store_is_not_taken_for_the_items_names(workspace):
    workspace.plan(made.sales().assign(name="High Street"), job="run")
    assert workspace.table("item_names")["name"].isna().all()


def test_sales_join_items_whose_names_are_not_alike(workspace):
    block, _ = made.logit_block(stores=16, items=3, groups=2, weeks=60)
    names = ["cola can", "cola bottle", "lemonade", "white bread", "brown bread", "baguette"]
    items = pd.DataFrame({"item": [f"i00{n}" for n in range(6)], "name": names})
    workspace.run(
        "transference",
        sales=workspace.source("sales", made.rows_of(block)),
        items=workspace.source("items", items),
        transference={"max_community": 5},
    )
    groups = workspace.table("communities").groupby("community")["item"].agg(sorted)
    assert sorted(groups) == [["i000", "i001", "i002"], ["i003", "i004", "i005"]]
