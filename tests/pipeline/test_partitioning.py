"""A result depends on the data and the config alone, and never on what shares a batch."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import retail_spark
from retail_spark.engine import runner
from retail_spark.engine.local_dataset import LocalDataset
from retail_spark.engine.runtime import Engine
from retail_spark.engine.schema import to_arrow
from retail_spark.engine.task import process
from tests.conftest import Workspace
from tests.offline import Offline
from tests.pipeline import mixed_chain

# Each job, with tasks that it must run. Between them they have every task in the package.
TASKS = {
    "run": {
        *("panel", "deliveries", "adjustments", "demand", "communities", "transference"),
        *("measured_walkoff", "recommendations", "hierarchy", "forecast", "reconcile"),
        *("range changes", "inventory"),
    },
    "transference": {"validation"},
    "scenario": {"scenario"},
    "backtest": {"forecast"},
    "price-response": {"price_response"},
    "shares": {"shares"},
}
# A `Dataset.map` gets batches of this many rows, or a few larger ones if they would be very many.
BATCH_ROWS = 3
MOST_BATCHES = 20


def job_config(workspace, job):
    changes = pd.DataFrame({"action": ["delist", "delist"], "item": ["i000", "i005"]})
    own = {
        "run": {"update": {"enabled": True}},
        "transference": {"transference": {"method": "loglog", "validation": True}},
        "scenario": {"scenario": workspace.source("changes", changes)},
        "backtest": {
            "backtest": {"folds": 1, "models": ["smoothing", "tsb", "seasonal_naive"]},
            "forecast": {"reconcile": "mint_shrink"},
        },
        "price-response": {"price_response": {"bootstrap": 20, "max_rows": 300}},
        "shares": {"shares": {"architectures": [[4]]}},
    }
    return mixed_chain.sections(workspace) | own[job]


def split_finely(monkeypatch):
    """From now on every task gets one group to a call, and all rows come shuffled. Returns a set
    that gains the name of each task that runs."""
    rng = np.random.default_rng(0)
    seen = set()

    def process_singly(rows, task):
        seen.add(task.name)
        return process(rows.take(rng.permutation(len(rows))), replace(task, at_once=1))

    def map_in_batches(dataset, work, schema):
        rows = dataset.arrow()
        rows = rows.take(rng.permutation(len(rows)))
        size = max(BATCH_ROWS, len(rows) // MOST_BATCHES)
        starts = range(0, len(rows), size)
        results = [to_arrow(work(rows.slice(start, size)), schema) for start in starts]
        return dataset.engine.rows(pa.concat_tables(results) if results else [], schema)

    monkeypatch.setattr(runner, "process", process_singly)
    monkeypatch.setattr(LocalDataset, "map", map_in_batches)
    return seen


@pytest.mark.parametrize("job", TASKS)
def test_one_group_to_a_call_gives_the_same_tables_as_all_in_one(workspace, monkeypatch, job):
    if job == "shares":
        pytest.importorskip("torch")
    config = job_config(workspace, job)
    workspace.run(job, **config)
    together = workspace.output.rename(workspace.folder / "together")
    seen = split_finely(monkeypatch)
    workspace.run(job, **config)
    assert seen >= TASKS[job]
    assert mixed_chain.differences(together, workspace.output) == []


def test_those_jobs_cover_every_task():
    source = "".join(path.read_text() for path in Path(retail_spark.__path__[0]).rglob("*.py"))
    assert set(re.findall(r'\bTask\(\s*name="(.+?)"', source)) == set().union(*TASKS.values())


@pytest.fixture(scope="module")
def on_driver(tmp_path_factory):
    """The config of a `run`, and its output from the engine with no Spark."""
    workspace = Workspace(Offline(), tmp_path_factory.mktemp("on_driver"))
    config = mixed_chain.sections(workspace)
    workspace.run("run", **config)
    return config, workspace.output


@pytest.mark.cluster
@pytest.mark.parametrize("cores", [1, 2, 64])
def test_every_table_is_the_same_for_any_number_of_cores(on_driver, in_spark, monkeypatch, cores):
    config, expected = on_driver
    monkeypatch.setattr(Engine, "cores", cores)
    in_spark.run("run", **config)
    assert mixed_chain.differences(expected, in_spark.output) == []
