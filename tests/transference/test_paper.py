"""The job `transference` with the method `loglog`, from rows laid out as in the paper's Table 1."""

import numpy as np
import pandas as pd
import pytest

from tests import made

LOGLOG = {"method": "loglog", "communities": "category"}
TABLE_1 = pd.DataFrame(
    {
        "store": 1,
        "item": np.repeat(["UPC 1", "UPC 2", "UPC 3", "UPC 4"], 3),
        "date": [made.week(number) for number in range(3)] * 4,
        "units": [2, 3, 2, 6, 7, 2, 0, 3, 1, 10, 8, 2],
        "price": [1.2, 1.18, 1.2, 0.75, 0.75, 0.8, None, 1.5, 1.5, 0.6, 0.6, 0.62],
        "days_available": [7, 7, 7, 6, 7, 7, 0, 3, 4, 7, 7, 2],
    }
)
TABLE_2 = pd.DataFrame(
    {
        "item": ["UPC 1", "UPC 2", "UPC 3", "UPC 4"],
        "Brand": ["Brand 1", "Brand 1", "Brand 1", "Brand 2"],
        "Weight": [200, 180, 200, 150],
    }
)


def fit(workspace, sales, items):
    workspace.run(
        "transference",
        sales=workspace.source("sales", sales),
        items=workspace.source("items", items, attributes=["Brand", "Weight"]),
        transference=LOGLOG,
    )


@pytest.mark.parametrize("absent_weeks", ["written out", "left out"])
def test_tables_3_and_5_come_out_of_the_job(anywhere, absent_weeks):
    sales = TABLE_1 if absent_weeks == "written out" else TABLE_1.query("days_available > 0")
    fit(anywhere, sales, TABLE_2)
    rows = anywhere.table("similarity_scores")
    scores = rows.query("item == 'UPC 1'").pivot(index="date", columns="attribute", values="score")
    assert scores.index.tolist() == [made.week(number) for number in range(3)]
    assert scores["Brand"].tolist() == pytest.approx([0.33, 0.25, 0.25], abs=0.005)
    assert scores["Weight"].tolist() == pytest.approx([0.165, 0.25, 0.25], abs=0.005)
    assert rows.query("item == 'UPC 3'")["date"].min() == made.week(1)


def test_an_item_that_was_available_competes_before_its_first_sale(workspace):
    fit(workspace, TABLE_1.replace({"days_available": {0: 7}}), TABLE_2)
    scores = workspace.table("similarity_scores").query("item == 'UPC 1' and attribute == 'Brand'")
    assert scores["score"].tolist() == pytest.approx([0.25] * 3)


def test_walkoff_is_the_same_whether_absent_weeks_are_written_out_or_left_out(workspace):
    """Sales follow equation 1, with absences both short and long."""
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"item": list("abcdef"), "Brand": list("xxxyyz"), "Weight": [1, 2, 3] * 2})
    present = rng.random((2, 80, 6)) > 0.15
    present[:, 20:35, 1] = False
    present[:, -1] = True
    same_brand = present * 1.0 @ (items["Brand"].to_numpy()[:, None] == items["Brand"].to_numpy())
    score = np.where(same_brand > 1, 1 - same_brand / present.sum(-1, keepdims=True), 0)
    store, week, item = np.indices(present.shape).reshape(3, -1)
    sales = pd.DataFrame(
        {
            "store": store,
            "date": map(made.week, week),
            "item": items["item"].to_numpy()[item],
            "units": (rng.poisson(200 * np.exp(-0.8 * score)) * present).ravel(),
            "days_available": 7 * present.ravel(),
        }
    )
    found = []
    for rows in (sales, sales.query("days_available > 0")):
        fit(workspace, rows, items)
        found.append(made.ordered(workspace.table("walkoff"), "store", "item"))
        slopes = workspace.table("coefficients").query("term == 'similarity Brand'")
        assert slopes["coefficient"].tolist() == pytest.approx([-0.8, -0.8], abs=0.08)
    pd.testing.assert_frame_equal(*found)
    assert (found[0]["walkoff"] - 1).abs().max() > 0.1
