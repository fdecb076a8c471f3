"""Read another tool's forecasts, and optionally its fitted values, for the job `reconcile`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark import limits
from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runner import run_batched
from retail_spark.engine.schema import unstack
from retail_spark.engine.task import Results, Task
from retail_spark.errors import InputError
from retail_spark.files.layout import name_key
from retail_spark.inputs.node_ids import label_paths
from retail_spark.inputs.table import Table
from retail_spark.inputs.tables import EXTERNAL_SERIES
from retail_spark.inputs.typed import read_typed
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import (
    KEY_SEPARATOR,
    NODE_SCHEMA,
    TOTAL,
    Hierarchy,
    describe_nodes,
    node_keys,
)

ROLES = ("unique_id", "date", "forecast", "actual", "store", "item")
EXPECTED = (*ROLES, "ds", "y")
# A label with one of these values stands for all values of its column.
_MEANS_ALL = (TOTAL, "<aggregated>", "*")
_NOT_MODELS = ("y", "actual", "cutoff", "index", "level", "node")


@dataclass(frozen=True)
class BaseForecasts:
    """The base forecasts of every node, ready to be reconciled."""

    # One row for each node and model. It has the columns of `NODE_SCHEMA`, `model`, `base` of shape
    # (days,), and `history` and `errors` of shape (past_days,).
    nodes: Dataset
    # The number of nodes.
    count: int
    levels: Hierarchy
    # The dates of the forecasts and of the fitted values, in days since 1970.
    days: list[int]
    past_days: list[int]


def clean_base_forecasts(
    base: Table,
    fitted: Table | None,
    hierarchy: Sequence[Sequence[str]],
    id_columns: Sequence[str],
    notes: Log,
) -> BaseForecasts:
    """Nodes are named either by a `unique_id` such as 'A/B/C', or by a column for each label."""
    base.check_roles(ROLES)
    by_path = base.find("unique_id")
    names = [] if by_path else _label_names(base, hierarchy)
    models = _model_columns(base, names)
    try:
        rows = _read_long(base, names, models, notes)
    except InputError as error:
        if len(models) == 1 or not any(f"column '{model}'" in str(error) for model in models):
            raise
        key = f"{base.section}.columns.forecast"
        raise InputError(
            f"{error} If it holds no forecasts, name the one that does in {key}."
        ) from None
    past = _read_long(fitted, names, models, notes, with_actual=True) if fitted else None

    # Work out the hierarchy on the driver, from the distinct ids.
    ids = [name for name in rows.columns if name not in ("day", "model", "value", "actual")]
    distinct = rows.group(*ids).collect_within(limits.LOOKUP_ROWS, base.label).sort_values(ids)
    if by_path:
        labels = label_paths(list(distinct["id"]), id_columns, base.label, notes)
        labels = labels.set_axis(distinct.index)
    else:
        means_all = distinct.apply(lambda column: column.str.lower()).isin(_MEANS_ALL)
        labels = distinct.mask(means_all).set_axis(names, axis=1)
    levels = _find_levels(labels, hierarchy, base.label)
    described = _describe_nodes(labels, levels, base.label)
    keys = base.engine.rows(
        distinct.join(described["key"], how="inner"), dict.fromkeys([*ids, "key"], "string")
    )

    # Pack each node's values into arrays.
    nodes, days = _pack(rows.join(keys, ids), base.label, notes, allow_gaps=False)
    nodes = nodes.select("key", "model", base="value")
    past_days: list[int] = []
    if fitted and past:
        history, past_days = _pack(past.join(keys, ids), fitted.label, notes, allow_gaps=True)
        history = history.select("key", "model", "errors", history="actual")
        nodes = nodes.join(history, ["key", "model"], "left")
    described = described.drop_duplicates("key")
    nodes = nodes.join(base.engine.rows(described, NODE_SCHEMA), ["key"])
    return BaseForecasts(
        nodes=_complete_nodes(nodes, len(past_days)),
        count=len(described),
        levels=levels,
        days=days,
        past_days=past_days,
    )


def _label_names(table: Table, hierarchy: Sequence[Sequence[str]]) -> list[str]:
    roles = [role for role in ("store", "item") if table.find(role)]
    names = list(dict.fromkeys(itertools.chain(roles, *hierarchy)))
    if not names:
        raise InputError(
            f"{table.label} has no unique_id, store or item column. Name one in "
            f"{table.section}.columns, or list the columns of each level under hierarchy."
        )
    return names


def _label_column(table: Table, name: str) -> str:
    return table.need(name) if name in ROLES else table.named(name, "hierarchy")


def _model_columns(table: Table, names: Sequence[str]) -> list[str]:
    """Return the column `forecast`, or else every column that is not a key or an interval."""
    if named := table.find("forecast"):
        return [named]
    keys = [
        table.find("unique_id"),
        table.need("date", "ds"),
        *(_label_column(table, name) for name in names),
    ]
    taken = {name_key(name) for name in (*filter(None, keys), *_NOT_MODELS)}
    models = [
        name
        for name in table.names
        if name_key(name) not in taken
        and "-lo-" not in name
        and "-hi-" not in name
        and not name.startswith("__")
    ]
    return models or [table.need("forecast")]


def _read_long(
    table: Table,
    names: Sequence[str],
    models: Sequence[str],
    notes: Notes,
    *,
    with_actual: bool = False,
) -> Dataset:
    """Return a row for each node, day and model, with its `value` and `actual`.

    The node is in the columns label0, label1 and so on, or in `id` if there are no `names`.
    """
    if names:
        ids = {f"label{number}": _label_column(table, name) for number, name in enumerate(names)}
    else:
        ids = {"id": table.need("unique_id")}
    single_column = table.find("forecast", "fitted") if len(models) == 1 else None
    value_columns = [single_column] if single_column else models
    numbers = {
        f"value{number}": table.named(name, f"{table.section}.columns.forecast")
        for number, name in enumerate(value_columns)
    }
    actual = table.need("actual", "y") if with_actual else None
    rows = read_typed(
        table,
        notes,
        ids=ids,
        numbers={**numbers, "actual": actual},
        date=table.need("date", "ds"),
        required=[] if names else ["id"],
    )
    # An empty label means 'all values', and a null would match nothing in a join.
    labels = {role: f"coalesce({role}, '*')" for role in ids}
    by_model = []
    for number, model in enumerate(models):
        values = rows.select("day", "actual", **labels, value=f"value{number}")
        by_model.append(values.join(table.engine.rows([[model]], "model string"), [], "cross"))
    return union(by_model)


def _find_levels(labels: pd.DataFrame, hierarchy: Sequence[Sequence[str]], label: str) -> Hierarchy:
    """Each combination of filled label columns is a level, as are those in the config."""
    names = list(labels.columns)
    patterns = np.unique(labels.notna().to_numpy(), axis=0)
    found = [list(labels.columns[pattern]) for pattern in patterns]
    if names not in found:
        raise InputError(f"{label} has no bottom series: no row fills all of {', '.join(names)}.")
    if unknown := set(itertools.chain(*hierarchy)) - set(names):
        raise InputError(
            f"hierarchy names '{min(unknown)}'. Name the parts of unique_id in "
            "reconcile.id_columns."
        )
    return Hierarchy.of([*hierarchy, *found], names)


def _describe_nodes(labels: pd.DataFrame, levels: Hierarchy, label: str) -> pd.DataFrame:
    """Return the rows of `NODE_SCHEMA`, after checking that each node has a bottom series."""

    def nodes_at(level: Sequence[str]) -> pd.DataFrame:
        return labels[(labels.notna() == labels.columns.isin(level)).all(axis=1)]

    bottom = nodes_at(levels.bottom)
    for level in levels.upper:
        childless = set(node_keys(nodes_at(level), level)) - set(node_keys(bottom, level))
        if childless:
            raise InputError(
                f"{label}: no bottom series lies under {_node_name(min(childless))}. "
                "Add them, or remove it."
            )
    present = (level for level in (*levels.upper, levels.bottom) if len(nodes_at(level)))
    return pd.concat(describe_nodes(nodes_at(level), level, levels) for level in present)


def _pack(rows: Dataset, label: str, log: Log, *, allow_gaps: bool) -> tuple[Dataset, list[int]]:
    """Return the rows as `EXTERNAL_SERIES`, and the days that its arrays run over."""
    days = rows.distinct("day")
    limits.PERIODS.check(len(days), label)

    def pivot(batch: pd.DataFrame, column: str) -> pd.DataFrame:
        wide = batch.pivot(index=["key", "model"], columns="day", values=column)
        return wide.reindex(columns=days)

    def pack_nodes(batch: pd.DataFrame, notes: Notes) -> Results:
        repeated = batch.loc[batch.duplicated(["key", "model", "day"]), "key"]
        if len(repeated):
            node = _node_name(repeated.iloc[0])
            raise InputError(f"{label} has {node} twice for one date. Keep one row.")
        value = pivot(batch, "value")
        actual = pivot(batch, "actual")
        incomplete = value.index[value.isna().any(axis=1)]
        if len(incomplete) and not allow_gaps:
            key, model = incomplete[0]
            raise InputError(
                f"{label} lacks a {model} value for {_node_name(key)} on some date. Fill it in."
            )
        arrays = {"value": value, "actual": actual, "errors": actual - value}
        packed = {name: unstack(wide.to_numpy(dtype=float)) for name, wide in arrays.items()}
        return {"nodes": value.index.to_frame(index=False).assign(**packed)}

    task = Task(name="reconcile", keys=["key"], work=pack_nodes, schemas={"nodes": EXTERNAL_SERIES})
    return run_batched(rows, task, log)["nodes"], days


def _complete_nodes(nodes: Dataset, periods: int) -> Dataset:
    """Add the columns that reconciliation expects of the product's own forecasts.

    Every node counts as active. One with no fitted values gets a `history` and `errors` of NaN, of
    shape (periods,).
    """

    def complete_batch(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        if not periods:
            rows = rows.assign(history=None, errors=None)
        gaps = np.full(periods, np.nan)
        past = {}
        for name in ("history", "errors"):
            past[name] = [values if np.ndim(values) else gaps for values in rows[name]]
        return rows.assign(**past, active=[[True]] * len(rows), is_newcomer=False)

    arrays = ", ".join(f"{name} array<double>" for name in ("base", "history", "errors"))
    schema = f"{NODE_SCHEMA}, model string, {arrays}, active array<boolean>, is_newcomer boolean"
    return nodes.map(complete_batch, schema).checkpoint()


def _node_name(key: str) -> str:
    return "'" + ("/".join(key.split(KEY_SEPARATOR)[1:]) or TOTAL) + "'"
