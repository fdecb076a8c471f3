"""Another tool's forecasts, and optionally its fitted values, as one row per node and model."""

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
from retail_spark.inputs.typed import typed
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
_SPANNING = (TOTAL, "<aggregated>", "*")
_NOT_MODELS = ("y", "actual", "cutoff", "index", "level", "node")


@dataclass(frozen=True)
class Base:
    # key, level, labels, model, base, history and errors.
    nodes: Dataset
    count: int
    levels: Hierarchy
    days: list[int]
    past_days: list[int]


def clean_base(
    base: Table,
    fitted: Table | None,
    hierarchy: Sequence[Sequence[str]],
    id_columns: Sequence[str],
    notes: Log,
) -> Base:
    base.check_roles(ROLES)
    by_path = base.find("unique_id")
    names = [] if by_path else _label_names(base, hierarchy)
    models = _models(base, names)
    try:
        rows = _rows(base, names, models, notes)
    except InputError as error:
        if len(models) == 1 or not any(f"column '{model}'" in str(error) for model in models):
            raise
        key = f"{base.section}.columns.forecast"
        raise InputError(
            f"{error} If it holds no forecasts, name the one that does in {key}."
        ) from None
    past = _rows(fitted, names, models, notes, with_actual=True) if fitted else None
    ids = [name for name in rows.columns if name not in ("day", "model", "value", "actual")]
    named = rows.group(*ids).collect_within(limits.LOOKUP_ROWS, base.label).sort_values(ids)
    if by_path:
        labels = label_paths(list(named["id"]), id_columns, base.label, notes).set_axis(named.index)
    else:
        spans = named.apply(lambda column: column.str.lower()).isin(_SPANNING)
        labels = named.mask(spans).set_axis(names, axis=1)
    levels = _levels(labels, hierarchy, base.label)
    described = _described(labels, levels, base.label)
    keys = base.engine.rows(
        named.join(described["key"], how="inner"), dict.fromkeys([*ids, "key"], "string")
    )
    nodes, days = _packed(rows.join(keys, ids), base.label, notes, whole=True)
    nodes = nodes.select("key", "model", base="value")
    past_days: list[int] = []
    if fitted and past:
        history, past_days = _packed(past.join(keys, ids), fitted.label, notes, whole=False)
        history = history.select("key", "model", "errors", history="actual")
        nodes = nodes.join(history, ["key", "model"], "left")
    described = described.drop_duplicates("key")
    nodes = nodes.join(base.engine.rows(described, NODE_SCHEMA), ["key"])
    return Base(_filled(nodes, len(past_days)), len(described), levels, days, past_days)


def _label_names(table: Table, hierarchy: Sequence[Sequence[str]]) -> list[str]:
    named = [role for role in ("store", "item") if table.find(role)]
    names = list(dict.fromkeys([*named, *(name for level in hierarchy for name in level)]))
    if not names:
        raise InputError(
            f"{table.label} has no unique_id, store or item column. Name one in "
            f"{table.section}.columns, or list the columns of each level under hierarchy."
        )
    return names


def _label_column(table: Table, name: str) -> str:
    return table.need(name) if name in ROLES else table.named(name, "hierarchy")


def _models(table: Table, names: Sequence[str]) -> list[str]:
    """The column `forecast`; or else every column that is not a key or an interval's bound."""
    if named := table.find("forecast"):
        return [named]
    keys = [
        table.find("unique_id"),
        table.need("date", "ds"),
        *(_label_column(table, name) for name in names),
    ]
    taken = {name_key(name) for name in (*filter(None, keys), *_NOT_MODELS)}
    models = [
        n
        for n in table.names
        if name_key(n) not in taken
        and "-lo-" not in n
        and "-hi-" not in n
        and not n.startswith("__")
    ]
    return models or [table.need("forecast")]


