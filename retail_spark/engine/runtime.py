"""Where a run's work happens. Spark starts only when something needs it."""

import contextlib
import re
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.local_dataset import LocalDataset
from retail_spark.engine.schema import Fields, fields, to_arrow
from retail_spark.engine.spark_dataset import SparkDataset
from retail_spark.errors import UnsharedFolderError

SCRATCH = "spark.retail.scratch"
# On a cluster, work is cut for as many cores as could each have so many numbers. That is about a
# second of forecasting, which repays the start of a task.
CELLS_PER_CORE = 100_000
# Beyond this many cores, only those that have registered count. Larger work has enough tasks
# anyway, since a bucket's size is bounded.
MOST_CORES_ASSUMED = 256
# In local mode, the results of a larger panel are written down, since they would not stay in the
# JVM's memory. Each series counts for its periods and this many more, for its names and forecasts.
MAX_CACHED_CELLS = 15_000_000
CELLS_PER_SERIES = 100


class Engine:
    # False only in stand-ins that have no Spark, where even the fits run in this process.
    has_executors = True

    def __init__(
        self, start: Callable[[], SparkSession], settings: dict[str, str] | None = None
    ) -> None:
        """With `settings`, Spark will be our own, in local mode, and these its only properties."""
        self._start = start
        self.own_settings = settings
        self._session: Future[SparkSession] | None = None
        # A folder for results between stages, and whether those are too large for Spark's cache.
        self.scratch = ""
        self._is_large = False

    @classmethod
    def of(cls, spark: SparkSession) -> "Engine":
        engine = cls(lambda: spark)
        engine._session = Future()
        engine._session.set_result(spark)
        return engine

    def warm(self) -> None:
        """Start Spark in the background, while the driver gets on with other work."""
        if self._session is None:
            starter = ThreadPoolExecutor(1)
            self._session = starter.submit(self._start)
            starter.shutdown(wait=False)

    @property
    def spark(self) -> SparkSession:
        self.warm()
        assert self._session is not None
        return self._session.result()

    @property
    def started(self) -> bool:
        return self._session is not None

    @property
    def ready(self) -> bool:
        return bool(self._session and self._session.done() and not self._session.exception())

    @property
    def context(self) -> Any:
        """The SparkContext; None under Spark Connect, and where the platform forbids it."""
        spark = self.spark
        with contextlib.suppress(Exception):
            return spark.sparkContext
        return None

    @property
    def master(self) -> str:
        if self.own_settings is not None:
            return self.own_settings["spark.master"]
        return str(self.context.master) if self.context else "connect"

    @property
    def on_cluster(self) -> bool:
        """Whether executors may be on other hosts, and may come and go."""
        return not re.fullmatch(r"local(\[.*\])?", self.master)

    def cores_for(self, cells: int) -> int:
        """The number of cores for which to cut work on so many numbers.

        A cluster reports two cores until its executors register, and one that scales by itself
        grows only while tasks are waiting. So there the size of the data decides.
        """
        if not self.on_cluster:
            return self.cores
        return max(self.cores, min(cells // CELLS_PER_CORE, MOST_CORES_ASSUMED))

    @property
    def cores(self) -> int:
        """The cores that Spark has at this moment. To size work, use `cores_for`."""
        if self.context:
            return int(self.context.defaultParallelism)
        # Spark splits a range by its cores.
        return int(self.spark.range(10_000).select(F.spark_partition_id()).tail(1)[0][0]) + 1

    def setting(self, key: str, otherwise: str = "") -> str:
        if self.own_settings is not None:
            return self.own_settings.get(key, otherwise)
        spark = self.spark
        # Some platforms raise for a property that they do not know, despite the default.
        with contextlib.suppress(Exception):
            return str(spark.conf.get(key, None) or otherwise)
        return otherwise

    def rows(
        self, rows: pd.DataFrame | pa.Table | Iterable[Sequence[Any]], schema: str | Fields
    ) -> Dataset:
        if not isinstance(rows, pd.DataFrame | pa.Table):
            rows = pd.DataFrame(list(rows), columns=list(fields(schema)))
        return LocalDataset.of(self, to_arrow(rows, schema))

    def in_spark(self, frame: DataFrame) -> Dataset:
        return SparkDataset(self, frame)

    def expect(self, *, series: int, cells: int) -> None:
        """Learn the size of the panel, which decides where results are kept."""
        self._is_large = cells + CELLS_PER_SERIES * series > MAX_CACHED_CELLS

    def checkpoint(self, frame: DataFrame) -> DataFrame:
        """Compute a result once, and cut the plan that led to it.

        `persist` would leave the plan in place. Spark walks plans as trees, so a chain of stages
        that each read their input twice soon takes longer to plan than to run.
        """
        if folder := self.setting(SCRATCH):
            return self._written(frame, folder)
        # On a cluster, a lost executor would take its cache with it.
        if self.scratch and (self._is_large or self.on_cluster):
            return self._written(frame, self.scratch)
        with contextlib.suppress(NotImplementedError, PySparkException):
            return frame.localCheckpoint(eager=False)
        with contextlib.suppress(PySparkException):
            return frame.persist()
        return frame

    def _written(self, frame: DataFrame, folder: str) -> DataFrame:
        path = f"{folder}/{uuid.uuid4().hex}"
        counter = Observation()
        counted = frame.observe(counter, F.count("*").alias("rows"))
        counted.write.option("parquet.block.size", 16 * 2**20).parquet(path)
        stored = self.spark.read.schema(frame.schema).parquet(spark_path(path))
        # An executor that joined late may have written to a disk of its own.
        written = counter.get["rows"]
        found = stored.count()
        if found != written:
            raise UnsharedFolderError(folder, written=written, found=found)
        return stored


def spark_path(path: str) -> str:
    """Escape a path so that Spark does not take it for a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)
