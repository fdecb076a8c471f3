"""The gravity job's tables: regions, points of interest, travel times and regional sales."""

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError, list_first
from retail_spark.gravity.huff import haversine
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import match_ids, one_row_each, respell, typed
from retail_spark.panel.calendar import Calendar, to_date
from retail_spark.panel.frequency import lay_out
from retail_spark.problems import Notes

REGION_ROLES = ("region", "zone", "population", "lat", "lon", "area_km2", "activity_index")
POI_ROLES = ("region", "type", "count")
TIME_ROLES = ("from", "to", "time")
SALES_ROLES = ("region", "date", "units")


def clean_regions(table: Table, need_places: bool, notes: Notes) -> pd.DataFrame:
    """Coordinates and areas are needed unless travel times stand in for distances."""
    table.check_roles(REGION_ROLES)
    place = table.need if need_places else table.find
    numbers = {
        "population": table.need("population"),
        "activity_index": table.need("activity_index"),
        "lat": place("lat", "latitude"),
        "lon": place("lon", "longitude", "lng"),
        "area_km2": place("area_km2"),
    }
    ids = {"region": table.need("region"), "zone": table.find("zone")}
    regions = one_row_each(
        typed(table, notes, ids=ids, numbers=numbers, required=["region"]), table, ["region"], notes
    )
    limits.REGIONS.check(len(regions), table.label)
    rules = [("population", regions["population"] >= 0, "It must be 0 or more.")]
    if need_places:
        swapped = "Are lat and lon swapped?"
        rules += [
            ("lat", regions["lat"].abs() <= 90, f"It must lie from -90 to 90. {swapped}"),
            ("lon", regions["lon"].abs() <= 360, "It must be in degrees."),
            ("area_km2", regions["area_km2"] > 0, "It must be above 0."),
        ]
    for column, sound, rule in rules:
        for region, value in regions.loc[~sound, ["region", column]].itertuples(index=False):
            raise InputError(f"{table.label}: {region} has {column} {value}. {rule}")
    if regions["population"].sum() <= 0 or regions["activity_index"].nunique() < 2:
        raise InputError(
            f"{table.label} needs people, and at least two different activity_index values."
        )
    if len(unindexed := regions.loc[regions["activity_index"].isna(), "region"]):
        notes.info(
            table.section,
            list_first(unindexed),
            "No activity_index: given a share, but left out of the fit.",
        )
    return regions


def distances(regions: pd.DataFrame, label: str, notes: Notes) -> tuple[Array, Array]:
    """Between centres, and the radius of a circle of each region's area."""
    lat = regions["lat"].to_numpy()
    lon = regions["lon"].to_numpy()
    between = haversine(lat, lon)
    radius = np.sqrt(regions["area_km2"].to_numpy() / np.pi)
    # Hardly anyone lives this near a pole, but many longitudes are this large.
    if np.median(lat) < -60 or np.median(lat) > 72:
        raise InputError(
            f"{label}: the regions lie around latitude {np.median(lat):.0f}. "
            "Are lat and lon swapped?"
        )
    if (shared := (between == 0).sum(1) > 1).any():
        message = "These share a centre, so the larger radius stands in for their distance."
        notes.warn("gravity", list_first(regions["region"][shared]), message)
    nearest = np.where(np.eye(len(lat), dtype=bool), np.inf, between).min(1)
    if (astray := nearest > np.maximum(1000, 30 * np.median(nearest))).any():
        notes.warn(
            "gravity",
            list_first(regions["region"][astray]),
            "Far from all other regions. Are lat and lon swapped?",
        )
    return between, radius


def travel_times(table: Table, regions: pd.DataFrame, notes: Notes) -> tuple[Array, Array]:
    """Rows of from, to and time, or a matrix with a column per region. A missing way back takes
    the way there; a missing time within a region is half that to its nearest neighbour."""
    table.check_roles(TIME_ROLES)
    names = pd.Index(regions["region"])
    times = np.full((len(names), len(names)), np.nan)
    for start, end, time in _trips(table, notes):
        rows, columns = (
            names.get_indexer(ids.replace(match_ids(ids, names, table.section, notes)))
            for ids in (start, end)
        )
        inside = (rows >= 0) & (columns >= 0)
        times[rows[inside], columns[inside]] = time[inside]
    own = np.diag(times).copy()
    times = fill_nan(times, times.T)
    np.fill_diagonal(times, np.inf)
    for row, column in np.argwhere(~(times > 0))[:1]:
        raise InputError(
            f"{table.label} needs a time above 0 from {names[row]} to {names[column]}."
        )
    return np.where(np.isinf(times), 0, times), np.where(own > 0, own, times.min(1) / 2)


