from dataclasses import replace

import pytest
from chispa import assert_df_equality

from retail_spark import redact
from retail_spark.engine.log import Log
from retail_spark.engine.parcels import PARCELS, unwrap, wrap
from retail_spark.engine.runner import run_batched, run_fits, run_here
from retail_spark.engine.runtime import SCRATCH, Engine
from retail_spark.engine.task import Task
from retail_spark.errors import InputError, RetailSparkError
from tests.offline import Offline


@pytest.fixture
def numbers(spark):
    return Engine.of(spark).in_spark(
        spark.range(60).selectExpr("string(id % 20) as group", "id as value")
    )


def first_values(failing=(), error=ValueError, fallback=True):
    def work(rows, notes):
        if rows["group"].isin(failing).any():
            raise error
        return {"firsts": rows.groupby("group", as_index=False).first()}

    def zero(rows, notes):
        return {"firsts": rows.head(1).assign(value=-1)}

    return Task(
        "test",
        ["group"],
        work,
        {"firsts": "group string, value long"},
        ["value"],
        zero if fallback else None,
    )


def test_results_do_not_depend_on_partitioning_or_on_where_they_run(spark, numbers):
    expected = spark.range(20).selectExpr("string(id) as group", "id as value")
    shuffled = numbers.engine.in_spark(
        numbers.frame().orderBy("value", ascending=False).repartition(7)
    )
    local = numbers.engine.rows(numbers.arrow(), numbers.fields)
    for tables in (
        run_batched(shuffled, first_values(), Log(), cells=9_000_000),
        run_here(shuffled, first_values(), Log()),
        run_fits(shuffled, first_values(), Log(), cells=0),
        run_fits(local, first_values(), Log(), cells=0),
        run_batched(local, first_values(), Log(), cells=3_000_000),
    ):
        assert_df_equality(
            tables["firsts"].frame(), expected, ignore_row_order=True, ignore_nullable=True
        )


def test_parcels_bring_every_row_of_a_group_together(spark):
    def work(rows, notes):
        sums = rows.groupby("group", observed=True)["value"].sum()
        return {"sums": sums.reset_index().astype({"group": str})}

    def wrapped(table):
        return wrap(table.to_pandas(strings_to_categorical=True), ["group"], 7)

    rows = spark.range(0, 3000, 1, 5).selectExpr("string(id % 300) as group", "id as value")
    task = Task(
        "test",
        ["group"],
        work,
        {"sums": "group string, value long"},
        numbered=("bucket", 7),
        read=unwrap,
    )
    sums = run_batched(Engine.of(spark).in_spark(rows).map(wrapped, PARCELS), task, Log())["sums"]
    assert sorted(map(tuple, sums.collect().to_numpy())) == sorted(
        (str(n), 10 * n + 13_500) for n in range(300)
    )


def test_many_groups_share_a_call_and_the_calls_spread_over_tasks(numbers):
    def work(rows, notes):
        from pyspark import TaskContext

        return {"calls": rows.head(1).assign(task=TaskContext.get().partitionId())}

    calls = run_batched(
        numbers, Task("test", ["group"], work, {"calls": "task int"}), Log(), 3_500_000
    )["calls"]
    assert len(calls.distinct("task")) == calls.count() == 4


def test_work_gets_one_thread(numbers):
    def work(rows, notes):
        from threadpoolctl import threadpool_info

        return {
            "calls": rows.head(1).assign(
                threads=max(pool["num_threads"] for pool in threadpool_info())
            )
        }

    calls = run_batched(numbers, Task("test", ["group"], work, {"calls": "threads int"}), Log())[
        "calls"
    ]
    assert calls.distinct("threads") == [1]


def test_a_failing_group_falls_back_alone_and_is_listed(spark, numbers):
    log = Log()
    firsts = dict(run_batched(numbers, first_values(["7"]), log)["firsts"].collect().to_numpy())
    assert firsts == {str(n): -1 if n == 7 else n for n in range(20)}
    assert [
        (row.key, "ValueError" in row.message)
        for row in log.table(numbers.engine).frame().collect()
    ] == [("7", True)]


def test_too_many_failures_or_one_with_no_fallback_stop_the_run(numbers):
    with pytest.raises(RetailSparkError, match="failed for 5 of 20"):
        run_here(numbers, first_values(list("12345")), Log())
    with pytest.raises(RetailSparkError, match="failed for 1 of 20"):
        run_here(numbers, first_values(["1"], fallback=False), Log())


def test_a_module_missing_on_workers_names_the_remedy(numbers):
    with pytest.raises(InputError, match=r"no module 'torch'.*--archives"):
        run_batched(numbers, first_values(["1"], ModuleNotFoundError(name="torch")), Log())


@pytest.mark.parametrize(("series", "is_written"), [(1_000, False), (1_000_000, True)])
def test_in_local_mode_only_a_large_panel_uses_the_scratch(spark, tmp_path, series, is_written):
    engine = Engine.of(spark)
    engine.scratch = str(tmp_path)
    engine.expect(series=series, cells=26 * series)
    assert engine.checkpoint(spark.range(3)).count() == 3
    assert any(tmp_path.iterdir()) == is_written


def test_results_go_to_the_scratch_folder_if_there_is_one(spark, numbers, tmp_path):
    spark.conf.set(SCRATCH, str(tmp_path / "out[1]"))
    try:
        assert run_batched(numbers, first_values(), Log())["firsts"].count() == 20
    finally:
        spark.conf.unset(SCRATCH)
    assert list(tmp_path.glob("*/*/*.parquet"))


def test_each_kind_of_failure_is_logged_once_with_its_traceback_and_no_secret(numbers, caplog):
    def work(rows, notes):
        if rows["group"].isin(["1", "2", "3"]).any():
            raise ValueError(f"refused {rows['group'].iloc[0]} with open-sesame")
        return {"firsts": rows.head(0)} if "4" not in set(rows["group"]) else {}["lost"]

    redact.remember({"password": "open-sesame"})
    run_batched(numbers, replace(first_values(), work=work), Log(), cells=4_000_000)
    logged = sorted(r.getMessage() for r in caplog.records if r.name.startswith("retail_spark"))
    assert [message.split()[3] for message in logged] == ["KeyError", "ValueError"]
    assert all("Traceback" in message and "in work" in message for message in logged)
    assert logged[1].endswith("with ***")


@pytest.mark.parametrize(
    ("master", "cells", "cores"),
    [
        ("local[2]", 10**7, 2),
        ("yarn", 10**4, 2),
        ("yarn", 10**7, 100),
        ("local-cluster[2,1,1024]", 10**7, 100),
        ("connect", 10**10, 256),
    ],
)
def test_a_cluster_whose_executors_have_not_registered_gets_tasks_by_the_data(master, cells, cores):
    engine = Offline()
    engine.own_settings = {"spark.master": master}
    engine.cores = 2
    assert engine.cores_for(cells) == cores
