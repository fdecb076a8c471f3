"""Fits and the track record, stored as plain tables and JSON so that an update can reuse them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.engine.parcels import text_hash
from retail_spark.engine.schema import stack
from retail_spark.forecast.record.resume import StoredTrack
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel
from retail_spark.version import VERSION

FITS_FORMAT = 1
FITS, RECORD, RATES = STORED = "stored_fits", "stored_record", "stored_rates"
# By default a fit serves for so many weeks.
USUAL_WEEKS = 8


@dataclass(frozen=True)
class Basis:
    """What a fit was made from."""

    calendar: Calendar
    config: str
    # For each period, a sum that changes with any series' units.
    checks: Array

    @classmethod
    def of(cls, panel: SalesPanel, settings: Mapping[str, Any]) -> "Basis":
        def add_up(table: pa.Table) -> pd.DataFrame:
            rows = table.to_pandas()
            weight = 1 + text_hash(rows["store"] + "/" + rows["item"]) % 1009 / 1009
            return pd.DataFrame({"sums": [weight @ fill_nan(stack(rows["units"]))]})

        parts = panel.series.select("store", "item", "units").map(add_up, "sums array<double>")
        config = hashlib.sha256(json.dumps([VERSION, settings], sort_keys=True).encode())
        return cls(panel.shape.calendar, config.hexdigest(), stack(parts.collect()["sums"]).sum(0))

    @property
    def days(self) -> list[int]:
        return list(self.calendar.days(range(self.calendar.length)).tolist())

    def reason_to_refit(self, stored: Mapping[str, Any], every: int | None) -> str | None:
        calendar = self.calendar
        now = dict(zip(self.days, self.checks, strict=True))
        if stored.get("format_version") != FITS_FORMAT:
            return "the stored fits are in another version's format"
        if stored["config"] != self.config:
            return "the config or the package has changed"
        # An export may well lose its oldest periods.
        then = {day: check for day, check in stored["checks"] if day >= calendar.first}
        found = [now.get(day, np.nan) for day in then]
        if not then or not np.allclose(found, list(then.values()), rtol=1e-11, atol=1e-9):
            return "past sales have changed"
        age = calendar.length - 1 - int(calendar.periods(stored["fitted_on"]))
        if age > (every := every or calendar.weeks(USUAL_WEEKS)):
            return f"the fits are over {every} {calendar.name}(s) old"
        return None


def fit_tables(
    basis: Basis,
    fitted_on: int,
    resumed: StoredTrack,
    shifts: list[list[float]] | None,
    rates: Dataset | None,
) -> Tables:
    content = {
        "format_version": FITS_FORMAT,
        "config": basis.config,
        "checks": list(zip(basis.days, basis.checks.tolist(), strict=True)),
        "fitted_on": fitted_on,
        "origins": resumed.origins,
        "weights": resumed.weights,
        "states": resumed.states,
        "shifts": shifts,
    }
    rows = [(name, json.dumps(value)) for name, value in content.items()]
    engine = resumed.record.engine
    rates = rates or engine.rows(
        [], "store string, item string, to_item array<string>, rate array<double>"
    )
    return {
        FITS: engine.rows(rows, "name string, json string"),
        RECORD: resumed.record,
        RATES: rates,
    }


def read_fits(table: Dataset) -> dict[str, Any]:
    return {row["name"]: json.loads(row["json"]) for row in table.records()}