def _trips(table: Table, notes: Notes) -> list[tuple[pd.Series, pd.Series, Array]]:
    if end := table.find("to", "destination"):
        ids = {"start": table.need("from", "origin"), "end": end}
        numbers = {"time": table.need("time", "minutes")}
        rows = typed(table, notes, ids=ids, numbers=numbers, required=list(ids)).collect_within(
            limits.TRIPS, table.label
        )
        return [(rows["start"], rows["end"], rows["time"].to_numpy())]
    start = table.find("from", "region") or table.names[0]
    ends = {
        f"to{n}": name for n, name in enumerate(table.names) if name.casefold() != start.casefold()
    }
    limits.MATRIX_COLUMNS.check(len(ends), table.label)
    rows = typed(table, notes, ids={"start": start}, numbers=ends, required=["start"]).collect()
    long = rows.rename(columns=ends).melt("start", var_name="_end", value_name="_time")
    return [(long["start"], long["_end"], long["_time"].to_numpy())]


def clean_pois(table: Table, notes: Notes) -> Dataset:
    """region, type and count; with no count column each row is one place."""
    table.check_roles(POI_ROLES)
    ids = {"region": table.need("region"), "type": table.need("type")}
    count = table.find("count")
    rows = typed(table, notes, ids=ids, numbers={"count": count}, required=["region"])
    for row in rows.where("`count` < 0").order_by(limit=1).records():
        raise InputError(
            f"{table.label}: {row['region']} has a count of {row['count']:g}, below 0."
        )
    return rows.assign(count=f"coalesce(`count`, {0 if count else 1})")


def with_places(
    regions: pd.DataFrame, places: pd.DataFrame, label: str, notes: Notes
) -> pd.DataFrame:
    places = _of_known_regions(places, regions, label, notes)
    joined = regions.merge(places, on="region", how="left")
    if len(bare := joined.loc[joined["pois"].isna(), "region"]):
        notes.info(
            "gravity", list_first(bare), "No points of interest, so these are the least attractive."
        )
    joined = joined.fillna({"pois": 0.0, "diversity": 0.0})
    if joined["pois"].nunique() == 1:
        notes.info("gravity", "pois", "All regions have the same count, so alpha has no effect.")
    return joined


def _of_known_regions(
    rows: pd.DataFrame, regions: pd.DataFrame, label: str, notes: Notes
) -> pd.DataFrame:
    respell(rows, "region", regions["region"], "gravity", notes)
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
    """Sums by period: a row for each of `regions`, or one row of totals."""
    table.check_roles(SALES_ROLES)
    ids = {} if regions is None else {"region": table.need("region")}
    numbers = {"units": table.need("units", "value", "total", "sales")}
    rows = typed(
        table, notes, ids=ids, numbers=numbers, date=table.need("date"), required=list(ids)
    )
    sums = rows.group(*ids, "day", units="sum(units)").collect_within(
        limits.LOOKUP_ROWS, table.label
    )
    timeline = lay_out(sums["day"].value_counts().to_dict(), table.label)
    for day, reason in timeline.left_out.items():
        notes.warn(table.section, str(to_date(day)), f"Set aside: it {reason}.")
    sums = sums.assign(period=sums["day"].map(timeline.period)).dropna(subset="period")
    if regions is not None:
        sums = _of_known_regions(sums, regions, table.label, notes)
    names = [""] if regions is None else regions["region"]
    grid = (
        sums.assign(region=sums.get("region", ""))
        .groupby(["region", "period"])["units"]
        .sum(min_count=1)
        .unstack()
    )
    return timeline.calendar, np.maximum(
        grid.reindex(index=names, columns=range(timeline.calendar.length)).to_numpy(), 0
    )
