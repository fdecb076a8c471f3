import inspect
import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import pyspark
import pytest

import retail_spark as rs
from retail_spark.options.demand import PriceResponseOptions
from retail_spark.options.forecast import BacktestOptions, ForecastOptions
from retail_spark.options.gravity import GravityOptions
from retail_spark.options.inputs import SalesOptions
from retail_spark.options.inventory import InventoryOptions
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.options.shares import SharesOptions
from retail_spark.options.transference import TransferenceOptions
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
        assert tables.problems.count() > 0
    finally:
        spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")


def test_options_are_checked_as_a_config_is(spark):
    with pytest.raises(rs.InputError, match="Did you mean 'drivers'"):
        rs.build_panel(spark.createDataFrame(made.sales(weeks=3)), drivrs=["promo"])


def test_every_public_name_exists():
    assert all(getattr(rs, name) for name in rs.__all__)


KEYWORDS = {
    rs.build_panel: SalesOptions,
    rs.estimate_transference: TransferenceOptions,
    rs.forecast_demand: ForecastOptions,
    rs.backtest_models: BacktestOptions,
    rs.plan_orders: InventoryOptions,
    rs.estimate_price_response: PriceResponseOptions,
    rs.forecast_shares: SharesOptions,
    rs.reconcile_forecasts: ReconcileOptions,
    rs.split_by_gravity: GravityOptions,
}


@pytest.mark.parametrize("function", KEYWORDS, ids=lambda function: function.__name__)
def test_an_editor_sees_every_option_and_table_and_the_docstring_explains_them(function):
    hints = dict(function.__annotations__)
    typed = set(typing.get_type_hints(typing.get_args(hints.pop("options"))[0]))
    assert typed - {"id_columns"} == set(KEYWORDS[function].model_fields)
    tables = [name for name in typing.get_type_hints(hints.pop("return")) if name[0] != "_"]
    assert all(f" {name}: " in function.__doc__ for name in [*typed, *hints])
    assert all(f"`{name}`" in function.__doc__.split("Returns:")[1] for name in tables)


CONNECT = """
import doctest, inspect, sys
import retail_spark as rs
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from tests import made

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
assert "connect" in type(spark).__module__
names = {"rs": rs, "spark": spark, "sales": spark.createDataFrame(made.sales())}
for name in sorted(rs.__all__, key=lambda name: name != "build_panel"):
    if inspect.isfunction(function := getattr(rs, name)) and name != "run_job":
        for example in doctest.DocTestParser().get_examples(function.__doc__):
            exec(example.source, names)
        if names.pop("table").collect():
            print(name)
spark.stop()
"""
SERVERLESS = """
import sys
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
import retail_spark as rs
from tests import made

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
sales = spark.createDataFrame(made.sales())


def refuse(*_, **__):
    raise PySparkException("Not supported on serverless compute.")


frame = type(sales)
frame.localCheckpoint = frame.persist = frame.cache = type(spark.conf).set = refuse
sales.write.saveAsTable("sales")
rs.run_job("run", {"output": sys.argv[2], "output_catalog": "plan", "sales": {"table": "sales"}})
assert spark.table("plan.orders").count() == 6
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


def run_script(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def test_every_stage_runs_its_example_under_spark_connect(connect_server):
    stages = {name for name in rs.__all__ if inspect.isfunction(getattr(rs, name))}
    assert set(run_script(CONNECT, connect_server).split()) == stages - {"run_job"}


@pytest.mark.cluster
def test_a_job_under_spark_connect_with_no_caching_equals_local_mode(connect_server, workspace):
    run_script(SERVERLESS, connect_server, workspace.folder / "connect")
    workspace.run("run", sales=workspace.source("sales", made.sales()))
    made.assert_same_results(workspace.output, workspace.folder / "connect")
