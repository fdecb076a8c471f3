"""Overrides as the workbench lists and enters them."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.config import Config
from retail_spark.errors import InputError
from retail_spark.inputs.overrides import LISTED, ROLES, clean_overrides, listed
from retail_spark.inputs.table import open_table
from retail_spark.outputs.stored import FORMULA
from retail_spark.panel.calendar import to_day
from retail_spark.problems import Notes
from retail_spark.reconcile.override_stage import Overrides, apply_overrides
from retail_spark.workbench import nodes, override_file
from retail_spark.workbench.folder import ENGINE, Folder


def _aliases(config: Config) -> Mapping[str, str]:
    return {k: v for k, v in config.sales.columns.items() if k != "units"} if config.sales else {}


def _days(folder: Folder) -> Array:
    dates = folder.rows("forecasts").distinct("date") if folder.tables.has("forecasts") else []
    return np.array([to_day(each) for each in dates], dtype=int)


def _read(folder: Folder, config: Config, path: str, days: Array) -> Overrides | None:
    """Those that are not yet past, each at the first of these dates that is not before it."""
    assert config.overrides is not None
    source = config.overrides.model_copy(update={"path": path})
    names = {"store", "item", "category", *config.stores.attributes, *config.items.attributes}
    names |= {name for level in config.hierarchy or [] for name in level}

    def steps_of(first: Array, last: Array) -> tuple[Array, Array]:
        ends = np.searchsorted(days, last) - (last < days[:1].sum() - 6)
        return np.searchsorted(days, first), ends

    table = open_table(ENGINE, source, "overrides", Notes(), ROLES)
    labels = dict.fromkeys(sorted(names), ())
    found = clean_overrides(table, labels, _aliases(config), steps_of, len(days) + 1, Notes())
    return found and replace(found, rows=_as_typed(found.rows), labels=_as_typed(found.labels))


def _as_typed(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the apostrophes that keep a spreadsheet from running a cell."""
    return rows.replace(f"^'({FORMULA})", r"\1", regex=True)


def in_force(folder: Folder, config: Config) -> pd.DataFrame:
    """The file's rows, each `pending` unless the last run applied it."""
    path = config.overrides and config.overrides.path
    there = path and (Path(path).exists() or not path.endswith(".csv"))
    if not (path and there and (found := _read(folder, config, path, _days(folder)))):
        return pd.DataFrame()
    rows = ENGINE.rows(listed(found), LISTED).collect()
    applied = set()
    if folder.tables.has("forecasts") and folder.tables.same_run("overrides_applied", "forecasts"):
        applied = set(_identities(folder.rows("overrides_applied").collect()))
    return rows.assign(pending=[each not in applied for each in _identities(rows)])


def _identities(rows: pd.DataFrame) -> list[str]:
    return [repr(each) for each in rows.drop(columns="reason").to_numpy().tolist()]


def enter(folder: Folder, config: Config, node: nodes.Node, form: Mapping[str, str]) -> None:
    try:
        date = datetime.date.fromisoformat(form["date"])
        amount = float(form["amount"])
        until = datetime.date.fromisoformat(form.get("until") or form["date"])
        kind = {"units": "units", "factor": "factor"}[form["kind"]]
    except (KeyError, ValueError):
        raise InputError("Give a date, units or a factor, and a number.") from None
    if not (reason := form.get("reason", "").strip()):
        raise InputError("Give a reason, so that others know why the forecast was changed.")
    if not (days := _days(folder)).size or to_day(until) < days[0]:
        raise InputError("That date has passed, or has no forecast yet. Choose a coming one.")
    values: dict[str, override_file.Value] = {"date": date, **node.own_labels, kind: amount}
    values |= {"reason": reason} | ({"until": until} if until != date else {})

    def check(path: Path) -> None:
        try:
            if (found := _read(folder, config, str(path), days)) and len(found.rows) > 1:
                _try_out(folder, found)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "Not saved")) from None

    override_file.file_of(config.overrides)
    assert config.overrides is not None
    override_file.save_row(config.overrides, values, _aliases(config), check)


def _try_out(folder: Folder, overrides: Overrides) -> None:
    """On the published forecasts, so that no row is saved that would stop the next run."""
    if not nodes.has_series(folder):
        return
    series = folder.rows("series", level=nodes.BOTTOM).select("store", "item", "labels")
    ahead = folder.rows("forecasts", level=nodes.BOTTOM).group(
        "store", "item", forecast="list(unadjusted order by `date`)"
    )
    rows = ahead.join(series, ["store", "item"]).assign(model="''").checkpoint()
    [first] = rows.order_by(limit=1).records()
    names = list(overrides.labels)
    # A column that the hierarchy lacks can only be judged by the run itself.
    if set(overrides.labels.dropna(axis=1, how="all")) <= set(json.loads(first["labels"])):

        def labels(batch: pd.DataFrame) -> pd.DataFrame:
            return pd.DataFrame(list(map(json.loads, batch["labels"])), columns=names)

        apply_overrides(rows, overrides, labels, np.arange(len(first["forecast"])))
