"""Deal groups into buckets, and buckets evenly over tasks."""

import math
from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

BUCKET = "_bucket"
CELLS_PER_BUCKET = 1_000_000
BUCKETS_PER_CORE = 2
_labels_by_count: dict[int, list[int]] = {}


def count_cores(spark: SparkSession) -> int:
    """Spark splits a range by its cores, which tells their number without a SparkContext."""
    last = spark.range(10_000).select("id", F.spark_partition_id()).tail(1)[0]
    return int(last[1]) + 1


def bucket_labels(spark: SparkSession, cells: int) -> tuple[list[int], int]:
    """Enough buckets for `cells` numbers, and a number of partitions that gives each its own."""
    cores = count_cores(spark)
    count = cores * max(BUCKETS_PER_CORE, math.ceil(cells / CELLS_PER_BUCKET / cores))
    return _labels(spark, count), count


def in_buckets(frame: DataFrame, keys: Sequence[str], cells: int) -> tuple[DataFrame, int]:
    """The frame with BUCKET, and the number of partitions."""
    labels, count = bucket_labels(frame.sparkSession, cells)
    at = F.pmod(F.xxhash64(*keys), F.lit(len(labels))).cast("int")
    listed = F.expr(f"array({', '.join(f'{label}L' for label in labels)})")
    return frame.withColumn(BUCKET, listed[at]), count


def each_alone(frame: DataFrame, keys: Sequence[str], groups: int) -> tuple[DataFrame, int]:
    """Each group is a bucket. Spare partitions make it unlikely that a few share one task."""
    spare = min(4 * groups, 8 * count_cores(frame.sparkSession))
    return frame.withColumn(BUCKET, F.xxhash64(*keys)), max(groups, spare)


def _labels(spark: SparkSession, count: int) -> list[int]:
    """Numbers that Spark's shuffle sends to different partitions. Of 0, 1, 2 and so on, it would
    send three to some and none to others."""
    if count not in _labels_by_count:
        tried = spark.range(0, 20 * count, 1, 1).select(F.pmod(F.hash("id"), F.lit(count)), "id")
        _labels_by_count[count] = sorted(dict(map(tuple, tried.collect())).values())
    return _labels_by_count[count]
