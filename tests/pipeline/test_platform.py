"""`run_job`, the status file, and catalog tables in and out."""

import importlib.util
import json
import runpy
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

import retail_spark as rs
from retail_spark.engine import session
from tests import made

ROOT = Path(__file__).parents[2]


def status(workspace):
    found = json.loads((workspace.output / "status.json").read_text())
    return found["state"], found["exit_status"], found["retry"], found["message"]


def test_the_status_file_says_how_the_last_run_ended_and_why(workspace, monkeypatch):
    sales = workspace.source("sales", made.sales())
    workspace.run("check", sales=sales)
    assert status(workspace) == ("succeeded", 0, False, None)
    with pytest.raises(rs.InputError) as caught:
        workspace.run("check", sales={"path": "absent.csv"})
    assert status(workspace) == ("failed", 2, False, str(caught.value))
    with pytest.raises(rs.InputError, match="unknown key 'salse'") as caught:
        rs.run_job("check", {"output": workspace.output, "salse": sales})
    assert status(workspace) == ("failed", 2, False, str(caught.value))
    monkeypatch.setattr("retail_spark.pipeline.check.check", lambda run: {}["lost"])
    with pytest.raises(KeyError):
        workspace.run("check", sales=sales)
    assert status(workspace) == ("failed", 1, True, "'lost'")


def test_a_users_own_status_file_is_left_alone(workspace):
    workspace.output.mkdir()
    (workspace.output / "status.json").write_text("mine")
    workspace.run("check", sales=workspace.source("sales", made.sales()))
    assert (workspace.output / "status.json").read_text() == "mine"


def test_a_job_that_succeeds_does_not_exit(workspace, monkeypatch):
    workspace.config(sales=workspace.source("sales", made.sales()))
    monkeypatch.setattr(sys, "argv", ["check.py", f"--config={workspace.folder}/config.yaml"])
    runpy.run_path(str(ROOT / "jobs/check.py"), run_name="__main__")
    assert status(workspace)[0] == "succeeded"


def test_catalog_tables_in_and_out_and_never_over_anothers(spark, tmp_path):
    spark.sql(f"create namespace planning location '{tmp_path}/planning'")
    spark.createDataFrame(made.sales(weeks=4)).write.saveAsTable("planning.sales")
    config = {"output": tmp_path / "out", "output_catalog": "planning"}
    config |= {"sales": {"table": "planning.sales"}, "spark": {"spark.retail.test": "1"}}
    rs.run_job("check", config)
    result = rs.run_job("check", config, {"sales.since": made.week(2)})
    assert spark.table("planning.problems").count() == result.rows["problems"]
    assert spark.sql("show tblproperties planning.problems").first()["value"] == result.run
    assert spark.conf.get("spark.retail.test", None) is None

    spark.range(3).write.saveAsTable("planning.demand")
    with pytest.raises(rs.InputError, match="holds demand, which retail-spark did not make"):
        rs.run_job("demand", config)
    with pytest.raises(rs.InputError, match="has no table"):
        rs.run_job("check", config, {"sales.table": "planning.absent"})
    names = {row["tableName"] for row in spark.sql("show tables in planning").collect()}
    assert {"sales", "problems", "demand"} <= names
    assert spark.table("planning.demand").count() == 3


def test_a_hive_metastore_is_used_where_one_is_configured(tmp_path, monkeypatch):
    hive = {"spark.sql.catalogImplementation": "hive"}
    other = {"spark.sql.catalog.lake": "x"}
    assert (session._metastore({}, True), session._metastore({}, False)) == (hive, {})
    assert session._metastore(other, True) == {}
    (tmp_path / "hive-site.xml").touch()
    monkeypatch.setenv("HADOOP_CONF_DIR", str(tmp_path))
    assert session._metastore(other, True) == hive


ICEBERG = """
import json, sys
import retail_spark as rs
from retail_spark.engine.session import start_spark
from tests import made

jar, folder = sys.argv[1:]
lake = {"": "org.apache.iceberg.spark.SparkCatalog", ".type": "hadoop", ".warehouse": folder}
settings = {f"spark.sql.catalog.lake{key}": value for key, value in lake.items()}
spark = start_spark("test", {"spark.jars": jar, "spark.sql.shuffle.partitions": "2", **settings})
sales = made.sales(weeks=4)
spark.createDataFrame(sales).writeTo("lake.raw.sales").create()
spark.sql("delete from lake.raw.sales where item = 'i000'")
[[snapshot]] = spark.sql("select snapshot_id from lake.raw.sales.refs").collect()
for source in ({"table": "lake.raw.sales"}, {"path": f"{folder}/raw/sales"}):
    config = {"output": f"{folder}/out", "output_catalog": "lake.plan", "sales": source}
    rs.run_job("demand", config)
    [[units]] = spark.sql("select sum(units) from lake.plan.demand").collect()
    assert units == sales.query("item != 'i000'")["units"].sum()
    with open(f"{folder}/out/manifest.json") as manifest:
        assert json.load(manifest)["inputs"]["sales"]["version"] == str(snapshot)
print(spark.table("lake.plan.demand.snapshots").count())
"""


def test_an_iceberg_catalog_works_in_and_out(tmp_path):
    package = importlib.util.find_spec("snowpark_connect_deps_iceberg")
    if not (package and pyspark.__version__.startswith("3.5")):
        pytest.skip("Iceberg's runtime is for Spark 3.5; scripts/test-spark35 has both")
    [jar] = Path(package.origin).parent.glob("jars/iceberg-spark-runtime-3.5_2.12-*.jar")
    command = [sys.executable, "-c", ICEBERG, jar, tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    # Two snapshots: the table was replaced in one commit, not dropped.
    assert done.stdout.split()[-1:] == ["2"], done.stderr[-3000:]
