"""Start Spark for a job, leaving alone whatever spark-submit or the user has set."""

import contextlib
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from retail_spark import redact
from retail_spark.engine.runtime import Engine
from retail_spark.engine.task import missing_on_workers
from retail_spark.errors import InputError

_QUIET = "-Dlog4j2.configurationFile=" + Path(__file__).with_name("log4j2.properties").as_uri()
# Optimise only code ten times as hot as usual. Otherwise the JVM spends a sixth of a small
# machine on compiling Spark's planner, which runs too briefly to repay it.
_LATE_JIT = (
    "-XX:Tier4InvocationThreshold=50000 -XX:Tier4MinInvocationThreshold=6000 "
    "-XX:Tier4CompileThreshold=150000 -XX:Tier4BackEdgeThreshold=400000"
)
_HIVE = re.compile(r"hive\.metastore|javax\.jdo")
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
    "spark.driver.defaultJavaOptions": f"-XX:+UseParallelGC {_LATE_JIT} {_QUIET}",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


@contextmanager
def engine_for(
    job: str, settings: Mapping[str, str | bool], catalog: bool = False
) -> Iterator[Engine]:
    """An engine for one job, which may name tables in a `catalog`. Its session is stopped
    afterwards, unless it was running before."""
    wanted = _as_text(settings)
    if borrowed := _running_session():
        engine = Engine.of(borrowed)
        with _borrowing(borrowed, DEFAULTS if engine.context else {}, wanted):
            yield engine
        return
    if _is_plainly_local(wanted):
        engine = Engine(lambda: start_spark(job, wanted, catalog), {**DEFAULTS, **LOCAL, **wanted})
    else:
        engine = Engine.of(start_spark(job, wanted, catalog))
    try:
        yield engine
    finally:
        if engine.started:
            with contextlib.suppress(InputError):
                engine.spark.stop()


def _running_session() -> SparkSession | None:
    """This thread's, or any other's."""
    with contextlib.suppress(PySparkException):
        spark = SparkSession.active()
        return None if getattr(spark, "is_stopped", False) else spark
    return None


@contextmanager
def _borrowing(
    spark: SparkSession, defaults: Mapping[str, str], wanted: Mapping[str, str]
) -> Iterator[None]:
    """Apply what a running session will take, and leave it as it was. Its owner's choices win over
    our defaults."""
    earlier = {}
    for key, value in {**defaults, **wanted}.items():
        with contextlib.suppress(PySparkException):
            before = spark.conf.get(key, None)
            if before is None or key in wanted:
                spark.conf.set(key, value)
                earlier[key] = before
    try:
        yield
    finally:
        for key, before in earlier.items():
            spark.conf.unset(key) if before is None else spark.conf.set(key, before)


def _as_text(settings: Mapping[str, str | bool]) -> dict[str, str]:
    return {key: str(v).lower() if isinstance(v, bool) else v for key, v in settings.items()}


def _is_remote(settings: Mapping[str, str] | None = None) -> bool:
    marks = {"SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED"}
    return bool(marks & set(os.environ) or "spark.remote" in (settings or {}))


def _is_plainly_local(settings: Mapping[str, str]) -> bool:
    """Whether all that Spark will be told is known here, so that it need not be asked."""
    elsewhere = {"HADOOP_CONF_DIR", "SPARK_CONF_DIR", "PYSPARK_SUBMIT_ARGS"} & set(os.environ)
    defaults = Path(os.environ.get("SPARK_HOME", os.devnull), "conf", "spark-defaults.conf")
    local = settings.get("spark.master", "local").startswith("local")
    unknown = elsewhere or defaults.exists() or _launched_by_submit() or _is_remote(settings)
    return local and not unknown


