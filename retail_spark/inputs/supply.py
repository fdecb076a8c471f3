"""Stock, supplier terms and deliveries, as one row for each store and item that they mention."""

from retail_spark.engine.dataset import Dataset, count_where, union
from retail_spark.errors import InputError, list_first
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import merged_repeats, respelt, typed
from retail_spark.inputs.weekdays import weekday_bits
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

# What each number must be, as a condition and in words.
_WHOLE = "a whole number of periods, at least"
RULES = {
    "on_order": ("{} >= 0", "at least 0"),
    "review": ("{0} >= 1 and {0} = floor({0})", f"{_WHOLE} 1"),
    "lead_time": ("{0} >= 0 and {0} = floor({0})", f"{_WHOLE} 0"),
    "shelf_life": ("{0} >= 1 and {0} = floor({0})", f"{_WHOLE} 1"),
    "service": ("{0} > 0 and {0} < 1", "a fraction above 0 and below 1"),
    **dict.fromkeys(["holding_cost", "shortage_cost"], ("{} > 0", "above 0")),
    **dict.fromkeys(
        ["case_pack", "min_order", "min_display", "max_stock", "waste_cost"],
        ("{} >= 0", "at least 0"),
    ),
}
NUMBERS = ("on_hand", *RULES)
ROLES = ("store", "item", *NUMBERS, "order_days")
_VALUES = ROLES[2:]


def clean_supply(
    stock: Table | None, terms: Table | None, panel: SalesPanel, notes: Notes
) -> Dataset:
    """A store's own row overrides one for all stores, and the stock table overrides the terms."""
    series = panel.series.select("store", "item")
    parts = []
    for number, table in enumerate(filter(None, (stock, terms))):
        rows = _read(table, panel, notes)
        parts.append(series.join(rows, ["store", "item"]).assign(place=str(2 * number)))
        general = rows.where("store is null").drop("store")
        parts.append(series.join(general, ["item"]).assign(place=str(2 * number + 1)))
    first = {n: f"min_by({n}, case when {n} is not null then place end)" for n in _VALUES}
    nothing = series.where("false").assign(
        place="0", **dict.fromkeys(_VALUES, "cast(null as double)")
    )
    supply = union(parts or [nothing]).group("store", "item", **first).checkpoint()
    if stock and (count := panel.count - supply.where("on_hand is not null").count()):
        notes.info("stock", stock.label, f"{count:,} series have no stock row, and count as empty.")
    return supply


def id_columns(
    table: Table, panel: SalesPanel, by_store: bool
) -> tuple[dict[str, str | None], list[str]]:
    """The table's store and item columns, and which of them may not be blank."""
    several = by_store and len(panel.catalogue.stores) > 1
    store = (table.need if several else table.find)("store", panel.columns.get("store", "store"))
    return {"store": store, "item": table.need("item", panel.columns["item"])}, [
        "item",
        *["store"] * several,
    ]


def of_known_ids(
    rows: Dataset, table: Table, panel: SalesPanel, notes: Notes, strict: bool = True
) -> Dataset:
    """With ids spelt as in the sales. If `strict`, a table with no known id at all is refused."""
    for key, known in (("item", panel.catalogue.items.index), ("store", panel.catalogue.stores)):
        rows, unknown = respelt(rows, key, known, table, notes)
        if unknown:
            rows = rows.where_in(key, unknown, wanted=False)
            if strict and not rows.count():
                raise InputError(
                    f"{table.label} names only unknown {key}s: {list_first(unknown, 20)}. Check "
                    "the ids."
                )
            notes.warn(
                table.section,
                list_first(unknown, 20),
                f"Unknown {key}: it has no sales, so its row was not used.",
            )
    return rows


def _read(table: Table, panel: SalesPanel, notes: Notes) -> Dataset:
    table.check_roles(ROLES)
    is_stock = table.section.endswith("stock")
    ids, required = id_columns(table, panel, is_stock)
    numbers = {role: table.find(role) for role in NUMBERS}
    days = table.find("order_days")
    if is_stock:
        numbers["on_hand"] = table.need("on_hand")
    elif not (days or any(numbers.values())):
        raise InputError(f"{table.label} has none of the columns {', '.join(_VALUES[2:])}.")
    rows = typed(table, notes, ids={**ids, "days": days}, numbers=numbers, required=required)
    rows = rows.join(_order_days(rows, table, panel, bool(days)), ["days"], "left").drop("days")
    rows = merged_repeats(rows, table, ["store", "item"], notes)
    _check_numbers(rows, table, notes)
    return of_known_ids(
        rows.assign(on_hand="case when on_hand < 0 then 0 else on_hand end"), table, panel, notes
    )


def _order_days(rows: Dataset, table: Table, panel: SalesPanel, given: bool) -> Dataset:
    texts = rows.distinct("days") if given else []
    if texts and panel.shape.calendar.frequency != "day":
        raise InputError(f"{table.label}: order_days needs sales by day. Use review instead.")
    return table.engine.rows(
        ((text, weekday_bits(text, table.label)) for text in texts),
        "days string, order_days double",
    )


def _check_numbers(rows: Dataset, table: Table, notes: Notes) -> None:
    conditions = {
        **{role: rule.format(role) for role, (rule, _) in RULES.items()},
        "on_hand": "on_hand >= 0",
    }
    wrong = rows.aggregate(
        **{role: count_where(f"not ({each})") for role, each in conditions.items()}
    )
    for role in filter(wrong.get, conditions):
        found = rows.where(f"not ({conditions[role]})").order_by("item", limit=5).records()
        if role in RULES:
            raise InputError(
                f"{table.label}: item {found[0]['item']} has {role} {found[0][role]:g}. It "
                f"must be {RULES[role][1]}."
            )
        notes.warn(
            table.section,
            list_first(row["item"] for row in found),
            "Negative stock counts as none.",
        )
