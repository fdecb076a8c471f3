"""What the rows say: repeats, returns, gaps, lookups and plans."""

import datetime

import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.inputs.ids import match_ids
from retail_spark.panel.panel import to_block
from retail_spark.problems import Notes
from tests.made import week

COLUMNS = ["date", "store", "item", "units", "price"]
STEADY = pd.DataFrame(
    [(week(n), store, "0042", 9, 2.0) for n in range(6) for store in "AB"], columns=COLUMNS
)


def read(workspace, sales, **sections):
    """Return the panel's block, its catalogue, the problems as one text, and the problems."""
    keys = sections.pop("keys", {})
    run = workspace.start(sales=workspace.source("sales", sales, **keys), **sections)
    rows = run.panel.series.collect().sort_values(["store", "item"])
    return (
        to_block(rows, run.panel.shape),
        run.panel.catalogue,
        " ".join(f"{problem.key} {problem.message}" for problem in run.log.rows),
        run.log.rows,
    )


def test_receipt_lines_returns_and_empty_prices(workspace):
    lines = [
        (0, 1, 4.0),
        (0, 3, 2.0),
        (1, 5, 2.5),
        (1, -2, 2.5),
        (2, -4, 2.5),
        (3, 2, 0.0),
        (4, 2, None),
    ]
    sales = pd.DataFrame([(week(n), "A", "x", *rest) for n, *rest in lines], columns=COLUMNS)
    block, _, said, _ = read(workspace, sales)
    assert block.units.tolist() == [[4, 3, 0, 2, 2]]
    assert block.price.tolist() == [[2.5] * 5]
    assert "Summed 2 rows" in said
    assert "Filled 2 empty or zero prices" in said


@pytest.mark.parametrize("seed", range(3))
def test_units_in_equal_units_out_plus_units_listed(workspace, seed):
    rng = np.random.default_rng(seed)
    count = 400
    days = [
        datetime.date(2024, 1, 3) + datetime.timedelta(int(n)) for n in rng.integers(0, 40, count)
    ]
    sales = pd.DataFrame(
        {
            "date": map(str, days),
            "item": rng.choice(["a", "b", "c", None], count),
            "units": rng.integers(-6, 8, count),
        }
    )
    sales.loc[:2, "date"] = ["1900-01-01", "9999-12-31", "n/a"]
    block, _, said, problems = read(workspace, sales, keys={"frequency": "week"})
    assert (
        np.nansum(block.units) + sum(problem.units or 0 for problem in problems)
        == sales["units"].sum()
    )
    assert np.nanmin(block.units) >= 0
    assert "covers only in part" in said


def test_a_total_row_is_set_aside_in_any_mix_of_cases(workspace):
    totals = STEADY.head(2).assign(store=["SubTotal", "GRAND Total"])
    block, _, said, _ = read(workspace, pd.concat([STEADY, totals]))
    assert block.store.tolist() == ["A", "B"]
    assert "2 rows, each of which is a total row" in said


def test_a_silent_store_is_unknown_and_a_closing_day_is_zero(workspace):
    block, _, said, _ = read(workspace, STEADY.drop(index=5))
    assert np.isnan(block.sales()[1, 2])
    assert "B The whole store is silent" in said
    days = pd.date_range("2024-01-01", periods=36)
    daily = pd.DataFrame({"date": days[days.dayofweek < 6].date, "item": "x", "units": 8})
    assert read(workspace, daily)[0].sales()[0, 34] == 0


def test_a_key_twice_in_a_lookup_matters_only_if_a_used_column_conflicts(workspace):
    stores = pd.DataFrame({"store": ["A", "B", "B"], "state": "TX", "segment": ["x", "y", "z"]})
    block = read(
        workspace, STEADY, stores=workspace.source("stores", stores, attributes=["state"])
    )[0]
    assert block.units.sum() == STEADY["units"].sum()
    with pytest.raises(InputError, match="B appears twice, with 'y' and 'z'"):
        read(workspace, STEADY, stores=workspace.source("stores", stores, attributes=["segment"]))


def test_ids_join_across_lost_zeros_and_an_unlisted_item_is_kept(workspace):
    sales = pd.concat([STEADY, STEADY.assign(item="9")])
    items = workspace.source("items", pd.DataFrame({"item": ["42.0"], "category": ["tea"]}))
    _, catalogue, said, _ = read(workspace, sales, items=items)
    assert catalogue.items["category"].to_dict() == {"0042": "tea", "9": "unknown"}
    assert "'42.0' to '0042'" in said
    assert "9 1 not in" in said


def test_ids_join_however_their_accents_are_composed():
    assert match_ids(["Su\u0308d"], ["S\u00fcd"], "stock", Notes()) == {"Su\u0308d": "S\u00fcd"}


def test_labels_in_the_sales_go_to_the_item_or_the_store_that_they_describe(workspace):
    sales = STEADY.assign(category="tea", state=STEADY["store"].map({"A": "OH", "B": "TX"}))
    catalogue = read(workspace, sales, hierarchy=[["state"]])[1]
    assert catalogue.store_labels["state"].to_dict() == {"A": "OH", "B": "TX"}
    assert catalogue.items["category"].tolist() == ["tea"]


def test_a_stores_own_plan_overrides_the_chains_and_regular_prices_follow(workspace):
    sales = STEADY.assign(deal=["none"] * 11 + ["BOGO"], days_available=[7] * 11 + [3.5])
    plan = pd.DataFrame(
        {
            "date": week(6),
            "store": [None, "B"],
            "item": "42",
            "price": [1.5, 1.0],
            "deal": ["bogo", None],
        }
    )
    plan_source = workspace.source("plan", plan)
    block, *_ = read(workspace, sales, keys={"drivers": ["deal"]}, plan=plan_source)
    assert block.prices(8)[:, 6:].tolist() == [[1.5, 2.0], [1.0, 2.0]]
    assert block.filled_drivers(8)[:, 0, 5:].tolist() == [[0, 1, 0], [1, 0, 0]]
    assert block.in_stock[:, -1].tolist() == [1, 0.5]


def test_days_of_the_chosen_stores_are_summed_to_weeks_that_end_as_asked(workspace):
    days = pd.date_range("2024-01-04", periods=14)
    sales = pd.concat(
        pd.DataFrame({"date": days.date, "store": store, "item": "x", "units": range(14)})
        for store in "AB"
    )
    keys = {"frequency": "week", "week_ends_on": "wednesday", "only_stores": ["B"]}
    block = read(workspace, sales, keys=keys)[0]
    assert block.store.tolist() == ["B"]
    assert block.units.tolist() == [[21, 70]]
    assert block.shape.calendar.date(0) == datetime.date(2024, 1, 10)


def test_each_driver_of_a_text_file_is_read_as_numbers_or_as_words(workspace):
    sales = STEADY.assign(deal=["Bogo", "no"] * 6, depth=["10%", "n/a", "0.25"] * 4)
    sales.loc[0, "depth"] = "?"
    path = workspace.folder / "sales.csv"
    sales.to_csv(path, index=False)
    run = workspace.start(sales={"path": str(path), "drivers": ["deal", "depth"]})
    assert run.panel.shape.drivers == ("deal=bogo", "depth")
    assert any("1 cells such as '?'" in problem.message for problem in run.log.rows)
