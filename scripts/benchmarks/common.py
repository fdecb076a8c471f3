"""What the benchmarks share. They read real data from ../shared, and write under out/benchmarks."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import yaml
from pyspark.sql import SparkSession

from retail_spark.config import Config, validate_config
from retail_spark.engine.runtime import Engine
from retail_spark.engine.session import start_spark
from retail_spark.pipeline.execute import execute

SHARED = Path("../shared")
OUT = Path("out/benchmarks")
T = TypeVar("T")


def shared(path: str) -> Path:
    if not (SHARED / path).exists():
        sys.exit(f"This benchmark needs {SHARED / path}; docs/benchmarks.md lists the data.")
    return SHARED / path


_sessions: list[SparkSession] = []


def spark(memory: str = "6g", more: dict[str, str] | None = None) -> SparkSession:
    if not _sessions:
        _sessions.append(start_spark("benchmark", {"spark.driver.memory": memory, **(more or {})}))
    return _sessions[0]


def engine() -> Engine:
    return Engine.of(spark())


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def configure(name: str, conf: str | None, changes: dict[str, Any]) -> Config:
    """A file of conf/, or nothing, with `changes` by dotted key."""
    settings = yaml.safe_load(Path(f"conf/{conf}.yaml").read_text()) if conf else {}
    return validate_config(settings, name, {"output": str(OUT / name), **changes})


class Results:
    """Runs a job as the command line does, and opens its tables."""

    def __init__(self, job: str, name: str, conf: str | None, changes: dict[str, Any]) -> None:
        session = engine()
        config = configure(name, conf, changes)
        self.summary, self.seconds = timed(lambda: execute(session, job, config))
        self.folder = OUT / name
        manifest = json.loads((self.folder / "manifest.json").read_text())
        self.timings: dict[str, float] = manifest["timings"]
        self.size: dict[str, int] = manifest["size"]

    def __getitem__(self, table: str) -> pd.DataFrame:
        return pd.read_parquet(self.folder / table)


def errors(forecast: pd.Series, actual: pd.Series) -> dict[str, float]:
    return {
        "wape": (forecast - actual).abs().sum() / actual.sum(),
        "bias": forecast.sum() / actual.sum() - 1,
    }


def show(title: str, table: Any) -> None:
    print(f"\n{title}\n{pd.DataFrame(table).round(4).to_string()}", flush=True)
