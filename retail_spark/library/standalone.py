"""The stages that need no sales by store and item."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from retail_spark.library.calls import finish_run, start_run
from retail_spark.library.keywords import GravityKeywords, ReconcileKeywords
from retail_spark.library.results import GravityTables, ReconciledTables


def reconcile_forecasts(
    base: DataFrame,
    fitted: DataFrame | None = None,
    *,
    overrides: DataFrame | None = None,
    hierarchy: Sequence[Sequence[str]] | None = None,
    **options: Unpack[ReconcileKeywords],
) -> ReconciledTables:
    """Make another tool's forecasts add up.

    Least squares gives base - W C' (C W C')^-1 C base, where C holds the constraints and W the
    errors' covariance (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

    Args:
        base: unique_id, ds and a column per model; or date, forecast and the labels.
        fitted: The same for past periods, with y or actual.
        overrides: date, and units or factor; optionally until, and the columns of a node.
        hierarchy: Levels, each a list of columns; `[]` is the total.
        method: `auto`, or another of the methods in docs/reconciliation.md.
        middle_level: The level's columns, for `middle_out`.
        reconcile_by: A column whose parts are reconciled apart, on executors.
        non_negative: Whether to keep every forecast at or above zero.
        id_columns: Names for the parts of unique_id.

    Returns:
        `forecasts` and `problems`.

    Example:
        >>> rows = [(node, "2024-01-01", n) for node, n in dict(total=9, a=1, b=2).items()]
        >>> base = spark.createDataFrame(rows, ["unique_id", "ds", "ets"])
        >>> table = rs.reconcile_forecasts(base, method="ols").forecasts
    """
    frames = {"reconcile.base": base, "reconcile.fitted": fitted, "overrides": overrides}
    run = start_run("reconcile", {"reconcile": options, "hierarchy": hierarchy}, frames)
    return ReconciledTables(finish_run(run))


def split_by_gravity(
    regions: DataFrame,
    pois: DataFrame,
    *,
    travel_times: DataFrame | None = None,
    totals: DataFrame | None = None,
    sales: DataFrame | None = None,
    **options: Unpack[GravityKeywords],
) -> GravityTables:
    """Divide a total over regions that have no history.

    After Silveira Netto and others, "Gravitational Forecast Reconciliation": people shop in a
    region in proportion to count^alpha * diversity^beta / distance^gamma.

    Args:
        regions: region, population, activity_index, lat, lon and area_km2.
        pois: Points of interest: region and type; optionally count.
        travel_times: from, to and time, in place of distances.
        totals: date and units: a history of the total, which is then forecast.
        sales: region, date and units, for the regions that have a history.
        method: The `best` grid point, the near-best `averaged`, or parameters `per_region`.
        grid: Values of `alpha`, `beta`, `gamma` and `t` to search.
        near_best: Grid points behind `averaged` and each share's range.
        total: The total to divide, per period.
        model: Forecasts the histories.
        horizon: Periods ahead.

    Returns:
        `gravity_shares`, `gravity_parameters` and `problems`. With a total or sales,
        `gravity_forecasts`; with sales, `gravity_errors` and `gravity_accuracy`.

    Example:
        >>> rows = [("a", 10, 1, 1, 9, 5), ("b", 20, 2, 2, 9, 9), ("c", 30, 3, 1, 9, 20)]
        >>> names = ["region", "population", "lat", "lon", "area_km2", "activity_index"]
        >>> regions = spark.createDataFrame(rows, names)
        >>> pois = spark.createDataFrame([("c", "cafe")], ["region", "type"])
        >>> table = rs.split_by_gravity(regions, pois, total=100).gravity_shares
    """
    given = {
        "regions": regions,
        "pois": pois,
        "travel_times": travel_times,
        "totals": totals,
        "sales": sales,
    }
    frames = {f"gravity.{name}": frame for name, frame in given.items()}
    return GravityTables(finish_run(start_run("gravity", {"gravity": options}, frames)))
