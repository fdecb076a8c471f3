"""Another tool's forecasts, and optionally its fitted values, as one row per node and model."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from retail_spark import limits
from retail_spark.engine.frames import collect, from_rows, union
from retail_spark.engine.keep import keep
from retail_spark.errors import InputError
from retail_spark.files.layout import name_key
from retail_spark.hierarchy.keys import node_key
from retail_spark.hierarchy.levels import JOINT, TOTAL, Levels, level_name
from retail_spark.hierarchy.paths import label_paths
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import typed
from retail_spark.problems import Notes

ROLES = ("unique_id", "date", "forecast", "actual", "store", "item")
EXPECTED = (*ROLES, "ds", "y")
_SPANNING = (TOTAL, "<aggregated>", "*")
_NOT_MODELS = ("y", "actual", "cutoff", "index", "level", "node")


@dataclass(frozen=True)
class Base:
    # key, level, labels, model, base, history and errors.
    nodes: DataFrame
    count: int
    levels: Levels
    days: list[int]
    past_days: list[int]


def clean_base(
    base: Table,
    fitted: Table | None,
    hierarchy: Sequence[Sequence[str]],
    id_columns: Sequence[str],
    notes: Notes,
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
    if by_path:
        ids = collect(rows.select("id").distinct(), limits.LOOKUP_ROWS, base.label)["id"]
        labels = label_paths(sorted(ids), id_columns, base.label, notes)
        names = list(labels.columns)
        lookup = from_rows(
            rows.sparkSession,
            zip(labels.index, labels.to_numpy().tolist(), strict=True),
            "id string, labels array<string>",
        )
        rows, past = (
            rows.join(lookup, "id", "inner"),
            past.join(lookup, "id", "inner") if past else None,
        )
    levels = _levels(rows, names, hierarchy, base.label)
    nodes, days = _packed(rows, levels, ["value"], base.label)
    history, past_days = (
        _packed(past, levels, ["value", "actual"], fitted.label) if fitted and past else (None, [])
    )
    nodes = _checked(nodes.withColumnRenamed("value", "base"), levels, base.label)
    nothing = F.array_repeat(F.lit(None).cast("double"), len(past_days))
    if history:
        errors = F.zip_with("actual", "value", lambda actual, value: actual - value).alias("errors")
        nodes = nodes.join(
            history.select("key", "model", F.col("actual").alias("history"), errors),
            ["key", "model"],
            "left",
        )
    arrays = {
        name: F.coalesce(name, nothing) if history else nothing for name in ("history", "errors")
    }
    nodes = keep(nodes.withColumns({**arrays, "active": F.array(F.lit(True))}))
    return Base(nodes, nodes.count() // len(models), levels, days, past_days)


def _label_names(table: Table, hierarchy: Sequence[Sequence[str]]) -> list[str]:
    named = [role for role in ("store", "item") if table.find(role)]
    names = list(dict.fromkeys([*named, *(name for level in hierarchy for name in level)]))
    if not names:
        raise InputError(
            f"{table.label} has no unique_id, store or item column. Name one in "
            f"{table.section}.columns, or list the columns of each level under hierarchy."
        )
    return names


def _column(table: Table, name: str) -> str:
    return table.need(name) if name in ROLES else table.named(name, "hierarchy")


def _models(table: Table, names: Sequence[str]) -> list[str]:
    """The column `forecast`; or else every column that is not a key or an interval's bound."""
    if named := table.find("forecast"):
        return [named]
    keys = [
        table.find("unique_id"),
        table.need("date", "ds"),
        *(_column(table, name) for name in names),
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
) -> DataFrame:
    """day, model, value and actual, with `labels`, or `id` if there are no label columns."""
    ids = {f"label{n}": _column(table, name) for n, name in enumerate(names)} or {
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
    labels = F.array(*(F.when(~F.lower(role).isin(*_SPANNING), F.col(role)) for role in ids))
    key = labels.alias("labels") if names else F.col("id")
    return union(
        rows.select(
            key, "day", F.lit(model).alias("model"), F.col(f"value{n}").alias("value"), "actual"
        )
        for n, model in enumerate(models)
    )


def _pattern() -> Column:
    return F.transform("labels", lambda label: label.isNotNull())


def _levels(
    rows: DataFrame, names: Sequence[str], hierarchy: Sequence[Sequence[str]], label: str
) -> Levels:
    patterns = sorted(tuple(row[0]) for row in rows.select(_pattern()).distinct().collect())
    found = [
        [name for name, given in zip(names, pattern, strict=True) if given] for pattern in patterns
    ]
    if list(names) not in found:
        raise InputError(f"{label} has no bottom series: no row fills all of {', '.join(names)}.")
    for name in {name for level in hierarchy for name in level} - set(names):
        raise InputError(
            f"hierarchy names '{name}'. Name the parts of unique_id in reconcile.id_columns."
        )
    return Levels.of([*hierarchy, *found], names)


def _packed(
    rows: DataFrame, levels: Levels, values: Sequence[str], label: str
) -> tuple[DataFrame, list[int]]:
    days = sorted(row[0] for row in rows.select("day").distinct().collect())
    limits.PERIODS.check(len(days), label)
    key, level = F.lit(None), F.lit(None)
    for each in (*levels.upper, levels.bottom):
        here = _pattern() == F.lit([name in each for name in levels.columns])
        key, level = (
            F.when(here, node_key(each, levels)).otherwise(key),
            F.when(here, level_name(each)).otherwise(level),
        )
    rows = rows.withColumns({"key": key, "level": level})
    for row in (
        rows.groupBy("key", "model", "day").count().filter("count > 1 and key is not null").take(1)
    ):
        raise InputError(f"{label} has {_shown(row['key'])} twice for one date. Keep one row.")
    by_day = (
        rows.filter("key is not null")
        .groupBy("key", "level", "labels", "model")
        .agg(F.map_from_entries(F.collect_list(F.struct("day", F.struct(*values)))).alias("by_day"))
    )
    aligned = F.transform(F.lit(days), lambda day: F.try_element_at("by_day", day))
    return by_day.select(
        "key", "level", "labels", "model", *(aligned.getField(v).alias(v) for v in values)
    ), days


def _checked(nodes: DataFrame, levels: Levels, label: str) -> DataFrame:
    nodes = keep(nodes)
    for row in nodes.filter(F.exists("base", lambda value: value.isNull())).take(1):
        raise InputError(
            f"{label} lacks a {row['model']} value for {_shown(row['key'])} on some date. "
            "Fill it in."
        )
    bottom = F.col("level") == levels.bottom_name
    if levels.upper:
        parents = nodes.filter(bottom).select(
            F.explode(F.array(*(node_key(each, levels) for each in levels.upper))).alias("key")
        )
        for row in nodes.filter(~bottom).join(parents, "key", "left_anti").take(1):
            raise InputError(
                f"{label}: no bottom series lies under {_shown(row['key'])}. Add them, "
                "or remove it."
            )
    return nodes


def _shown(key: str) -> str:
    return "'" + ("/".join(key.split(JOINT)[1:]) or TOTAL) + "'"
