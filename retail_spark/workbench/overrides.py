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
from retail_spark.inputs.overrides import ROLES, clean_overrides, overrides_applied_rows
from retail_spark.inputs.table import open_table
from retail_spark.inputs.tables import OVERRIDES_APPLIED
from retail_spark.outputs.stored import FORMULA_PATTERN
from retail_spark.panel.calendar import to_day
from retail_spark.problems import Notes
from retail_spark.reconcile.override_stage import Overrides, apply_overrides
from retail_spark.workbench import nodes, override_file
from retail_spark.workbench.folder import ENGINE, Folder


def _aliases(config: Config) -> Mapping[str, str]:
    """The overrides file may name its columns as the sales do."""
    if not config.sales:
        return {}
    return {role: name for role, name in config.sales.columns.items() if role != "units"}


def _forecast_days(folder: Folder) -> Array:
    """The dates that have a forecast, in order, as days since 1970."""
    dates = folder.rows("forecasts").distinct("date") if folder.tables.has("forecasts") else []
    return np.array([to_day(each) for each in dates], dtype=int)


def _read(config: Config, path: str, days: Array) -> Overrides | None:
    """The overrides that are not yet past. `days` are the forecast's dates, in order.

    The workbench has no calendar, so each date goes to the first of `days` that is not before it.
    """
    assert config.overrides is not None
    source = config.overrides.model_copy(update={"path": path})
    names = {"store", "item", "category", *config.stores.attributes, *config.items.attributes}
    names |= {name for level in config.hierarchy or [] for name in level}

    def steps_of(first: Array, last: Array) -> tuple[Array, Array]:
        """From each row's first and last day to its first and last step of the forecast."""
        # A date up to six days before the first forecast may still lie in that forecast's week.
        is_past = last < days[:1].sum() - 6
        return np.searchsorted(days, first), np.searchsorted(days, last) - is_past

    table = open_table(ENGINE, source=source, section="overrides", notes=Notes(), expected=ROLES)
    labels = dict.fromkeys(sorted(names), ())
    found = clean_overrides(
        table,
        labels=labels,
        columns=_aliases(config),
        steps_of=steps_of,
        steps=len(days) + 1,
        notes=Notes(),
    )
    if not found:
        return None
    return replace(found, rows=_as_typed(found.rows), labels=_as_typed(found.labels))


def _as_typed(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the apostrophes that keep a spreadsheet from running a cell."""
    return rows.replace(f"^'({FORMULA_PATTERN})", r"\1", regex=True)


def in_force(folder: Folder, config: Config) -> pd.DataFrame:
    """The file's rows, each `pending` unless the last run applied it."""
    path = config.overrides.path if config.overrides else None
    # A CSV file is made when the first override is saved, so it need not exist yet.
    if not path or (path.endswith(".csv") and not Path(path).exists()):
        return pd.DataFrame()
    found = _read(config, path, _forecast_days(folder))
    if not found:
        return pd.DataFrame()
    rows = ENGINE.rows(overrides_applied_rows(found), OVERRIDES_APPLIED).collect()
    applied = set()
    if folder.tables.has("forecasts") and folder.tables.same_run("overrides_applied", "forecasts"):
        applied = set(_identities(folder.rows("overrides_applied").collect()))
    return rows.assign(pending=[each not in applied for each in _identities(rows)])


def _identities(rows: pd.DataFrame) -> list[str]:
    """Each row as text, in which NaN equals NaN. A new reason does not make it another row."""
    return [repr(each) for each in rows.drop(columns="reason").to_numpy().tolist()]


def save(folder: Folder, config: Config, node: nodes.Node, form: Mapping[str, str]) -> None:
    """Add the form's override for this node to the file, or raise an `InputError` that says why."""
    try:
        date = datetime.date.fromisoformat(form["date"])
        amount = float(form["amount"])
        until = datetime.date.fromisoformat(form.get("until") or form["date"])
        kind = {"units": "units", "factor": "factor"}[form["kind"]]
    except (KeyError, ValueError):
        raise InputError("Give a date, units or a factor, and a number.") from None
    reason = form.get("reason", "").strip()
    if not reason:
        raise InputError("Give a reason, so that others know why the forecast was changed.")
    days = _forecast_days(folder)
    if not days.size or to_day(until) < days[0]:
        raise InputError("That date has passed, or has no forecast yet. Choose a coming one.")
    values: dict[str, override_file.Value] = {"date": date, **node.own_labels, kind: amount}
    values["reason"] = reason
    if until != date:
        values["until"] = until

    def check(path: Path) -> None:
        try:
            found = _read(config, str(path), days)
            if found and len(found.rows) > 1:
                _check_that_all_hold(folder, found)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "Not saved")) from None

    override_file.editable_path(config.overrides)
    assert config.overrides is not None
    override_file.save_row(config.overrides, values, _aliases(config), check)


def _check_that_all_hold(folder: Folder, overrides: Overrides) -> None:
    """Apply them to the published forecasts, so that no saved row would stop the next run."""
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
    used_columns = set(overrides.labels.dropna(axis=1, how="all"))
    if not used_columns <= set(json.loads(first["labels"])):
        return

    def labels(batch: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(list(map(json.loads, batch["labels"])), columns=names)

    apply_overrides(rows, overrides, labels, np.arange(len(first["forecast"])))
