"""Fits and the track record, stored as plain tables and JSON so that an update can reuse them."""

import datetime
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
from retail_spark.forecast.tables import STORED_RECORD
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel
from retail_spark.routine.constants import DEFAULT_REFIT_WEEKS
from retail_spark.routine.tables import STORED_FITS, STORED_RATES
from retail_spark.version import VERSION

# Raise this when the stored tables change their meaning. Fits in another format are not reused.
FITS_FORMAT = 1
FITS = STORED_FITS.name
RECORD = STORED_RECORD.name
RATES = STORED_RATES.name
STORED_TABLES = (FITS, RECORD, RATES)
# The number of distinct weights in a checksum. Any prime of about this size would do.
_CHECKSUM_WEIGHTS = 1009


@dataclass(frozen=True)
class Fingerprint:
    """A fingerprint of what a fit was made from, which tells whether a stored one still holds."""

    calendar: Calendar
    # A hash of the package's version and the settings that bear on the fit.
    config_hash: str
    # For each period, a sum that changes with any series' units.
    checksums: Array

    @classmethod
    def of(cls, panel: SalesPanel, settings: Mapping[str, Any]) -> "Fingerprint":
        def add_up(table: pa.Table) -> pd.DataFrame:
            rows = table.to_pandas()
            # Each series has its own weight, so that units moved between series change the sum.
            hashes = text_hash(rows["store"] + "/" + rows["item"])
            weight = 1 + hashes % _CHECKSUM_WEIGHTS / _CHECKSUM_WEIGHTS
            return pd.DataFrame({"sums": [weight @ fill_nan(stack(rows["units"]))]})

        parts = panel.series.select("store", "item", "units").map(add_up, "sums array<double>")
        config = hashlib.sha256(json.dumps([VERSION, settings], sort_keys=True).encode())
        return cls(panel.shape.calendar, config.hexdigest(), stack(parts.collect()["sums"]).sum(0))

    @property
    def days(self) -> list[int]:
        """Each period's date, as days since 1970."""
        return list(self.calendar.days(range(self.calendar.length)).tolist())

    @property
    def by_date(self) -> dict[datetime.date, float]:
        return {self.calendar.date(n): checksum for n, checksum in enumerate(self.checksums)}

    def reason_to_refit(self, stored: Mapping[str, Any], every: int | None) -> str | None:
        """Why the fits from `read_fits` cannot be reused, or None if they can.

        `every` is the most periods for which a fit may serve.
        """
        calendar = self.calendar
        now = dict(zip(self.days, self.checksums, strict=True))
        if stored.get("format_version") != FITS_FORMAT:
            return "the stored fits are in another version's format"
        if stored["config"] != self.config_hash:
            return "the config or the package has changed"
        # An export may well lose its oldest periods.
        then = {day: checksum for day, checksum in stored["checks"] if day >= calendar.first}
        same_days = [now.get(day, np.nan) for day in then]
        if not then or not is_unchanged(np.array(same_days), np.array(list(then.values()))).all():
            return "past sales have changed"
        age = calendar.length - 1 - int(calendar.periods(stored["fitted_on"]))
        every = every or calendar.weeks(DEFAULT_REFIT_WEEKS)
        if age > every:
            return f"the fits are over {every} {calendar.name}(s) old"
        return None


def is_unchanged(now: Array, then: Array) -> Array:
    """For each pair of checksums, whether they differ by no more than the order of summation."""
    return np.isclose(now, then, rtol=1e-11, atol=1e-9)


def fit_tables(
    basis: Fingerprint,
    fitted_on: int,
    resumed: StoredTrack,
    shifts: list[list[float]] | None,
    rates: Dataset | None,
) -> Tables:
    """The three stored tables.

    `fitted_on` is the last day that the last full fit saw. `shifts` is the calibration of orders,
    1 x class or empty; it is None if the job made no orders.
    """
    content = {
        "format_version": FITS_FORMAT,
        "config": basis.config_hash,
        "checks": list(zip(basis.days, basis.checksums.tolist(), strict=True)),
        "fitted_on": fitted_on,
        "origins": resumed.origins,
        "weights": resumed.weights,
        "states": resumed.states,
        "shifts": shifts,
    }
    rows = [(name, json.dumps(value)) for name, value in content.items()]
    engine = resumed.record.engine
    return {
        FITS: engine.rows(rows, STORED_FITS),
        RECORD: resumed.record,
        RATES: rates.select(*STORED_RATES) if rates else engine.rows([], STORED_RATES),
    }


def read_fits(table: Dataset) -> dict[str, Any]:
    return {row["name"]: json.loads(row["json"]) for row in table.records()}
