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
        base: Needs unique_id, ds and a column for each model, or date, forecast and the labels.
        fitted: The same for past periods, with the actuals in y or actual.
        overrides: Needs date, and units or factor. It may have until, and the columns of a node.
        hierarchy: The levels, each as a list of columns. `[]` is the total.
        method: `auto`, or another of the methods in docs/reconciliation.md.
        middle_level: The columns of the level that `middle_out` starts from.
        reconcile_by: A column for each of whose values an executor reconciles separately.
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
        regions: Needs region, population, activity_index, lat, lon, and area_km2 or radius_km.
        pois: The points of interest. It needs region and type, and may have count.
        travel_times: Needs from, to and time. The times are used in place of distances.
        totals: A history of the total, with date and units. It is forecast and then divided.
        sales: The history of the regions that have one, with region, date and units.
        method: The `best` grid point, the near-best `averaged`, or parameters `per_region`.
        grid: Values of `alpha`, `beta`, `gamma` and `t` to search.
        near_best: How many of the best grid points make up `averaged` and each share's range.
        total: The total to divide, per period.
        model: The model that forecasts `totals` and `sales`.
        horizon: How many periods ahead to forecast.
        aggregate: How many periods are summed into one before they are forecast.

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
