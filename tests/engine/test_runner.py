import pytest
from chispa import assert_df_equality

from retail_spark.engine import keep
from retail_spark.engine.log import Log
from retail_spark.engine.runner import Task, run_batched, run_here, run_long
from retail_spark.errors import InputError, RetailSparkError


@pytest.fixture
def numbers(spark):
    return spark.range(60).selectExpr("string(id % 20) as group", "id as value")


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
    shuffled = numbers.orderBy("value", ascending=False).repartition(7)
    for tables in (
        run_batched(shuffled, first_values(), Log(), cells=9_000_000),
        run_here(shuffled, first_values(), Log()),
    ):
        assert_df_equality(tables["firsts"], expected, ignore_row_order=True, ignore_nullable=True)


def test_parcels_bring_every_row_of_a_group_together(spark):
    def work(rows, notes):
        sums = rows.groupby("group", observed=True)["value"].sum()
        return {"sums": sums.reset_index().astype({"group": str})}

    rows = spark.range(0, 3000, 1, 5).selectExpr("string(id % 300) as group", "id as value")
    task = Task("test", ["group"], work, {"sums": "group string, value long"})
    sums = run_long(rows, task, Log(), cells=7_000_000)["sums"].collect()
    assert sorted(map(tuple, sums)) == sorted((str(n), 10 * n + 13_500) for n in range(300))


def test_many_groups_share_a_call_and_the_calls_spread_over_tasks(numbers):
    def work(rows, notes):
        from pyspark import TaskContext

        return {"calls": rows.head(1).assign(task=TaskContext.get().partitionId())}

    calls = run_batched(numbers, Task("test", ["group"], work, {"calls": "task int"}), Log())[
        "calls"
    ]
    assert calls.distinct().count() == calls.count() == 4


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
    assert {row.threads for row in calls.collect()} == {1}


def test_a_failing_group_falls_back_alone_and_is_listed(spark, numbers):
    log = Log()
    firsts = dict(run_batched(numbers, first_values(["7"]), log)["firsts"].collect())
    assert firsts == {str(n): -1 if n == 7 else n for n in range(20)}
    assert [(row.key, "ValueError" in row.message) for row in log.table(spark).collect()] == [
        ("7", True)
    ]


def test_too_many_failures_or_one_with_no_fallback_stop_the_run(numbers):
    with pytest.raises(RetailSparkError, match="failed for 5 of 20"):
        run_here(numbers, first_values(list("12345")), Log())
    with pytest.raises(RetailSparkError, match="failed for 1 of 20"):
        run_here(numbers, first_values(["1"], fallback=False), Log())


def test_a_module_missing_on_workers_names_the_remedy(numbers):
    with pytest.raises(InputError, match=r"no module 'torch'.*--archives"):
        run_batched(numbers, first_values(["1"], ModuleNotFoundError(name="torch")), Log())


def test_results_go_to_the_scratch_folder_if_there_is_one(spark, numbers, tmp_path):
    spark.conf.set(keep.SCRATCH, str(tmp_path))
    try:
        assert run_batched(numbers, first_values(), Log())["firsts"].count() == 20
    finally:
        spark.conf.unset(keep.SCRATCH)
    assert list(tmp_path.glob("*/*.parquet"))
