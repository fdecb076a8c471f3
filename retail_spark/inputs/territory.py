"""Read the gravity job's tables: regions, points of interest, travel times and sales."""

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError, list_first
from retail_spark.gravity.huff import haversine
from retail_spark.inputs.constants import (
    INHABITED_LATITUDES,
    OUTLYING_REGION_KM,
    OUTLYING_REGION_MULTIPLE,
)
from retail_spark.inputs.duplicates import collect_lookup
from retail_spark.inputs.ids import match_ids, respell
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.calendar import Calendar, to_date
from retail_spark.panel.frequency import infer_calendar
from retail_spark.problems import Notes

REGION_ROLES = (
    "region",
    "zone",
    "population",
    "lat",
    "lon",
    "area_km2",
    "radius_km",
    "activity_index",
)
POI_ROLES = ("region", "type", "count")
TIME_ROLES = ("from", "to", "time")
SALES_ROLES = ("region", "date", "units")


def clean_regions(table: Table, need_places: bool, notes: Notes) -> pd.DataFrame:
    """Return one row for each region, sorted by its name.

    `need_places` requires coordinates and areas. It is false when travel times stand in for
    distances.
    """
    table.check_roles(REGION_ROLES)
    find = table.need if need_places else table.find
    numbers = {
        "population": table.need("population"),
        "activity_index": table.need("activity_index"),
        "lat": find("lat", "latitude"),
        "lon": find("lon", "longitude", "lng"),
        "radius_km": table.find("radius_km"),
        "area_km2": table.find("area_km2") if table.find("radius_km") else find("area_km2"),
    }
    ids = {"region": table.need("region"), "zone": table.find("zone")}
    rows = read_typed(table, notes, ids=ids, numbers=numbers, required=["region"])
    regions = collect_lookup(rows, table, ["region"], notes)
    limits.REGIONS.check(len(regions), table.label)
    radius_of_area = np.sqrt(regions["area_km2"].clip(lower=0) / np.pi)
    size_column = "radius_km" if numbers["radius_km"] else "area_km2"
    regions["radius_km"] = regions["radius_km"].fillna(radius_of_area)
    rules = [("population", regions["population"] >= 0, "It must be 0 or more.")]
    if need_places:
        swapped = "Are lat and lon swapped?"
        rules += [
            ("lat", regions["lat"].abs() <= 90, f"It must lie from -90 to 90. {swapped}"),
            ("lon", regions["lon"].abs() <= 360, "It must be in degrees."),
            (size_column, regions["radius_km"] > 0, "It must be above 0."),
        ]
    for column, valid, rule in rules:
        if not valid.all():
            region, value = next(regions.loc[~valid, ["region", column]].itertuples(index=False))
            raise InputError(f"{table.label}: {region} has {column} {value}. {rule}")
    if regions["population"].sum() <= 0 or regions["activity_index"].nunique() < 2:
        raise InputError(
            f"{table.label} needs people, and at least two different activity_index values."
        )
    unindexed = regions.loc[regions["activity_index"].isna(), "region"]
    if len(unindexed):
        notes.info(
            table.section,
            list_first(unindexed),
            "No activity_index: given a share, but left out of the fit.",
        )
    return regions


def distances(regions: pd.DataFrame, label: str, notes: Notes) -> tuple[Array, Array]:
    """Return the distances between regions and within them, in kilometres.

    The first has shape (regions, regions) and runs between centres. The second has shape
    (regions,), and is each region's radius: as given, or that of a circle of its area.
    """
    lat = regions["lat"].to_numpy()
    lon = regions["lon"].to_numpy()
    between = haversine(lat, lon)
    radius = regions["radius_km"].to_numpy()
    south, north = INHABITED_LATITUDES
    if np.median(lat) < south or np.median(lat) > north:
        raise InputError(
            f"{label}: the regions lie around latitude {np.median(lat):.0f}. "
            "Are lat and lon swapped?"
        )
    shared = (between == 0).sum(axis=1) > 1
    if shared.any():
        message = "These share a centre, so the larger radius stands in for their distance."
        notes.warn("gravity", list_first(regions["region"][shared]), message)
    nearest = np.where(np.eye(len(lat), dtype=bool), np.inf, between).min(axis=1)
    outlying = nearest > np.maximum(
        OUTLYING_REGION_KM, OUTLYING_REGION_MULTIPLE * np.median(nearest)
    )
    if outlying.any():
        notes.warn(
            "gravity",
            list_first(regions["region"][outlying]),
            "Far from all other regions. Are lat and lon swapped?",
        )
    return between, radius


def travel_times(table: Table, regions: pd.DataFrame, notes: Notes) -> tuple[Array, Array]:
    """Return the times between regions, of shape (regions, regions), and within them, (regions,).

    A missing time for the way back is taken from the way there. A missing time within a region is
    half the time to its nearest neighbour.
    """
    table.check_roles(TIME_ROLES)
    names = pd.Index(regions["region"])

    def positions(ids: pd.Series) -> Array:
        respelt = ids.replace(match_ids(ids, names, table.section, notes))
        return np.asarray(names.get_indexer(respelt))

    start, end, time = _read_trips(table, notes)
    rows = positions(start)
    columns = positions(end)
    known = (rows >= 0) & (columns >= 0)
    times = np.full((len(names), len(names)), np.nan)
    times[rows[known], columns[known]] = time[known]
    within = np.diag(times).copy()
    times = fill_nan(times, times.T)
    np.fill_diagonal(times, np.inf)
    missing = np.argwhere(~(times > 0))
    if len(missing):
        row, column = missing[0]
        raise InputError(
            f"{table.label} needs a time above 0 from {names[row]} to {names[column]}."
        )
    between = np.where(np.isinf(times), 0, times)
    return between, np.where(within > 0, within, times.min(axis=1) / 2)


