"""An input table whose columns are found by name and read by role."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark.errors import InputError, some, suggest
from retail_spark.files.layout import name_key
from retail_spark.inputs import values
from retail_spark.options.inputs import TableOptions


@dataclass(frozen=True)
class Table:
    """`frame` has c0, c1, ... for `names`, so no user's text enters a Spark expression.

    It also has `_fault`, why a row cannot be trusted, and `_decimal`, its file's decimal mark.
    """

    frame: DataFrame
    names: Sequence[str]
    section: str
    options: TableOptions
    label: str
    form: str = "Spark table"
    # Columns that some file lacks or repeats: an error only if they are used.
    unusable: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: DataFrame, section: str, options: TableOptions, label: str = "") -> "Table":
        renamed = frame.toDF(*(f"c{number}" for number in range(len(frame.columns)))).select(
            "*",
            F.lit(None).cast("string").alias("_fault"),
            F.lit(options.decimal).cast("string").alias("_decimal"),
        )
        return cls(renamed, frame.columns, section, options, label or section)

    def check_roles(self, roles: Sequence[str]) -> None:
        for role in self.options.columns:
            if role not in roles:
                hint = suggest(role, roles) or f" Known keys here: {', '.join(roles)}."
                raise InputError(f"Unknown key '{self.section}.columns.{role}'.{hint}")

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def find(self, role: str, *other_names: str) -> str | None:
        """The name of the column that plays this role, if there is one."""
        if role in self.options.columns:
            return self.named(self.options.columns[role], f"{self.section}.columns.{role}")
        taken = {name_key(name) for name in self.options.columns.values()}
        free = (name for name in (role, *other_names) if name_key(name) not in taken)
        return next((name for name in free if self.has(name)), None)

    def need(self, role: str, *other_names: str) -> str:
        return self.find(role, *other_names) or self.named(role, f"{self.section}.columns.{role}")

    def named(self, name: str, key: str) -> str:
        """Check that the column that the config names under `key` is there."""
        if not self.has(name):
            raise InputError(
                f"{self.label} has no column '{name}'.{suggest(name, self.names)} Its columns "
                f"are {some(self.names, 30)}. Name the right one in {key}."
            )
        return name

    def cell(self, name: str) -> tuple[Column, str]:
        """A column as stored, and its Spark type."""
        column = f"c{[name_key(each) for each in self.names].index(name_key(name))}"
        if column in self.unusable:
            raise InputError(f"{self.unusable[column]} Each file needs it exactly once.")
        return F.col(column), dict(self.frame.dtypes)[column]

    def text(self, name: str) -> Column:
        return values.as_text(*self.cell(name))

    def stamp(self, name: str) -> Column:
        return values.as_stamp(*self.cell(name))

    def number(self, name: str) -> Column:
        return values.as_number(*self.cell(name), F.col("_decimal"))

    def _misread(self, name: str, number: Column) -> Column:
        """The text of a cell that is neither blank nor a number; '?' leads if it is ambiguous."""
        cell, kind = self.cell(name)
        if kind.startswith(values.NUMERIC):
            return F.lit(None).cast("string")
        return F.when(number.isNull(), values.misread(cell, F.col("_decimal")))

    def with_numbers(self, names: Mapping[str, str]) -> DataFrame:
        """`frame` plus, for each role, its number and `bad_ROLE`, the cell if it was misread."""
        numbers = (self.number(name).alias(role) for role, name in names.items())
        misread = (
            self._misread(name, F.col(role)).alias(f"bad_{role}") for role, name in names.items()
        )
        return self.frame.select("*", *numbers).select("*", *misread)

    def not_a_number(self, name: str, misread: str) -> InputError:
        where = f"{self.label}, column '{name}': '{misread[1:]}'"
        if misread.startswith("?"):
            return InputError(
                f"{where} could have a decimal mark or a thousands separator. "
                f"Set {self.section}.decimal to '.' or ','."
            )
        return InputError(f"{where} is not a number. Correct it, or leave the cell empty.")

    def spoilt_id(self, name: str, example: str) -> InputError:
        return InputError(
            f"{self.label}, column '{name}': a spreadsheet has rounded ids to the form "
            f"'{example}', and their digits are lost. Export again with that column as text."
        )

    def no_rows(self) -> InputError:
        return InputError(f"{self.label} has a header but no usable rows. Export it again.")
