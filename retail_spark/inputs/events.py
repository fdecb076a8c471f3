"""Read the user's own events, each of which is for the whole chain or for some stores or items."""

from collections.abc import Mapping

import pandas as pd

from retail_spark import limits
from retail_spark.errors import InputError, list_first
from retail_spark.files.layout import name_key
from retail_spark.inputs.ids import respell
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.panel.calendar import to_date
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.events import Event
from retail_spark.problems import Notes

ROLES = ("date", "event", "until", "ignore", "store", "item", "category")


def clean_events(
    table: Table, catalogue: Catalogue, columns: Mapping[str, str], notes: Notes
) -> list[Event]:
    """`columns` has the sales' name for each role, which this table may use too."""
    table.check_roles(ROLES)
    scopes = scope_columns(table, catalogue, columns)
    ids = {"event": table.need("event", "name")}
    ids |= {f"scope{number}": name for number, name in enumerate(scopes.values())}
    date = table.need("date", columns["date"])
    rows = read_typed(
        table,
        notes,
        ids=ids,
        numbers={"ignore": table.find("ignore")},
        date=date,
        until=table.find("until") or "",
        required=["event"],
    )
    rows = rows.collect_within(limits.EVENTS, table.label).sort_values(["day", "event"])
    rows = rows.rename(columns={f"scope{number}": name for number, name in enumerate(scopes)})
    members = Members(catalogue, rows[list(scopes)], table, notes)
    events = []
    for index, row in zip(rows.index, rows.to_dict("records"), strict=True):
        last = row["day"] if pd.isna(row["last_day"]) else int(row["last_day"])
        if last < row["day"]:
            raise InputError(
                f"{table.label}: '{row['event']}' ends on {to_date(last)}, before it begins. "
                "Swap date and until."
            )
        stores, items = members.of(index)
        events.append(
            Event(
                row["event"], row["day"], last, stores=stores, items=items, ignore=row["ignore"] > 0
            )
        )
    limits.EVENT_NAMES.check(len({event.name for event in events if not event.ignore}), table.label)
    return events


def scope_columns(table: Table, catalogue: Catalogue, columns: Mapping[str, str]) -> dict[str, str]:
    """Map each store or item label that the table has to the name of its column."""
    scopes = {}
    for role in ("store", "item", "category"):
        if name := table.find(role, columns.get(role, role)):
            scopes[role] = name
    taken = set(map(name_key, scopes.values()))
    for label in [*catalogue.store_labels, *catalogue.item_labels]:
        if table.has(label) and name_key(label) not in taken:
            scopes[label] = label
    return scopes


class Members:
    """The stores and items that each row's labels stand for. An empty label stands for all."""

    def __init__(
        self, catalogue: Catalogue, labels: pd.DataFrame, table: Table, notes: Notes
    ) -> None:
        stores = catalogue.store_labels.assign(store=catalogue.store_labels.index)
        items = catalogue.item_labels.assign(
            item=catalogue.items.index, category=catalogue.items["category"]
        )
        self.labels = labels.astype(object)
        # For each label: whether it describes stores or items, and the ids that have each value.
        self._groups = {}
        for name in labels:
            side = "store" if name in stores else "item"
            labelled = stores if side == "store" else items
            groups = labelled.groupby(labelled[name]).groups
            self._groups[name] = side, {value: frozenset(ids) for value, ids in groups.items()}
            respell(self.labels, name, groups, section=table.section, notes=notes)
            if unknown := sorted(set(self.labels[name].dropna()) - set(groups)):
                notes.warn(
                    table.section,
                    list_first(unknown),
                    f"Not a known {name}, so its rows do nothing.",
                )

    def of(self, index: int) -> tuple[frozenset[str] | None, frozenset[str] | None]:
        """Return the stores and the items that match all of a row's labels. None means all."""
        members: dict[str, frozenset[str]] = {}
        for name, (side, groups) in self._groups.items():
            value = self.labels.at[index, name]
            if pd.notna(value):
                ids = groups.get(value, frozenset())
                members[side] = ids & members[side] if side in members else ids
        return members.get("store"), members.get("item")