def start_spark(
    job: str, settings: Mapping[str, str | bool], catalog: bool = False
) -> SparkSession:
    wanted = _as_text(settings)
    if _is_remote(wanted):
        # The server's settings are its owner's, and some platforms refuse any change.
        return _session(SparkSession.builder, wanted)
    if _launched_by_submit() or SparkSession.getActiveSession():
        wanted.pop("spark.master", None)
        SparkContext._ensure_initialized()
        given = dict(SparkConf().getAll())
        wanted = {**DEFAULTS, **_metastore({**wanted, **given}, catalog), **wanted}
        wanted = {key: value for key, value in wanted.items() if key not in given}
        redact.remember(given)
    else:
        local = wanted.get("spark.master", "local").startswith("local")
        _prepare_java(local)
        wanted = {**DEFAULTS, **(LOCAL if local else {}), **_metastore(wanted, catalog), **wanted}
    if redact.in_paths:
        # Spark logs the paths that it reads, and does not mask them.
        wanted |= {"spark.log.level": "OFF", "spark.executor.syncLogLevel.enabled": "true"}
    spark = _session(SparkSession.builder.appName(f"retail-spark {job}"), wanted)
    _size_shuffles(spark)
    return spark


def _metastore(settings: Mapping[str, str], catalog: bool) -> dict[str, str]:
    """Spark ignores a Hive metastore unless told. With no catalog configured at all, Hive's
    embedded one stands in, since tables in Spark's default one vanish with the session."""
    folders = [os.environ.get(f"{name}_CONF_DIR") for name in ("SPARK", "HADOOP", "HIVE")]
    sites = (Path(each, "hive-site.xml") for each in (*folders, _home() / "conf") if each)
    configured = any(map(Path.exists, sites)) or any(map(_HIVE.search, settings))
    other = any(key.startswith("spark.sql.catalog.") for key in settings)
    wanted = catalog and (configured or not other) and has_jar("spark-hive_")
    return {"spark.sql.catalogImplementation": "hive"} if wanted else {}


def _home() -> Path:
    return Path(os.environ.get("SPARK_HOME") or pyspark.__path__[0])


def has_jar(name: str) -> bool:
    return any(_home().glob(f"jars/{name}*.jar"))


def _session(builder: Any, settings: Mapping[str, str]) -> SparkSession:
    for key, value in settings.items():
        builder = builder.config(key, value)
    spark: SparkSession = builder.getOrCreate()
    return spark


def _launched_by_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _prepare_java(local: bool) -> None:
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        raise InputError(
            "Spark needs Java 17 or later, and none was found. On Debian or Ubuntu run "
            "'sudo apt-get install openjdk-17-jre-headless'; on macOS 'brew install openjdk@17'."
        )
    if local:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("PYSPARK_DRIVER_PYTHON", sys.executable)


def _size_shuffles(spark: SparkSession) -> None:
    """Spark's default of 200 partitions is slow on a few local cores."""
    context = spark.sparkContext
    unset = not context.getConf().contains("spark.sql.shuffle.partitions")
    if unset and str(context.master).startswith("local"):
        spark.conf.set("spark.sql.shuffle.partitions", str(4 * context.defaultParallelism))


def label_jobs(engine: Engine, step: str) -> None:
    """For Spark's UI and event log. A session that is still starting is not waited for."""
    if engine.ready and engine.context:
        engine.context.setJobDescription(step or None)


def task_progress(engine: Engine) -> str:
    if not (engine.started and engine.context):
        return ""
    tracker = engine.context.statusTracker()
    stages = [info for info in map(tracker.getStageInfo, tracker.getActiveStageIds()) if info]
    done = sum(s.numCompletedTasks for s in stages)
    total = sum(s.numTasks for s in stages)
    return f"{done} of {total} tasks" if total else ""


def check_workers(engine: Engine, modules: Sequence[str]) -> None:
    """Find a missing module now, and by name, rather than deep in a stage."""
    names = list(modules)
    context = engine.context if engine.own_settings is None else None
    if context is None or (context.master.startswith("local") and not _launched_by_submit()):
        return

    # Nested, so that it is sent whole and runs where this package is absent.
    def absent(_: int) -> str:
        import importlib.util

        return next((name for name in names if importlib.util.find_spec(name) is None), "")

    for name in context.parallelize(range(engine.cores), engine.cores).map(absent).collect():
        if name:
            raise InputError(missing_on_workers(name))
