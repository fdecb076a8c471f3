import os
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hypothesis import settings

from retail_spark.engine.runtime import Engine
from tests.offline import Offline

SHARED = Path(__file__).parents[2] / "shared"

# Tests are too short for the JVM's optimising compiler to repay the core that it takes.
os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Side by side, the slowest test starts early, and only one process starts the session."""
    items.sort(key=lambda item: "connect_server" not in item.fixturenames)
    for item in items:
        if "_session" in item.fixturenames or "in_spark" in item.name:
            item.add_marker(pytest.mark.xdist_group("spark"))
        elif "shop" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("workbench"))
        elif "every_table" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("every_table"))


@pytest.fixture(scope="session")
def _session():
    from retail_spark.engine.session import start_spark

    spark = start_spark("tests", {"spark.master": "local[2]", "spark.sql.shuffle.partitions": "2"})
    yield spark
    spark.stop()


@pytest.fixture
def spark(_session):
    yield _session
    _session.catalog.clearCache()


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared is absent")
    return SHARED


class Workspace:
    """Input files, a config and an output folder, used as the command line uses them."""

    def __init__(self, engine, folder):
        self.engine = engine
        self.folder = folder
        self.output = folder / "out"

    def source(self, name, frame, **keys):
        """Save a pandas frame as Parquet, and return its section of the config."""
        path = self.folder / f"{name}.parquet"
        frame.to_parquet(path, index=False)
        return {"path": str(path), **keys}

    def config(self, **sections):
        from retail_spark.config import load_config

        path = self.folder / "config.yaml"
        path.write_text(yaml.safe_dump({"output": str(self.output), **sections}))
        return load_config(path)

    def start(self, job="check", **sections):
        """A `Run`, for calling steps without publishing anything."""
        from retail_spark.pipeline.run import Run

        return Run(self.engine, self.config(**sections), job)

    def run(self, job, **sections):
        from retail_spark.pipeline.execute import execute

        return execute(self.engine, job, self.config(**sections))

    def plan(self, sales, job="forecast", keys=None, **sections):
        """Run a job on these sales, with any other frames as their sections' files. Returns the
        bottom forecasts, a row for each store/item."""
        sections = {
            n: self.source(n, s) if isinstance(s, pd.DataFrame) else s for n, s in sections.items()
        }
        sections = {"hierarchy": [[]], **sections}
        self.summary = self.run(job, sales=self.source("sales", sales, **(keys or {})), **sections)
        if job != "inventory":
            rows = self.table("forecasts").query("level == 'store/item'")
            return rows.pivot(index="node", columns="date", values="forecast")

    def by_node(self, name, column):
        rows = self.table(name)
        return rows.set_index(rows["store"] + "/" + rows["item"])[column]

    def table(self, name):
        return pd.read_parquet(self.output / name)


@pytest.fixture
def workspace(tmp_path):
    return Workspace(Offline(), tmp_path)


@pytest.fixture
def in_spark(spark, tmp_path, monkeypatch):
    """A workspace that treats every input as a large one."""
    monkeypatch.setattr("retail_spark.inputs.table.SMALL_ROWS", 0)
    return Workspace(Engine.of(spark), tmp_path)


@pytest.fixture(params=["workspace", "in_spark"])
def anywhere(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def every_table(tmp_path_factory):
    """An output folder that holds every kind of table."""
    from tests.promises.surface import write_every_table

    pytest.importorskip("torch")
    workspace = Workspace(Offline(), tmp_path_factory.mktemp("every_table"))
    write_every_table(workspace)
    return workspace.output


settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


HOSTILE = '<script>x</script> $a$ "&'


@pytest.fixture(scope="session")
def demo(_session, tmp_path_factory):
    """The demo's output folder. Its items all have names that would break a careless page."""
    from retail_spark.config import load_config
    from retail_spark.inputs.demo import write_demo
    from retail_spark.pipeline.execute import execute

    folder = tmp_path_factory.mktemp("demo")
    config = load_config(write_demo(folder))
    items = pd.read_csv(config.items.path, dtype=str)
    items.assign(name=HOSTILE).to_csv(config.items.path, index=False)
    execute(Engine.of(_session), "run", config)
    return folder / "output"