def _rows(
    table: Table,
    names: Sequence[str],
    models: Sequence[str],
    notes: Notes,
    with_actual: bool = False,
) -> Dataset:
    """day, model, value and actual, with the label columns, or `id` if there are none."""
    ids = {f"label{n}": _label_column(table, name) for n, name in enumerate(names)} or {
        "id": table.need("unique_id")
    }
    own = (
        [table.find("forecast", "fitted")]
        if len(models) == 1 and table.find("forecast", "fitted")
        else models
    )
    numbers = {
        f"value{n}": table.named(str(name), f"{table.section}.columns.forecast")
        for n, name in enumerate(own)
    }
    actual = table.need("actual", "y") if with_actual else None
    rows = typed(
        table,
        notes,
        ids=ids,
        numbers={**numbers, "actual": actual},
        date=table.need("date", "ds"),
        required=[] if names else ["id"],
    )
    # An empty label means 'all values', and a null would match nothing in a join.
    labels = {role: f"coalesce({role}, '*')" for role in ids}
    return union(
        rows.select("day", "actual", **labels, value=f"value{n}").join(
            table.engine.rows([[model]], "model string"), [], "cross"
        )
        for n, model in enumerate(models)
    )


def _levels(labels: pd.DataFrame, hierarchy: Sequence[Sequence[str]], label: str) -> Hierarchy:
    names = list(labels.columns)
    patterns = np.unique(labels.notna().to_numpy(), axis=0)
    found = [list(labels.columns[pattern]) for pattern in patterns]
    if names not in found:
        raise InputError(f"{label} has no bottom series: no row fills all of {', '.join(names)}.")
    for name in {name for level in hierarchy for name in level} - set(names):
        raise InputError(
            f"hierarchy names '{name}'. Name the parts of unique_id in reconcile.id_columns."
        )
    return Hierarchy.of([*hierarchy, *found], names)


def _described(labels: pd.DataFrame, levels: Hierarchy, label: str) -> pd.DataFrame:
    def at(level: Sequence[str]) -> pd.DataFrame:
        return labels[(labels.notna() == labels.columns.isin(level)).all(axis=1)]

    bottom = at(levels.bottom)
    for level in levels.upper:
        for key in sorted(set(node_keys(at(level), level)) - set(node_keys(bottom, level))):
            raise InputError(
                f"{label}: no bottom series lies under {_shown(key)}. Add them, or remove it."
            )
    found = (level for level in (*levels.upper, levels.bottom) if len(at(level)))
    return pd.concat(describe_nodes(at(level), level, levels) for level in found)


def _packed(rows: Dataset, label: str, log: Log, whole: bool) -> tuple[Dataset, list[int]]:
    """One row per node and model. If `whole`, it must have a value on every date."""
    days = rows.distinct("day")
    limits.PERIODS.check(len(days), label)

    def work(batch: pd.DataFrame, notes: Notes) -> Results:
        for key in batch.loc[batch.duplicated(["key", "model", "day"]), "key"]:
            raise InputError(f"{label} has {_shown(key)} twice for one date. Keep one row.")
        value, actual = (
            batch.pivot(index=["key", "model"], columns="day", values=name).reindex(columns=days)
            for name in ("value", "actual")
        )
        for key, model in value.index[value.isna().any(axis=1) & whole]:
            raise InputError(
                f"{label} lacks a {model} value for {_shown(key)} on some date. Fill it in."
            )
        arrays = {"value": value, "actual": actual, "errors": actual - value}
        packed = {name: unstack(each.to_numpy(dtype=float)) for name, each in arrays.items()}
        return {"nodes": value.index.to_frame(index=False).assign(**packed)}

    arrays = ", ".join(f"{name} array<double>" for name in ("value", "actual", "errors"))
    task = Task("reconcile", ["key"], work, {"nodes": f"key string, model string, {arrays}"})
    return run_batched(rows, task, log)["nodes"], days


def _filled(nodes: Dataset, periods: int) -> Dataset:
    """Every node is in range, and one with no fitted values has only gaps for a past."""

    def work(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        rows = rows if periods else rows.assign(history=None, errors=None)
        nothing = np.full(periods, np.nan)
        past = {n: [a if np.ndim(a) else nothing for a in rows[n]] for n in ("history", "errors")}
        return rows.assign(**past, active=[[True]] * len(rows), is_newcomer=False)

    arrays = ", ".join(f"{name} array<double>" for name in ("base", "history", "errors"))
    return nodes.map(
        work, f"{NODE_SCHEMA}, model string, {arrays}, active array<boolean>, is_newcomer boolean"
    ).checkpoint()


def _shown(key: str) -> str:
    return "'" + ("/".join(key.split(KEY_SEPARATOR)[1:]) or TOTAL) + "'"
