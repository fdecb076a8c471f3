"""A chain of mixed categories and stores: the long tail, and results under any batching."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from retail_spark import limits
from retail_spark.engine import runner
from retail_spark.errors import InputError
from retail_spark.pipeline import transference
from retail_spark.transference.fit import stage
from retail_spark.transference.fit.model_table import stores_of
from retail_spark.transference.model import community_rows
from tests import made


def mixed_sales():
    """Busy tea with a late store, a category named like a part of it, and jam that seldom sells."""
    tea = made.rows_of(made.logit_block(stores=8, items=7, weeks=60)[0]).assign(category="tea")
    tea = tea[(tea["store"] != "s001") | (tea["date"] > tea["date"].unique()[40])]
    tea = tea[(tea["store"] != "s002") | (tea["item"] != "i003")]
    other = made.rows_of(made.logit_block(stores=5, items=3, weeks=60)[0]).assign(category="tea 1")
    other["item"] = "o" + other["item"]
    jam = made.rows_of(made.logit_block(stores=8, items=9, weeks=60)[0]).assign(category="jam")
    jam = jam.sample(40, random_state=0).assign(units=1, item=lambda rows: "j" + rows["item"])
    thin_store = tea[tea["store"] == "s000"].sort_values("date").tail(3).assign(store="s9", units=1)
    sales = pd.concat([tea, other, jam, thin_store], ignore_index=True)
    # One store has no price for one item, which must not stop the others from delisting it.
    sales.loc[(sales["store"] == "s003") & (sales["item"] == "i000"), "price"] = np.nan
    return sales


@pytest.fixture
def start(workspace):
    sales = workspace.source("sales", mixed_sales())
    return lambda **options: workspace.start(
        sales=sales, transference={"max_community": 4, **options}
    )


def all_tables(run):
    tables = transference.transference(run) | transference.proposed_delistings(run)
    assert not [row for row in run.log.rows if "Failed" in row.message]
    frames = {name: table.collect() for name, table in tables.items()}
    return {
        name: frame.sort_values(list(frame.select_dtypes(exclude=float))).reset_index(drop=True)
        for name, frame in frames.items()
    }


@pytest.mark.parametrize("method", ["crowding", "loglog"])
def test_results_do_not_depend_on_which_groups_or_stores_share_a_call(start, monkeypatch, method):
    process = runner.process

    def tables_with(at_once):
        def batched(rows, task):
            return process(rows.sample(frac=1), replace(task, at_once=at_once))

        monkeypatch.setattr(runner, "process", batched)
        return all_tables(start(method=method))

    together = tables_with(at_once=1)
    monkeypatch.setattr(community_rows, "MAX_SHARD_SIZE", 2)
    monkeypatch.setattr(stage, "STORES_AT_ONCE", 1)
    for apart in (tables_with(at_once=1), tables_with(at_once=0)):
        for name, table in together.items():
            pd.testing.assert_frame_equal(apart[name], table, rtol=1e-7, atol=1e-9, obj=name)


def test_what_seldom_sells_is_not_fitted_but_keeps_its_rows(start, monkeypatch):
    fitted = []
    learn_prior = stage.learn_prior

    def recorded(shelves, *args, **kwargs):
        fitted.append(shelves)
        return learn_prior(shelves, *args, **kwargs)

    monkeypatch.setattr(stage, "learn_prior", recorded)
    tables = all_tables(start())
    assert fitted
    assert not any("s9" in each.stores or each.items[0].startswith("j") for each in fitted)
    walkoff = tables["walkoff"].set_index(["store", "item"])
    jam = walkoff[walkoff["community"].str.startswith("jam")]
    assert len(jam) > 20
    assert set(jam["evidence"]) == {"assumed"}
    assert jam["units"].between(0.005, 1.1).all()
    assert len(walkoff.loc["s9"])
    moved = tables["transference"].groupby(["store", "item"])["rate"].sum()
    assert walkoff["walkoff"].add(moved, fill_value=0).to_numpy() == pytest.approx(1)
    assert tables["communities"].groupby("community")["category"].nunique().max() == 1


def test_the_model_of_a_store_with_no_fit_is_read_back_from_few_rows(start):
    run = start()
    model = all_tables(run)["range_model"].query("community == 'jam 1'")
    stores = stores_of(model)
    fits = (
        transference.fitted(run).fits.collect().query("community == 'jam 1'").sort_values("store")
    )
    assert (model["term"] == "utility").sum() < stores.current.size
    for term in ("current", "price", "utility"):
        np.testing.assert_array_equal(np.stack(stores.rows[term]), np.stack(fits[term]))


def test_a_community_that_is_too_large_is_refused_before_the_repairs(start, monkeypatch):
    monkeypatch.setattr(limits, "COMMUNITY_ITEMS", replace(limits.COMMUNITY_ITEMS, most=7))
    monkeypatch.setattr(transference, "repaired", None)
    with pytest.raises(InputError, match="Community 'jam'"):
        transference.fitted(start(communities="category"))
