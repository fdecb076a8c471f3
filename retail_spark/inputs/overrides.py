"""Planners' overrides: units or a factor, for any node and any dates."""

import re
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array
from retail_spark.errors import InputError, list_first
from retail_spark.files.layout import name_key
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import respell, typed
from retail_spark.panel.calendar import to_date
from retail_spark.problems import Notes
from retail_spark.reconcile.override_stage import Overrides
from retail_spark.series.hierarchy import labels_text

ROLES = ("date", "until", "units", "factor", "reason", "store", "item", "category")
LISTED = "labels string, date date, until date, units double, factor double, reason string"
# Columns that say who and why. Any other might narrow an override, and cannot be passed over.
_REMARKS = re.compile(
    r"reason|author|user|who|by|id|.*name|note|remark|comment|(creat|updat|enter)ed"
)
# From first and last days to the first and last step that they cover.
Stepper = Callable[[Array, Array], tuple[Array, Array]]


def clean_overrides(
    table: Table,
    labels: Mapping[str, Collection[str]],
    columns: Mapping[str, str],
    steps_of: Stepper,
    steps: int,
    notes: Notes,
) -> Overrides | None:
    """`labels` has the known values of each column that can name a node, and `columns` the sales'
    names for roles. None if no override falls in the first `steps`."""
    table.check_roles([*ROLES, *labels])
    scopes = {role: name for role in labels if (name := table.find(role, columns.get(role, role)))}
    numbers = {role: table.find(role) for role in ("units", "factor")}
    date = table.need("date", columns.get("date", "ds"))
    until = table.find("until")
    _check_columns(table, [*scopes.values(), *numbers.values(), date, until, table.find("reason")])
    ids = {f"scope{n}": name for n, name in enumerate(scopes.values())}
    rows = typed(
        table,
        notes,
        ids={**ids, "reason": table.find("reason")},
        numbers=numbers,
        date=date,
        until=until or "",
        may_be_empty=True,
        numbered=True,
    ).collect_within(limits.OVERRIDES, table.label)
    rows = rows.sort_values(["row", "day"], ignore_index=True)
    nodes = rows[list(ids)].set_axis(list(scopes), axis=1).astype(object)
    for name in scopes:
        respell(nodes, name, labels[name], table.section, notes)
    rows["last_day"] = rows["last_day"].fillna(rows["day"]).astype(int)
    rows["name"] = [_name(row, nodes.loc[n]) for n, row in rows.iterrows()]
    _check_values(rows, table.label)
    rows["first"], rows["last"] = steps_of(rows["day"].to_numpy(int), rows["last_day"].to_numpy())
    stale = rows["last"] < 0
    early = rows["first"] >= steps
    between = ~stale & ~early & (rows["first"] > rows["last"])
    for own, why in (
        (stale, "lie in the past"),
        (early, "lie beyond the forecast"),
        (between, "fall on no forecast date"),
    ):
        if own.any():
            names = list_first(rows["name"][own])
            message = f"{own.sum():,} override(s) {why}, and did nothing: {names}."
            notes.info(table.section, "stale" if own is stale else "unused", message)
    live = ~(stale | early | between)
    return Overrides(rows[live], nodes[live], table.label) if live.any() else None


def listed(overrides: Overrides) -> pd.DataFrame:
    """As LISTED has them."""
    labels = (
        labels_text(own.dropna().sort_index().to_dict()) for _, own in overrides.labels.iterrows()
    )
    rows = overrides.rows
    return rows.assign(labels=list(labels), date=rows["day"], until=rows["last_day"])


def _check_columns(table: Table, used: Collection[str | None]) -> None:
    known = {name_key(name) for name in used if name}
    others = (name for name in table.names if name_key(name) not in known)
    if unknown := [name for name in others if not _REMARKS.match(name.lower())]:
        raise InputError(
            f"{table.label} has the column(s) {list_first(unknown)}, which name no node. Add "
            "such a "
            "column to the hierarchy, or remove it, or its rows would apply more widely than meant."
        )


def _name(row: pd.Series, node: pd.Series) -> str:
    where = ", ".join(f"{column} {value}" for column, value in node.dropna().items()) or "total"
    return f"row {int(row['row'])} ({where}, {to_date(row['day'])})"


def _check_values(rows: pd.DataFrame, where: str) -> None:
    values = rows[["units", "factor"]].astype(float)
    faults = {
        "needs either units or a factor": values.count(axis=1) != 1,
        "is below zero": (values < 0).any(axis=1) | np.isinf(values).any(axis=1),
        "ends before it begins": rows["last_day"] < rows["day"],
    }
    for fault, own in faults.items():
        if own.any():
            raise InputError(f"{where}: {list_first(rows['name'][own])} {fault}. Correct it.")
