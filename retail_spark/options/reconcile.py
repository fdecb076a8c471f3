"""Options for reconciliation."""

from typing import Literal

from retail_spark.options.base import Options

Reconciler = Literal[
    "auto",
    "none",
    "bottom_up",
    "top_down_average",
    "top_down_last_year",
    "top_down_forecast",
    "middle_out",
    "ols",
    "wls_struct",
    "wls_var",
    "mint_shrink",
]
# Each level is a list of columns, and the empty list is the total. Store by item is always added as
# the bottom level.
DEFAULT_HIERARCHY = [[], ["store"], ["category"], ["store", "category"], ["item"]]


class ReconcileOptions(Options):
    method: Reconciler = "auto"
    middle_level: list[str] | None = None
    reconcile_by: str | None = None
    non_negative: bool = True
