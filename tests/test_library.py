import os
import re
import subprocess
import sys
from pathlib import Path

import pyspark
import pytest

import retail_spark as rs
from tests import made

ROOT = Path(__file__).parents[1]


def test_the_example_in_the_docs_runs(spark, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)[1],
        names,
    )
    assert names["tables"]["forecasts"].filter("level = 'store/item'").count() == 2 * 3 * 4


def test_a_session_without_arrow_collects_will_do(spark):
    """Spark 3.5's default."""
    sales = spark.createDataFrame(made.sales(weeks=30))
    spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "false")
    try:
        tables = rs.plan_orders(sales, forecast={"model": "naive", "reconcile": "ols"})
        assert tables["orders"].filter("order > 0").count() == tables["inventory"].count() == 6
        assert tables["problems"].count() > 0
    finally:
        spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")


def test_options_are_checked_as_a_config_is(spark):
    with pytest.raises(rs.InputError, match="Did you mean 'drivers'"):
        rs.build_panel(spark.createDataFrame(made.sales(weeks=3)), drivrs=["promo"])


def test_every_public_name_exists():
    assert all(getattr(rs, name) for name in rs.__all__)


CONNECT = """
import sys
import retail_spark as rs
from pyspark.sql import SparkSession
from tests import made

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
assert "connect" in type(spark).__module__
sales = spark.createDataFrame(made.sales())
panel = rs.build_panel(sales, drivers=["promo"], hierarchy=[[], ["store"]])
quick = {"model": "smoothing"}
pois = spark.createDataFrame([("c", "cafe")], ["region", "type"])
nodes = [(n, "2024-01-01", v) for n, v in dict(total=9, a=1, b=2).items()]
base = spark.createDataFrame(nodes, "unique_id string, ds string, m long")
regions = spark.createDataFrame(
    [("a", 10, 1, 1, 9, 5), ("b", 20, 2, 2, 9, 9), ("c", 30, 3, 1, 9, 20)],
    ["region", "population", "lat", "lon", "area_km2", "activity_index"],
)
tables = {
    **rs.correct_demand(panel),
    **rs.estimate_transference(panel),
    **rs.play_scenario(panel, spark.createDataFrame([("delist", "i000")], ["action", "item"])),
    **rs.forecast_demand(panel, **quick),
    **rs.backtest_models(panel, forecast=quick, folds=2),
    **rs.plan_orders(panel, forecast=quick),
    **rs.estimate_price_response(panel),
    **rs.forecast_shares(panel, architectures=[[4]]),
    **rs.split_by_gravity(regions, pois, total=100),
    "reconciled": rs.reconcile_forecasts(base)["forecasts"],
}
print(" ".join(name for name, table in tables.items() if table.collect()))
spark.stop()
"""


@pytest.fixture
def connect_server(tmp_path):
    if pyspark.__version__ < "4":
        pytest.skip("pip's Spark 3.5 has no Connect server")
    log = tmp_path / "server.log"
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        # The server picks its own port, so nothing else can take it first.
        "spark.connect.grpc.binding.port": 0,
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": 2,
    }
    command = [Path(pyspark.__path__[0]) / "bin/spark-submit", "--master", "local[2]"]
    command += [f"--conf={key}={value}" for key, value in settings.items()]
    command += [
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    environment = {**os.environ, "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=output, stderr=output
        )
    try:
        started = re.compile(r"server started at: \S*:(\d+)\s")
        made.wait_for(lambda: started.search(log.read_text()), server, log.read_text)
        yield f"sc://127.0.0.1:{started.search(log.read_text())[1]}"
    finally:
        server.kill()
        server.wait()


def test_every_stage_runs_under_spark_connect(connect_server):
    command = [sys.executable, "-c", CONNECT, connect_server]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]
    main = (
        "demand walkoff scenario forecasts accuracy orders price_response shares "
        "gravity_shares reconciled"
    )
    assert set(main.split()) <= set(done.stdout.split())
