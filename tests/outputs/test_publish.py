import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError, RetailSparkError
from retail_spark.files.arrow_storage import ArrowStorage
from retail_spark.outputs.publish import Output
from tests import made
from tests.offline import Offline

ENGINE = Offline()


def publish(engine, folder, value, names=("a", "b"), table_format="parquet"):
    with Output(engine, str(folder), table_format) as output:
        for name in names:
            output.write(name, engine.rows([[value]], "id long"), "test")
        output.commit({"value": value})


def state(folder):
    """Return each table's value, after checking that its marker agrees with the manifest."""
    tables = json.loads((folder / "manifest.json").read_text())["tables"]
    for name, facts in tables.items():
        assert json.loads((folder / name / "_table.json").read_text())["run"] == facts["run"]
    return {name: pd.read_parquet(folder / name)["id"].item() for name in tables}


def test_a_run_replaces_its_own_tables_and_keeps_the_rest(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    publish(ENGINE, tmp_path, 1)
    publish(ENGINE, tmp_path, 2, ["b"])
    assert state(tmp_path) == {"a": 1, "b": 2}
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert list(manifest["earlier_runs"].values()) == [{"value": 1}]
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "manifest.json", "notes.txt"]


def test_a_write_that_fails_leaves_the_earlier_tables(spark, tmp_path):
    def fail():
        engine = Engine.of(spark)
        with Output(engine, str(tmp_path)) as output:
            output.write("a", engine.in_spark(spark.range(2, 3)), "test")
            failing = spark.range(1).selectExpr("string(raise_error('disk full')) as id")
            output.write("b", engine.in_spark(failing), "test")

    publish(ENGINE, tmp_path, 1)
    with pytest.raises(Exception, match="disk full"):
        fail()
    assert state(tmp_path) == {"a": 1, "b": 1}
    assert not (tmp_path / "_work").exists()


@pytest.mark.parametrize("moves", range(6))
@pytest.mark.parametrize("lasting", [False, True])
def test_a_commit_cut_short_at_any_move_is_undone(tmp_path, monkeypatch, moves, lasting):
    """A lasting fault stops the undoing too, and leaves it to the next run."""
    publish(ENGINE, tmp_path, 1)
    move = ArrowStorage.move
    calls = iter(range(100))

    def failing(self, source, target):
        call = next(calls)
        if call == moves or (lasting and call > moves):
            raise OSError("gone")
        move(self, source, target)

    with monkeypatch.context() as patch:
        patch.setattr(ArrowStorage, "move", failing)
        with pytest.raises(OSError, match="gone"):
            publish(ENGINE, tmp_path, 2)
    if lasting:
        publish(ENGINE, tmp_path, 3, [])
    assert state(tmp_path) == {"a": 1, "b": 1}


KILLED = """
import sys, time
from retail_spark.outputs.publish import Output
from tests.offline import Offline
engine = Offline()
with Output(engine, sys.argv[1]) as output:
    output.write("a", engine.rows([[2]], "id long"), "test")
    time.sleep(600)
"""


def test_a_run_killed_while_it_writes_harms_nothing_and_the_next_cleans_up(tmp_path):
    publish(ENGINE, tmp_path, 1)
    process = subprocess.Popen(
        [sys.executable, "-c", KILLED, tmp_path],
        start_new_session=True,
        cwd=Path(__file__).parents[2],
        stderr=subprocess.DEVNULL,
    )
    try:
        made.wait_for(lambda: list(tmp_path.glob("_work/*/new/a/_table.json")), process)
        with pytest.raises(RetailSparkError, match="is writing to"):
            publish(ENGINE, tmp_path, 9)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert state(tmp_path) == {"a": 1, "b": 1}
    publish(ENGINE, tmp_path, 3)
    assert state(tmp_path) == {"a": 3, "b": 3}
    assert not (tmp_path / "_work").exists()


@pytest.mark.parametrize("mine", ["a/mine.csv", "b", "manifest.json"])
def test_what_the_product_did_not_write_is_never_replaced(tmp_path, mine):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        publish(ENGINE, tmp_path, 1)
    assert (tmp_path / mine).read_text() == "mine"


def test_a_run_does_not_replace_its_own_input(tmp_path):
    publish(ENGINE, tmp_path, 1)
    with Output(ENGINE, str(tmp_path)) as output, pytest.raises(InputError, match="its own input"):
        output.check_free(["a"], [str(tmp_path / "a")])


def test_publishing_works_through_another_hadoop_file_system(spark, tmp_path):
    spark.conf.set("fs.viewfs.mounttable.test.link./data", tmp_path.as_uri())
    for value in (1, 2):
        publish(Engine.of(spark), "viewfs://test/data/out", value)
    assert state(tmp_path / "out") == {"a": 2, "b": 2}


def test_text_stays_text_in_csv_and_reads_back_as_it_was(anywhere, tmp_path):
    ids = ["=SUM(A1)", "'=x", "@a", "-5", " 007", 'a,"b"\nc', "<b>x</b>"]
    engine = anywhere.engine
    frame = engine.rows([(each,) for each in ids], "item string")
    frame = engine.in_spark(frame.frame()) if engine.started else frame
    with Output(engine, str(tmp_path), "csv") as output:
        output.write("a", frame, "test")
        output.write_csv("one.csv", frame)
        for local in {True, frame.is_local}:
            assert output.read("a", local).distinct("item") == sorted(ids)
        output.commit({})
    assert pd.read_csv(tmp_path / "one.csv")["item"].tolist() == [
        "'=SUM(A1)",
        "''=x",
        "'@a",
        *ids[3:],
    ]


def test_credentials_reach_neither_the_manifest_nor_the_summary(workspace):
    folder = workspace.folder / "token=hunter2secret"
    folder.mkdir()
    made.sales(weeks=3).to_csv(folder / "sales.csv", index=False)
    sections = {
        "sales": {"path": str(folder / "sales.csv")},
        "spark": {"spark.hadoop.fs.s3a.secret.key": "sw0rdfish"},
    }
    told = (
        " ".join(workspace.run("check", **sections))
        + (workspace.output / "manifest.json").read_text()
    )
    assert "token=***" in told
    assert "hunter2secret" not in told
    assert "sw0rdfish" not in told
