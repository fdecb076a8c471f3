"""Reduce a table to one row for each key."""

from collections.abc import Mapping, Sequence

import pandas as pd

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError, list_first
from retail_spark.inputs.table import Table
from retail_spark.problems import Notes


def merge_duplicates(rows: Dataset, table: Table, keys: Sequence[str], notes: Notes) -> Dataset:
    """Merge the rows that share a key. That is an error only if their other columns conflict."""
    values = [name for name in rows.columns if name not in keys]
    # A column conflicts where its minimum, which keeps its name, differs from its maximum.
    max_names = {name: f"_max{number}" for number, name in enumerate(values)}
    minima = {name: f"min(`{name}`)" for name in values}
    maxima = {max_names[name]: f"max(`{name}`)" for name in values}
    merged = rows.group(*keys, **minima, **maxima, _rows="count(*)").checkpoint()
    repeated = merged.where("_rows > 1")
    examples = repeated.order_by(*reversed(keys), limit=20).records()
    if examples:
        _refuse_conflicts(repeated, keys, max_names, table.label)
        ids = dict.fromkeys(row[keys[-1]] for row in examples)
        message = "Listed more than once; the columns in use agree, so one row was kept."
        notes.info(table.section, list_first(ids), message)
    return merged.select(*keys, *values)


def _refuse_conflicts(
    repeated: Dataset, keys: Sequence[str], max_names: Mapping[str, str], label: str
) -> None:
    differs = [f"`{name}` != {max_name}" for name, max_name in max_names.items()]
    conflicts = repeated.where(" or ".join(["false", *differs])).order_by(*keys, limit=1).records()
    if not conflicts:
        return
    row = conflicts[0]
    column = next(name for name, max_name in max_names.items() if row[name] != row[max_name])
    key = "/".join(str(row[name]) for name in keys if row[name] is not None)
    raise InputError(
        f"{label}: {keys[-1]} {key} appears twice, with '{row[column]}' and "
        f"'{row[max_names[column]]}' in a column that is in use. Keep one row."
    )


def collect_lookup(rows: Dataset, table: Table, keys: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Bring a table to the driver with one row for each key, sorted by key."""
    merged = merge_duplicates(rows, table, keys, notes)
    lookup = merged.collect_within(limits.LOOKUP_ROWS, table.label)
    return lookup.sort_values(list(keys), ignore_index=True)
