"""Spark's guess at a table's size must never send it through the driver."""

import pytest

from retail_spark.engine import spark_dataset
from retail_spark.engine.runtime import Engine


@pytest.fixture
def underrated(spark):
    """A thousand rows that Spark takes for one."""
    rows = spark.range(1).selectExpr("explode(sequence(0L, 999L)) as n")
    return Engine.of(spark).in_spark(rows).checkpoint()


def broadcasts(rows):
    return rows.frame()._jdf.queryExecution().executedPlan().toString().count("BroadcastExchange")


@pytest.mark.parametrize("how", ["inner", "left", "semi"])
def test_a_table_in_spark_is_broadcast_only_on_a_promise(underrated, how):
    other = underrated.select(n="n + 0")
    assert broadcasts(underrated.join(other, ["n"], how)) == 0
    assert broadcasts(underrated.join(other, ["n"], how, broadcast=True)) == 1
    assert underrated.join(other, ["n"], how).count() == 1000


def test_a_table_on_the_driver_is_broadcast_only_while_small(underrated, monkeypatch):
    local = underrated.engine.rows([[1], [2]], "n long")
    assert broadcasts(underrated.join(local, ["n"])) == 1
    assert broadcasts(local.join(underrated, ["n"])) == 1
    assert broadcasts(local.join(underrated, ["n"], "left")) == 0
    monkeypatch.setattr(spark_dataset, "BROADCAST_BYTES", 1)
    assert broadcasts(underrated.join(local, ["n"])) == 0
    assert broadcasts(local.join(underrated, ["n"])) == 0
