import pandas as pd
import pytest
from pyspark import TaskContext

from retail_spark.engine.runtime import Engine
from retail_spark.errors import UnsharedFolderError
from retail_spark.files.arrow_storage import ArrowStorage
from retail_spark.outputs.stored import write_table

PARQUET = {"format": "parquet"}


@pytest.fixture
def numbers(spark):
    return Engine.of(spark).in_spark(spark.range(0, 9, 1, 3))


def write(rows, folder):
    return write_table(ArrowStorage(f"file:{folder}"), rows, f"file:{folder}", PARQUET)["rows"]


def test_chained_work_is_written_by_its_tasks_without_the_files_of_failed_attempts(
    numbers, tmp_path
):
    (tmp_path / "_temporary").mkdir()
    (tmp_path / "_temporary/part-00001-failed.parquet").write_text("half a file")
    doubled = numbers.map(
        lambda table: table.to_pandas().assign(
            twice=lambda rows: 2.0 * rows["id"], task=TaskContext.get().partitionId()
        ),
        "id long, twice double, task int",
    )
    later = doubled.map(lambda table: table.to_pandas().query("task > 0"), doubled.fields)
    assert write(later.drop("task"), tmp_path) == 6
    expected = pd.DataFrame({"id": range(3, 9), "twice": [6.0, 8, 10, 12, 14, 16]})
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), expected)
    assert not (tmp_path / "_temporary").exists()


def test_a_table_with_no_rows_keeps_its_columns(numbers, tmp_path):
    assert write(numbers.map(lambda table: pd.DataFrame(), "day date"), tmp_path) == 0
    assert list(pd.read_parquet(tmp_path)) == ["day"]


def test_files_on_a_disk_that_the_driver_cannot_see_are_an_error(numbers, tmp_path, monkeypatch):
    monkeypatch.setattr("retail_spark.outputs.parquet.disk_path", lambda _: str(tmp_path / "own"))
    with pytest.raises(UnsharedFolderError, match=r"wrote 9 rows .* finds 0"):
        write(numbers.map(lambda table: table, "id long"), tmp_path / "table")
