"""Find out, before the work, whether executors and the driver see the same folders.

Spark reports success when each executor has written to a disk of its own.
"""

import contextlib
from collections.abc import Iterator

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from retail_spark.engine.runtime import SCRATCH, Engine
from retail_spark.engine.spark_dataset import SparkDataset
from retail_spark.errors import InputError, UnsharedFolderError
from retail_spark.files.storage import Storage
from retail_spark.outputs import stored

# Spark deals a job's first tasks round all the executors, so each one writes some of the probe.
TASKS_PER_CORE = 2


def check_shared(engine: Engine, storage: Storage, folder: str, label: str) -> None:
    """Have executors write a few rows under `folder`, and in any scratch folder that the user has
    named, and count them. `label` is the output folder as the user wrote it."""
    tasks = TASKS_PER_CORE * engine.cores
    rows = SparkDataset(engine, engine.spark.range(0, tasks, 1, tasks), laid_out=True)
    with _refusing(f"output: {label}"):
        stored.write_table(storage, rows, f"{folder}/probe", {"format": "parquet"})
    if scratch := engine.setting(SCRATCH):
        with _refusing(f"{SCRATCH}: {scratch}"):
            rows.checkpoint()


@contextlib.contextmanager
def _refusing(setting: str) -> Iterator[None]:
    try:
        yield
    except (UnsharedFolderError, Py4JJavaError, PySparkException) as error:
        cause = error.java_exception if isinstance(error, Py4JJavaError) else error
        detail = str(cause).strip().partition("\n")[0]
        raise InputError(
            f"{setting} is not a folder that the driver and every executor share and can write "
            f"to. Name one on HDFS, an object store or a disk that all mount. A test said: {detail}"
        ) from error
