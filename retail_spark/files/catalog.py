"""Read tables from Spark's catalog."""

import re

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from retail_spark.errors import InputError

_IDENTIFIER = r"`(?:[^`]|``)+`|[^.`\s]+"
_NOT_FOUND = re.compile(
    "(TABLE_OR_VIEW|SCHEMA|CATALOG)_NOT_FOUND|PARSE_SYNTAX|INVALID_IDENTIFIER|SINGLE_PART"
)


def quoted(name: str) -> str:
    """Put backticks around each part of a dotted name, so that it cannot be run as SQL."""
    if not re.fullmatch(rf"({_IDENTIFIER})(\.({_IDENTIFIER}))*", name.strip()):
        raise InputError(f"'{name}' is not a name in a catalog, such as lake.retail.sales.")
    parts = re.findall(_IDENTIFIER, name)
    return ".".join(part if part.startswith("`") else f"`{part}`" for part in parts)


def is_absent(error: Exception) -> bool:
    """Whether the error says that a name does not exist, and not that the catalog is down."""
    return isinstance(error, AnalysisException) and bool(_NOT_FOUND.search(str(error)))


def open_in_catalog(spark: SparkSession, name: str) -> tuple[DataFrame, str | None]:
    """Return a table's rows and its version, which is None unless it is Delta or Iceberg.

    The rows are pinned to that version, because a run reads its input more than once.
    """
    table = quoted(name)
    try:
        version = _current_version(spark, table)
        time_travel = "" if version is None else f" version as of {version}"
        return spark.sql(f"select * from {table}{time_travel}"), version
    except AnalysisException as error:
        if is_absent(error):
            raise InputError(
                f"Spark's catalog has no table '{name}'. Check its name, and the catalog's "
                "settings under the key spark."
            ) from None
        raise


def _current_version(spark: SparkSession, table: str) -> str | None:
    properties = {row[0]: row[1] for row in spark.sql(f"describe table extended {table}").collect()}
    queries = {
        "delta": f"describe history {table} limit 1",
        "iceberg": f"select snapshot_id from {table}.refs where name = 'main'",
    }
    query = queries.get(str(properties.get("Provider")).lower())
    rows = spark.sql(query).collect() if query else []
    return str(int(rows[0][0])) if rows else None
