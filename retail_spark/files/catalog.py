"""Tables in Spark's catalog."""

import re

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from retail_spark.errors import InputError

_PART = r"`(?:[^`]|``)+`|[^.`\s]+"
_ABSENT = re.compile(
    "(TABLE_OR_VIEW|SCHEMA|CATALOG)_NOT_FOUND|PARSE_SYNTAX|INVALID_IDENTIFIER|SINGLE_PART"
)


def quoted(name: str) -> str:
    """A dotted name that SQL can only take for a name."""
    if not re.fullmatch(rf"({_PART})(\.({_PART}))*", name.strip()):
        raise InputError(f"'{name}' is not a name in a catalog, such as lake.retail.sales.")
    return ".".join(p if p.startswith("`") else f"`{p}`" for p in re.findall(_PART, name))


def is_absent(error: Exception) -> bool:
    """As opposed to a catalog that cannot be reached just now."""
    return isinstance(error, AnalysisException) and bool(_ABSENT.search(str(error)))


def open_in_catalog(spark: SparkSession, name: str) -> tuple[DataFrame, str | None]:
    """The rows, fixed at the table's present version if it has versions."""
    table = quoted(name)
    try:
        version = _version(spark, table)
        fixed = "" if version is None else f" version as of {version}"
        return spark.sql(f"select * from {table}{fixed}"), version
    except AnalysisException as error:
        if is_absent(error):
            raise InputError(
                f"Spark's catalog has no table '{name}'. Check its name, and the catalog's "
                "settings under the key spark."
            ) from None
        raise


def _version(spark: SparkSession, table: str) -> str | None:
    facts = {row[0]: row[1] for row in spark.sql(f"describe table extended {table}").collect()}
    queries = {
        "delta": f"describe history {table} limit 1",
        "iceberg": f"select snapshot_id from {table}.refs where name = 'main'",
    }
    query = queries.get(str(facts.get("Provider")).lower())
    rows = spark.sql(query).collect() if query else []
    return str(int(rows[0][0])) if rows else None
