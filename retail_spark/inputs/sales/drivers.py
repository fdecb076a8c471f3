"""Driver columns as numbers. One that holds words becomes flags."""

from dataclasses import dataclass

from pyspark.sql import Column, Row, Window
from pyspark.sql import functions as F

from retail_spark.inputs import values
from retail_spark.inputs.table import Table
from retail_spark.problems import Notes

MOST_WORDS, SAMPLE = 8, 200
_OFF = (*values.EMPTY, *values.NO, "0")


@dataclass(frozen=True)
class Driver:
    column: str
    worded: bool = False
    # The word that switches this flag on; None for any word.
    word: str | None = None

    @property
    def name(self) -> str:
        return f"{self.column}={self.word}" if self.word else self.column

    def flag(self, text: Column) -> Column:
        word = F.coalesce(F.lower(text), F.lit(""))
        return (word == self.word if self.word else ~word.isin(*_OFF)).cast("double")


def find_drivers(table: Table, names: list[str], notes: Notes) -> list[Driver]:
    cells = [table.cell(table.named(name, "sales.drivers")) for name in names]
    texts = {n: cell for n, (cell, kind) in enumerate(cells) if not kind.startswith(values.NUMERIC)}
    found = _sample_cells(table, texts) if texts else []
    return [
        driver
        for number, name in enumerate(names)
        for driver in _expand(name, [row for row in found if row["column"] == number], notes)
    ]


def _sample_cells(table: Table, columns: dict[int, Column]) -> list[Row]:
    """A fixed sample of each column's different values, in one pass over the table."""
    pairs = [
        F.struct(F.lit(number).alias("column"), cell.cast("string").alias("cell"))
        for number, cell in columns.items()
    ]
    cells = table.frame.select(F.inline(F.array(*pairs)), "_decimal").distinct()
    cell, mark = F.col("cell"), F.col("_decimal")
    misread = F.when(values.as_number(cell, "string", mark).isNull(), values.misread(cell, mark))
    text = F.lower(values.as_text(cell, "string"))
    cells = cells.select("column", text.alias("text"), misread.alias("misread")).distinct()
    rank = F.row_number().over(Window.partitionBy("column").orderBy(F.xxhash64("text")))
    ranked = cells.filter(~F.col("text").isin(*_OFF)).withColumn("rank", rank)
    return ranked.filter(F.col("rank") <= SAMPLE).collect()


def _expand(name: str, found: list[Row], notes: Notes) -> list[Driver]:
    words = sorted({row["text"] for row in found if (row["misread"] or "").startswith("=")})
    if 2 * len(words) <= len(found):
        return [Driver(name)]
    if len(words) > MOST_WORDS:
        notes.info("sales", name, "Holds many different words, so it is 1 wherever it has any.")
        return [Driver(name, worded=True)]
    notes.info("sales", name, f"Holds words, so each is a flag of its own: {', '.join(words)}.")
    return [Driver(name, worded=True, word=word) for word in words]