def _read_trips(table: Table, notes: Notes) -> tuple[pd.Series, pd.Series, Array]:
    """Return each trip's start, end and time, all of shape (trips,).

    The table has either a row for each trip, or a row and a column for each region.
    """
    if end := table.find("to", "destination"):
        ids = {"start": table.need("from", "origin"), "end": end}
        numbers = {"time": table.need("time", "minutes")}
        typed = read_typed(table, notes, ids=ids, numbers=numbers, required=list(ids))
        rows = typed.collect_within(limits.TRIPS, table.label)
        return rows["start"], rows["end"], rows["time"].to_numpy()
    start = table.find("from", "region") or table.names[0]
    ends = {
        f"to{number}": name
        for number, name in enumerate(table.names)
        if name.casefold() != start.casefold()
    }
    limits.MATRIX_COLUMNS.check(len(ends), table.label)
    typed = read_typed(table, notes, ids={"start": start}, numbers=ends, required=["start"])
    matrix = typed.collect().rename(columns=ends)
    trips = matrix.melt("start", var_name="_end", value_name="_time")
    return trips["start"], trips["_end"], trips["_time"].to_numpy()


def clean_pois(table: Table, notes: Notes) -> Dataset:
    """Return the points of interest as region, type and count.

    If the table has no count column, each row is one place.
    """
    table.check_roles(POI_ROLES)
    ids = {"region": table.need("region"), "type": table.need("type")}
    count = table.find("count")
    rows = read_typed(table, notes, ids=ids, numbers={"count": count}, required=["region"])
    negative = rows.where("`count` < 0").order_by(limit=1).records()
    if negative:
        row = negative[0]
        raise InputError(
            f"{table.label}: {row['region']} has a count of {row['count']:g}, below 0."
        )
    return rows.assign(count=f"coalesce(`count`, {0 if count else 1})")


def add_poi_counts(
    regions: pd.DataFrame, places: pd.DataFrame, label: str, notes: Notes
) -> pd.DataFrame:
    """Add to the regions the columns `pois` and `diversity` of `places`, or 0 where it has none."""
    places = _keep_known_regions(places, regions, label, notes)
    joined = regions.merge(places, on="region", how="left")
    without_pois = joined.loc[joined["pois"].isna(), "region"]
    if len(without_pois):
        notes.info(
            "gravity",
            list_first(without_pois),
            "No points of interest, so these are the least attractive.",
        )
    joined = joined.fillna({"pois": 0.0, "diversity": 0.0})
    if joined["pois"].nunique() == 1:
        notes.info("gravity", "pois", "All regions have the same count, so alpha has no effect.")
    return joined


def _keep_known_regions(
    rows: pd.DataFrame, regions: pd.DataFrame, label: str, notes: Notes
) -> pd.DataFrame:
    respell(rows, "region", regions["region"], section="gravity", notes=notes)
    unknown = ~rows["region"].isin(regions["region"])
    names = list_first(sorted(set(rows.loc[unknown, "region"])))
    if unknown.all():
        raise InputError(
            f"{label} names none of the regions, but {names}. Check its region column."
        )
    if unknown.any():
        notes.warn("gravity", names, f"In {label} but not among the regions, so not used.")
    return rows[~unknown]


def clean_history(
    table: Table, regions: pd.DataFrame | None, notes: Notes
) -> tuple[Calendar, Array]:
    """Return a calendar, and the units summed by period with NaN where there are none.

    The units have shape (regions, periods). With no `regions`, they are totals of shape (1,
    periods).
    """
    table.check_roles(SALES_ROLES)
    ids = {} if regions is None else {"region": table.need("region")}
    numbers = {"units": table.need("units", "value", "total", "sales")}
    rows = read_typed(
        table, notes, ids=ids, numbers=numbers, date=table.need("date"), required=list(ids)
    )
    by_day = rows.group(*ids, "day", units="sum(units)")
    sums = by_day.collect_within(limits.LOOKUP_ROWS, table.label)
    timeline = infer_calendar(sums["day"].value_counts().to_dict(), table.label)
    for day, reason in timeline.left_out.items():
        notes.warn(table.section, str(to_date(day)), f"Set aside: it {reason}.")
    sums = sums.assign(period=sums["day"].map(timeline.period)).dropna(subset="period")
    if regions is not None:
        sums = _keep_known_regions(sums, regions, table.label, notes)
    names = [""] if regions is None else regions["region"]
    sums = sums.assign(region=sums.get("region", ""))
    by_period = sums.groupby(["region", "period"])["units"].sum(min_count=1)
    grid = by_period.unstack().reindex(index=names, columns=range(timeline.calendar.length))
    return timeline.calendar, np.maximum(grid.to_numpy(), 0)
