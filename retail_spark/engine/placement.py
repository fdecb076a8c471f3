"""Deal groups into buckets, and give each bucket a task."""

import math

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.task import Task

BUCKET = "_bucket"
CELLS_PER_BUCKET = 1_000_000

_labels_by_count: dict[int, list[int]] = {}


def count_buckets(cores: int, cells: int) -> int:
    """Enough for `cells` numbers, and the same number for every core."""
    return cores * max(1, math.ceil(cells / CELLS_PER_BUCKET / cores))


def in_buckets(rows: Dataset, task: Task, cells: int, groups: int = 0) -> DataFrame:
    """The rows with BUCKET, each bucket in a partition of its own. A few heavy `groups` get spare
    buckets, which makes it unlikely that two share one."""
    cores = rows.engine.cores_for(cells)
    count = count_buckets(cores, cells)
    count = min(4 * groups, max(8 * cores, count)) if groups else count
    count = task.numbered[1] if task.numbered else count
    number = F.col(task.numbered[0]) if task.numbered else F.xxhash64(*task.keys)
    labels = ", ".join(f"{label}L" for label in _labels(rows.engine.spark, count))
    bucket = F.expr(f"array({labels})")[F.pmod(number, F.lit(count)).cast("int")]
    # A stated count stops adaptive execution from merging costly groups into one task.
    return rows.packed_frame().withColumn(BUCKET, bucket).repartition(count, BUCKET)


def _labels(spark: SparkSession, count: int) -> list[int]:
    """Numbers that Spark's shuffle sends to different partitions. Of 0, 1, 2 and so on, it would
    send three to some and none to others."""
    if count not in _labels_by_count:
        tried = spark.range(0, 20 * count, 1, 1).select(F.pmod(F.hash("id"), F.lit(count)), "id")
        found = dict(map(tuple, tried.collect()))
        _labels_by_count[count] = [found.get(place, place) for place in range(count)]
    return _labels_by_count[count]
