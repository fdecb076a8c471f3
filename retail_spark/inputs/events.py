"""The user's own events, each for the whole chain or for some stores or items."""

from collections.abc import Mapping

import pandas as pd

from retail_spark import limits
from retail_spark.errors import InputError, list_first
from retail_spark.files.layout import name_key
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import respell, typed
from retail_spark.panel.calendar import to_date
from retail_spark.panel.catalogue import Catalogue
from retail_spark.panel.events import Event
from retail_spark.problems import Notes

ROLES = ("date", "event", "until", "ignore", "store", "item", "category")


def clean_events(
    table: Table, catalogue: Catalogue, columns: Mapping[str, str], notes: Notes
) -> list[Event]:
    """`columns` are the sales' names for each role."""
    table.check_roles(ROLES)
    scopes = scope_columns(table, catalogue, columns)
    ids = {
        "event": table.need("event", "name"),
        **{f"scope{n}": name for n, name in enumerate(scopes.values())},
    }
    date = table.need("date", columns["date"])
    rows = typed(
        table,
        notes,
        ids=ids,
        numbers={"ignore": table.find("ignore")},
        date=date,
        until=table.find("until") or "",
        required=["event"],
    )
    rows = rows.collect_within(limits.EVENTS, table.label).sort_values(["day", "event"])
    rows = rows.rename(columns={f"scope{n}": name for n, name in enumerate(scopes)})
    members = Members(catalogue, rows[list(scopes)], table, notes)
    events = []
    for index, row in zip(rows.index, rows.to_dict("records"), strict=True):
        last = row["day"] if pd.isna(row["last_day"]) else int(row["last_day"])
        if last < row["day"]:
            raise InputError(
                f"{table.label}: '{row['event']}' ends on {to_date(last)}, before it begins. "
                "Swap date and until."
            )
        events.append(Event(row["event"], row["day"], last, *members.of(index), row["ignore"] > 0))
    limits.EVENT_NAMES.check(len({event.name for event in events if not event.ignore}), table.label)
    return events


def scope_columns(table: Table, catalogue: Catalogue, columns: Mapping[str, str]) -> dict[str, str]:
    """The table's column for each store or item label that it has."""
    roles = {
        role: table.find(role, columns.get(role, role)) for role in ("store", "item", "category")
    }
    labels = {
        name: name for name in [*catalogue.store_labels, *catalogue.item_labels] if table.has(name)
    }
    found = {role: name for role, name in roles.items() if name}
    return found | {n: n for n in labels if name_key(n) not in map(name_key, found.values())}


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
        self._groups = {}
        for name in labels:
            side = int(name not in stores)
            labelled = (stores, items)[side]
            groups = labelled.groupby(labelled[name]).groups
            self._groups[name] = side, {value: frozenset(ids) for value, ids in groups.items()}
            respell(self.labels, name, groups, table.section, notes)
            if unknown := sorted(set(self.labels[name].dropna()) - set(groups)):
                notes.warn(
                    table.section,
                    list_first(unknown),
                    f"Not a known {name}, so its rows do nothing.",
                )

    def of(self, index: int) -> tuple[frozenset[str] | None, frozenset[str] | None]:
        sides: list[frozenset[str] | None] = [None, None]
        for name, (side, groups) in self._groups.items():
            if pd.notna(value := self.labels.at[index, name]):
                own = groups.get(value, frozenset())
                so_far = sides[side]
                sides[side] = own if so_far is None else own & so_far
        return sides[0], sides[1]
