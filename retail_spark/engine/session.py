"""Start Spark for a job, leaving alone whatever spark-submit or the user has set."""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from retail_spark import redact
from retail_spark.engine.runner import missing_on_workers
from retail_spark.errors import InputError

_QUIET = Path(__file__).with_name("log4j2.properties").as_uri()
DEFAULTS = {
    "spark.driver.maxResultSize": "4g",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    # A row holds a series' whole history, so Spark's batches of 10,000 rows would be huge.
    "spark.sql.execution.arrow.maxRecordsPerBatch": "2000",
    # Under any lower limit, Spark measures the batch again after every row.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    "spark.sql.parquet.columnarReaderBatchSize": "512",
    # pandas writes nanosecond timestamps, which Spark otherwise refuses.
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.legacy.javaCharsets": "true",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    # The JVM only interprets a longer method, which is several times slower than splitting it.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    # Recording the call site of every Column costs seconds when expressions are built.
    "spark.python.sql.dataFrameDebugging.enabled": "false",
}
LOCAL = {
    "spark.master": "local[*]",
    "spark.driver.memory": "2g",
    # Throughput matters here, not pauses; the default collector spends a core on avoiding them.
    "spark.driver.defaultJavaOptions": f"-XX:+UseParallelGC -Dlog4j2.configurationFile={_QUIET}",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


@contextmanager
def spark_for(job: str, settings: Mapping[str, str | bool]) -> Iterator[SparkSession]:
    """A session for one job, stopped afterwards unless it was running before."""
    borrowed = SparkSession.getActiveSession() is not None
    spark = start_spark(job, settings)
    try:
        yield spark
    finally:
        if not borrowed:
            spark.stop()


def start_spark(job: str, settings: Mapping[str, str | bool]) -> SparkSession:
    wanted = {key: str(v).lower() if isinstance(v, bool) else v for key, v in settings.items()}
    if _launched_by_submit() or SparkSession.getActiveSession():
        wanted.pop("spark.master", None)
        SparkContext._ensure_initialized()
        given = dict(SparkConf().getAll())
        wanted = {key: value for key, value in {**DEFAULTS, **wanted}.items() if key not in given}
        redact.remember(given)
    else:
        _prepare_local()
        local = wanted.get("spark.master", "local").startswith("local")
        wanted = {**DEFAULTS, **(LOCAL if local else {}), **wanted}
    if redact.in_paths:
        # Spark logs the paths that it reads, and does not mask them.
        wanted |= {"spark.log.level": "OFF", "spark.executor.syncLogLevel.enabled": "true"}
    builder = SparkSession.builder.appName(f"retail-spark {job}")
    for key, value in wanted.items():
        builder = builder.config(key, value)
    spark = builder.getOrCreate()
    _size_shuffles(spark)
    return spark


def is_local(spark: SparkSession) -> bool:
    return str(spark.sparkContext.master).startswith("local")


def _launched_by_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _prepare_local() -> None:
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        raise InputError(
            "Spark needs Java 17 or later, and none was found. On Debian or Ubuntu run "
            "'sudo apt-get install openjdk-17-jre-headless'; on macOS 'brew install openjdk@17'."
        )
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("PYSPARK_DRIVER_PYTHON", sys.executable)


def _size_shuffles(spark: SparkSession) -> None:
    """Spark's default of 200 partitions is slow on a few local cores."""
    context = spark.sparkContext
    unset = not context.getConf().contains("spark.sql.shuffle.partitions")
    if unset and is_local(spark):
        spark.conf.set("spark.sql.shuffle.partitions", str(4 * context.defaultParallelism))


def task_progress(spark: SparkSession) -> str:
    tracker = spark.sparkContext.statusTracker()
    stages = [info for info in map(tracker.getStageInfo, tracker.getActiveStageIds()) if info]
    done, total = sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)
    return f"{done} of {total} tasks" if total else ""


def check_workers(spark: SparkSession, modules: Sequence[str]) -> None:
    """Find a missing module now, and by name, rather than deep in a stage."""
    names = list(modules)
    if not _launched_by_submit() and is_local(spark):
        return

    # Nested, so that it is sent whole and runs where this package is absent.
    def absent(_: int) -> str:
        import importlib.util

        return next((name for name in names if importlib.util.find_spec(name) is None), "")

    cores = spark.sparkContext.defaultParallelism
    for name in spark.sparkContext.parallelize(range(cores), cores).map(absent).collect():
        if name:
            raise InputError(missing_on_workers(name))
