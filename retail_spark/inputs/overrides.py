"""Read planners' overrides, each of which sets units or a factor for a node and some dates."""

import re
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.errors import InputError, list_first
from retail_spark.files.layout import name_key
from retail_spark.inputs.ids import respell
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.calendar import to_date
from retail_spark.problems import Notes
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.series.hierarchy import labels_text

ROLES = ("date", "until", "units", "factor", "reason", "store", "item", "category")
# Columns with names like these say who and why, and are passed over. Any other unknown column might
# be meant to narrow an override, and so is refused.
_REMARKS = re.compile(
    r"reason|author|user|who|by|id|.*name|note|remark|comment|(creat|updat|enter)ed"
)
# Takes first and last days, each of shape (overrides,), and returns the first and last forecast
# step that each override covers. Step 0 is the first period of the forecast.
Stepper = Callable[[Array, Array], tuple[Array, Array]]


def clean_overrides(
    table: Table,
    labels: Mapping[str, Collection[str]],
    columns: Mapping[str, str],
    steps_of: Stepper,
    steps: int,
    notes: Notes,
) -> Overrides | None:
    """Return the overrides that fall in the first `steps` of the forecast, or None if none does.

    `labels` has the known values of each column that can name a node. `columns` has the sales' name
    for each role, which this table may use too.
    """
    table.check_roles([*ROLES, *labels])
    scopes = {}
    for role in labels:
        if name := table.find(role, columns.get(role, role)):
            scopes[role] = name
    numbers = {role: table.find(role) for role in ("units", "factor")}
    date = table.need("date", columns.get("date", "ds"))
    until = table.find("until")
    _check_columns(table, [*scopes.values(), *numbers.values(), date, until, table.find("reason")])
    ids = {f"scope{number}": name for number, name in enumerate(scopes.values())}
    typed = read_typed(
        table,
        notes,
        ids={**ids, "reason": table.find("reason")},
        numbers=numbers,
        date=date,
        until=until or "",
        may_be_empty=True,
        numbered=True,
    )
    rows = typed.collect_within(limits.OVERRIDES, table.label)
    rows = rows.sort_values(["row", "day"], ignore_index=True)
    nodes = rows[list(ids)].set_axis(list(scopes), axis=1).astype(object)
    for name in scopes:
        respell(nodes, name, labels[name], section=table.section, notes=notes)
    rows["last_day"] = rows["last_day"].fillna(rows["day"]).astype(int)
    rows["name"] = [_describe(row, nodes.loc[index]) for index, row in rows.iterrows()]
    _check_values(rows, table.label)
    rows["first"], rows["last"] = steps_of(rows["day"].to_numpy(int), rows["last_day"].to_numpy())
    stale = rows["last"] < 0
    beyond = rows["first"] >= steps
    between = ~stale & ~beyond & (rows["first"] > rows["last"])
    for mask, key, why in (
        (stale, "stale", "lie in the past"),
        (beyond, "unused", "lie beyond the forecast"),
        (between, "unused", "fall on no forecast date"),
    ):
        if mask.any():
            names = list_first(rows["name"][mask])
            message = f"{mask.sum():,} override(s) {why}, and did nothing: {names}."
            notes.info(table.section, key, message)
    live = ~(stale | beyond | between)
    return Overrides(rows[live], nodes[live], table.label) if live.any() else None


def overrides_applied_rows(overrides: Overrides) -> pd.DataFrame:
    """Return the overrides with the columns of `OVERRIDES_APPLIED`."""
    labels = []
    for _, node in overrides.labels.iterrows():
        labels.append(labels_text(node.dropna().sort_index().to_dict()))
    rows = overrides.rows
    return rows.assign(labels=labels, date=rows["day"], until=rows["last_day"])


def _check_columns(table: Table, used: Collection[str | None]) -> None:
    known = {name_key(name) for name in used if name}
    others = (name for name in table.names if name_key(name) not in known)
    if unknown := [name for name in others if not _REMARKS.match(name.lower())]:
        raise InputError(
            f"{table.label} has the column(s) {list_first(unknown)}, which name no node. Add "
            "such a column to the hierarchy, or remove it, or its rows would apply more widely "
            "than meant."
        )


def _describe(row: pd.Series, node: pd.Series) -> str:
    """Name an override for messages, as in 'row 3 (store Harbour, 2026-03-07)'."""
    where = ", ".join(f"{column} {value}" for column, value in node.dropna().items()) or "total"
    return f"row {int(row['row'])} ({where}, {to_date(row['day'])})"


def _check_values(rows: pd.DataFrame, where: str) -> None:
    values = rows[["units", "factor"]].astype(float)
    faults = {
        "needs either units or a factor": values.count(axis=1) != 1,
        "is below zero": (values < 0).any(axis=1) | np.isinf(values).any(axis=1),
        "ends before it begins": rows["last_day"] < rows["day"],
    }
    for fault, mask in faults.items():
        if mask.any():
            raise InputError(f"{where}: {list_first(rows['name'][mask])} {fault}. Correct it.")
