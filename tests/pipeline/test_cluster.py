"""The packaged product on a real standalone cluster, whose workers have nothing installed."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from retail_spark.engine.runtime import Engine
from tests import made
from tests.pipeline import mixed_chain

pytestmark = pytest.mark.cluster
ROOT = Path(__file__).parents[2]
# As jobs/run.py, but every input counts as a large one, so that the panel is on the executors.
JOB = """
from retail_spark.cli import main
from retail_spark.inputs import table

table.SMALL_ROWS = 0
main("run")
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    port = made.free_port()
    environment = {
        **os.environ,
        "CLUSTER_DIR": str(folder),
        "CLUSTER_PORT": str(port),
        "DIST_DIR": str(folder),
        "PYTHON": sys.executable,
    }
    environment.pop("PYSPARK_PYTHON", None)
    subprocess.run([ROOT / "scripts/package"], env=environment, check=True)
    master = subprocess.check_output(
        [ROOT / "scripts/cluster", "start"], env=environment, text=True
    ).strip()
    yield folder, master
    subprocess.run([ROOT / "scripts/cluster", "stop"], env=environment, check=True)


def submit(cluster, workspace, python, *options):
    """Run the mixed chain. The workers' interpreter is an empty virtual environment."""
    cwd = workspace.folder
    workspace.config(**mixed_chain.sections(workspace))
    (cwd / "job.py").write_text(JOB)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", cwd / "bare"], check=True)
    settings = {
        "spark.pyspark.driver.python": sys.executable,
        "spark.pyspark.python": python,
        "spark.executorEnv.RETAIL_SPARK_PYTHON": cwd / "bare/bin/python",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": 4,
    }
    command = [
        "spark-submit",
        "--master",
        cluster[1],
        *options,
        *(f"--conf={key}={value}" for key, value in settings.items()),
    ]
    command += ["job.py", "--config", "config.yaml", "--set", "output=on_cluster"]
    environment = {**os.environ, "SPARK_LOCAL_IP": "127.0.0.1"}
    with (cwd / "log").open("w") as log:
        return subprocess.Popen(command, cwd=cwd, env=environment, stdout=log, stderr=log)


def test_workers_without_the_package_get_the_remedy(cluster, workspace, tmp_path):
    assert submit(cluster, workspace, tmp_path / "bare/bin/python").wait(300) == 2
    assert "--archives" in (tmp_path / "log").read_text()


def test_both_workers_are_used_and_losing_one_changes_nothing(cluster, spark, workspace, tmp_path):
    folder = cluster[0]
    job = submit(
        cluster,
        workspace,
        "./environment/bin/python",
        "--archives",
        f"{folder}/environment.tar.gz#environment",
    )
    try:
        made.wait_for(lambda: "Forecasting ..." in (tmp_path / "log").read_text(), job)
        time.sleep(3)
        for worker in ("worker1", "worker2"):
            latest = max((folder / worker).glob("app-*/*/stderr"))
            assert re.search("Finished task", latest.read_text())
        assert list(tmp_path.glob("on_cluster/_work/*/scratch/*/*.parquet"))
        os.kill(int((folder / "worker1.pid").read_text()), signal.SIGKILL)
        assert job.wait(900) == 0, (tmp_path / "log").read_text()[-3000:]
    finally:
        job.terminate()
    assert "Lost executor" in (tmp_path / "log").read_text()
    workspace.engine = Engine.of(spark)
    workspace.run("run", **mixed_chain.sections(workspace))
    assert mixed_chain.differences(workspace.output, tmp_path / "on_cluster") == []
