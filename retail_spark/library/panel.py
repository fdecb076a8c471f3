"""The panel that the library's stages start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from typing_extensions import Unpack

from retail_spark.library.calls import Frames, finish_run, start_run
from retail_spark.library.keywords import SalesKeywords, Section
from retail_spark.panel.panel import SalesPanel
from retail_spark.panel.stage import panel_rows


@dataclass(frozen=True)
class Panel:
    """Sales, lookups and plan, cleaned once for any number of stages. `build_panel` makes it."""

    _packed: SalesPanel
    _hierarchy: Sequence[Sequence[str]] | None
    problems: DataFrame

    def rows(self) -> DataFrame:
        """Return store, item, date, units and price, for the periods in which an
        item was listed."""
        return panel_rows(self._packed).frame()


def build_panel(
    sales: DataFrame,
    items: DataFrame | None = None,
    stores: DataFrame | None = None,
    plan: DataFrame | None = None,
    *,
    events: DataFrame | None = None,
    attributes: Sequence[str] = (),
    labels: Sequence[str] = (),
    hierarchy: Sequence[Sequence[str]] | None = None,
    item_columns: Section = None,
    store_columns: Section = None,
    **options: Unpack[SalesKeywords],
) -> Panel:
    """Clean the inputs, and lay each store and item out on one calendar.

    Args:
        sales: Needs date, item and units. It may have store, price, category and in_stock.
        items: Needs item. It may have category, name, cost, replaces, like and the attributes.
        stores: Needs store. It may have like, and the stores' labels.
        plan: Needs date and item. It may have store, price, listed and the drivers.
        events: Needs date and event. It may have until, ignore, and a store or item column.
        attributes: The item columns that shoppers choose between, such as brand and size.
        labels: Other item or store columns that a stage will name, such as one of communities.
        hierarchy: The levels to forecast, each as a list of columns. `[]` is the total.
        item_columns: The column of `items` for each role, where it has another name.
        store_columns: The same for `stores`.
        columns: The same for `sales`, as in `{"item": "sku"}`.
        drivers: Columns known ahead, such as promotions.
        observed: Columns known only afterwards, such as visits.
        frequency: The period to which rows are summed.
        fiscal_weeks: The weeks of each fiscal period, when finer rows are summed to them.
        since: The first date to read.
        until: The last date to read.
        outliers: Whether to `repair` wrong quantities and prices before modelling, or `keep` them.
        week_ends_on: The last day of a week, when days are summed.
        only_stores: Read these stores alone.
        only_items: Read these items alone.
        date_format: The format of dates that are ambiguous, such as `dd/MM/yyyy`.
        start_date: The date of period 1, where periods are numbered.
        decimal: The decimal mark of numbers that are given as text.
        time_zone: The zone in which a timestamp's date is taken.

    Returns:
        A `Panel`. Its `problems` lists what was repaired or set aside.

    Raises:
        InputError: An input cannot be used. The message names the cause and the remedy.

    Example:
        >>> panel = rs.build_panel(sales, drivers=["promo"], hierarchy=[[], ["store"]])
        >>> table = panel.rows()
    """
    settings = {
        "sales": options,
        "items": {"attributes": attributes, "columns": item_columns or {}},
        "stores": {"attributes": labels, "columns": store_columns or {}},
        "hierarchy": hierarchy,
    }
    frames = {"sales": sales, "items": items, "stores": stores, "plan": plan, "events": events}
    run = start_run("check", settings, frames)
    return Panel(run.panel, hierarchy, run.log.table(run.engine).frame())


def run_on_panel(
    job: str, sales: Panel | DataFrame, settings: Mapping[str, Any], frames: Frames | None = None
) -> dict[str, DataFrame]:
    """Run a job on a panel, which is first built if plain sales are given."""
    panel = sales if isinstance(sales, Panel) else build_panel(sales)
    run = start_run(job, {**settings, "hierarchy": panel._hierarchy}, frames or {}, panel._packed)
    run.log.tables.append(run.engine.in_spark(panel.problems))
    return finish_run(run)
