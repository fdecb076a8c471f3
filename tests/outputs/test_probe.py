"""Executors that do not share a folder, simulated by files that vanish once they are written."""

from pathlib import Path

import pytest
from pyspark.sql import DataFrameWriter

from retail_spark.engine.runtime import SCRATCH, Engine
from retail_spark.errors import InputError, UnsharedFolderError
from retail_spark.files.storage import disk_path
from retail_spark.outputs.publish import Output
from tests import made


@pytest.fixture
def lose_a_file(monkeypatch):
    """Call it with a part of the paths from which a file should go missing."""

    def losing(write, part):
        def write_and_lose(writer, path):
            write(writer, path)
            if part in path:
                max(Path(disk_path(path)).glob("part-*")).unlink()

        return write_and_lose

    def lose_under(part):
        for name in ("parquet", "csv"):
            monkeypatch.setattr(DataFrameWriter, name, losing(getattr(DataFrameWriter, name), part))

    return lose_under


@pytest.fixture
def on_cluster(in_spark, monkeypatch):
    monkeypatch.setattr(Engine, "master", "connect")
    return in_spark


def test_an_unshared_output_is_refused_before_the_sales_are_read(on_cluster, lose_a_file):
    lose_a_file("/out/")
    unreadable = made.sales().assign(date="never")
    with pytest.raises(InputError, match=r"output: .*out is not a folder that .* share"):
        on_cluster.run("demand", sales=on_cluster.source("sales", unreadable))
    assert [path.name for path in on_cluster.output.iterdir()] == ["status.json"]


def test_an_unshared_scratch_folder_is_refused(spark, on_cluster, lose_a_file):
    lose_a_file("/elsewhere/")
    spark.conf.set(SCRATCH, str(on_cluster.folder / "elsewhere"))
    try:
        with pytest.raises(InputError, match=r"spark.retail.scratch: .*elsewhere is not a folder"):
            on_cluster.run("demand", sales=on_cluster.source("sales", made.sales()))
    finally:
        spark.conf.unset(SCRATCH)


def test_under_connect_results_between_stages_are_written_down(on_cluster, monkeypatch):
    monkeypatch.setattr(type(on_cluster.engine.spark.range(1)), "localCheckpoint", None)
    summary = on_cluster.run("check", sales=on_cluster.source("sales", made.sales(weeks=4)))
    assert any("series: 6" in line for line in summary)


@pytest.mark.parametrize("table_format", ["parquet", "csv"])
def test_rows_are_counted_from_the_files(spark, tmp_path, lose_a_file, table_format):
    engine = Engine.of(spark)
    rows = engine.in_spark(spark.range(0, 10, 1, 2))
    rows.laid_out = True
    lose_a_file("/short")
    with Output(engine, str(tmp_path), table_format) as output:
        output.write("whole", rows, "test")
        assert output.tables["whole"]["rows"] == 10
        with pytest.raises(UnsharedFolderError, match=r"wrote 10 rows .* finds 5"):
            output.write("short", rows, "test")
