"""The sizes beyond which a run is refused at once, rather than left to fail slowly.

They guard memory and time, and change no result. docs/inputs.md lists them for users.
"""

from dataclasses import dataclass

from retail_spark.errors import InputError


@dataclass(frozen=True)
class Limit:
    """At `most` so many of `what`. The `remedy` tells the user how to get below the limit."""

    most: int
    what: str
    remedy: str

    def check(self, count: int, where: str) -> None:
        """Raise `InputError` if `count` is over the limit. `where` names the input or stage."""
        if count > self.most:
            raise InputError(
                f"{where}: {count:,} {self.what}, and the limit is {self.most:,}. {self.remedy}"
            )


PERIODS = Limit(10_000, "periods", "Use a coarser sales.frequency, or less history.")
DATE_VALUES = Limit(100_000, "different dates", "Check that the column holds dates.")
HORIZON = Limit(1_000, "periods ahead", "Look less far ahead, or use a coarser sales.frequency.")
LOOKUP_ROWS = Limit(2_000_000, "rows", "Leave out the rows that this run does not need.")
CATEGORY_ITEMS = Limit(
    200_000, "items in one category", "Give finer categories in items.columns.category."
)
COMMUNITY_ITEMS = Limit(
    200, "items in one community", "Set transference.communities to auto, or to a finer column."
)
PART_NODES = Limit(
    1_000_000,
    "nodes to reconcile together",
    "Remove reconcile_by, which no size needs, or set it to a finer column.",
)
REGIONS = Limit(10_000, "regions", "Merge small regions, or run each zone by itself.")
TRIPS = Limit(16_000_000, "travel times", "Merge small regions, or give coordinates instead.")
MATRIX_COLUMNS = Limit(500, "columns in a matrix", "Give one row per trip: from, to and time.")
GRID_POINTS = Limit(1_000_000, "grid points", "List fewer values under gravity.grid.")
SPREADSHEET_BYTES = Limit(50_000_000, "bytes in a spreadsheet", "Save the sheet as CSV.")
SPREADSHEET_CELLS = Limit(10_000_000, "cells in a sheet", "Save the sheet as CSV.")
SIGNALS = Limit(2_000, "signals", "Keep the signals that bear on these items.")
EVENTS = Limit(100_000, "events", "Give a region or category in place of a row for each member.")
EVENT_NAMES = Limit(
    200, "different events", "Give the same name to each time that an event recurs."
)
OVERRIDES = Limit(
    100_000, "overrides", "Remove past ones, or give a category in place of its items."
)
