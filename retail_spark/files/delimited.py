"""Read delimited text in Spark, as text, in parallel."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from retail_spark.files.encoding import WESTERN
from retail_spark.files.layout import Layout
from retail_spark.files.storage import literal
from retail_spark.inputs.values import is_ascii

_UTF8 = (
    r"^(?:[\x00-\x7F]|[\xC2-\xDF][\x80-\xBF]|[\xE0-\xEF][\x80-\xBF]{2}"
    r"|[\xF0-\xF4][\x80-\xBF]{3})*+$"
)
# Where Windows-1252 differs from Latin-1.
_HIGH = {chr(b): bytes([b]).decode(WESTERN, "ignore") for b in range(0x80, 0xA0)}
_LATIN = "".join(latin for latin, windows in _HIGH.items() if windows)
_WINDOWS = "".join(_HIGH.values())


def read_delimited(
    spark: SparkSession, paths: Sequence[str], layout: Layout, encoding: str
) -> DataFrame:
    """Columns c0, c1, ... by position, and `_fault` for a row with more cells than the header."""
    # A sample of plain ASCII cannot tell these two apart, so each value decides for itself.
    per_value = encoding.lower() in ("utf-8", WESTERN)
    names = [f"c{position}" for position in range(len(layout.header))]
    reader = spark.read.schema(", ".join(f"{name} string" for name in [*names, "spare"])).options(
        sep=layout.separator,
        escape='"',
        encoding="ISO-8859-1" if per_value else encoding,
        # Spark can split a file on line ends only where those are single bytes.
        multiLine=layout.multiline or encoding.upper().startswith(("UTF-16", "UTF-32")),
        ignoreLeadingWhiteSpace=layout.separator != "\t",
    )
    rows = reader.csv([literal(path) for path in paths])
    return rows.filter(_is_data(F.concat_ws("", *names, "spare"), layout.top_rows)).select(
        *((_decoded(F.col(name)) if per_value else F.col(name)).alias(name) for name in names),
        F.when(F.trim("spare") != "", "has more cells than the header").alias("_fault"),
    )


def _is_data(row: Column, top_rows: Sequence[str]) -> Column:
    """False for a title, a header or an empty row."""
    found = ~F.regexp_replace(row, "[^A-Za-z0-9]+", "").isin("", *top_rows)
    # A digit that no top row has settles most rows before the pattern is tried.
    for digit in sorted(set("01234") - set("".join(top_rows))):
        found = row.contains(digit) | found
    return found


def _decoded(latin: Column) -> Column:
    return (
        F.when(is_ascii(latin), latin)
        .when(latin.rlike(_UTF8), F.encode(latin, "ISO-8859-1").cast("string"))
        .otherwise(F.translate(latin, _LATIN, _WINDOWS))
    )
