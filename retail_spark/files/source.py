"""The config keys that say where an input table is, and how its file is laid out."""

from pydantic import Field

from retail_spark.options.inputs import TableOptions


class Source(TableOptions):
    """The keys that every input table takes. docs/config.md explains each of them."""

    path: str | None = None
    table: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    multiline: bool = False

    @property
    def given(self) -> bool:
        return bool(self.path or self.table)
