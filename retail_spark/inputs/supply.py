"""Read stock and supplier terms, as one row for each store and item that they mention."""

from retail_spark.engine.dataset import Dataset, count_where, union
from retail_spark.errors import InputError, list_first
from retail_spark.inputs.duplicates import merge_duplicates
from retail_spark.inputs.ids import respell_dataset
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.inputs.weekdays import weekday_bits
from retail_spark.panel.panel import SalesPanel
from retail_spark.problems import Notes

_WHOLE = "a whole number of periods, at least"
# What each number must be, as a template of a SQL condition and in words.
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
    """Return store, item and a double for each other role, which is null where nothing gives
    it.

    Each column is filled separately. The stock table takes precedence over the terms, and within
    each a store's own row takes precedence over a row for all stores. `order_days` is a bit
    mask.
    """
    series = panel.series.select("store", "item")
    parts = []
    for number, table in enumerate(filter(None, (stock, terms))):
        rows = _read_table(table, panel, notes)
        parts.append(series.join(rows, ["store", "item"]).assign(priority=str(2 * number)))
        for_all_stores = rows.where("store is null").drop("store")
        parts.append(series.join(for_all_stores, ["item"]).assign(priority=str(2 * number + 1)))
    first_given = {
        name: f"min_by({name}, case when {name} is not null then priority end)" for name in _VALUES
    }
    if not parts:
        nulls = dict.fromkeys(_VALUES, "cast(null as double)")
        parts = [series.where("false").assign(priority="0", **nulls)]
    supply = union(parts).group("store", "item", **first_given).checkpoint()
    if stock:
        missing = panel.count - supply.where("on_hand is not null").count()
        if missing:
            message = f"{missing:,} series have no stock row, and count as empty."
            notes.info("stock", stock.label, message)
    return supply


def id_columns(
    table: Table, panel: SalesPanel, *, by_store: bool
) -> tuple[dict[str, str | None], list[str]]:
    """Return the table's store and item columns, and the roles that may not be blank.

    A table that is `by_store` must name the store, unless the chain has only one.
    """
    needs_store = by_store and len(panel.catalogue.stores) > 1
    find = table.need if needs_store else table.find
    ids = {
        "store": find("store", panel.columns.get("store", "store")),
        "item": table.need("item", panel.columns["item"]),
    }
    return ids, ["item", "store"] if needs_store else ["item"]


def keep_known_ids(
    rows: Dataset, table: Table, panel: SalesPanel, notes: Notes, *, strict: bool = True
) -> Dataset:
    """Spell ids as the sales do, and drop the rows whose ids are unknown, with a warning.

    If `strict`, a table that is left with no rows is refused.
    """
    # Stores come first, so that the driver never holds the items that only other stores have.
    for key, known in (("store", panel.catalogue.stores), ("item", panel.catalogue.items.index)):
        rows, unknown = respell_dataset(rows, key, known, table=table, notes=notes)
        if unknown:
            examples = list_first(unknown, most=20)
            rows = rows.where_in(key, unknown, wanted=False)
            if strict and not rows.order_by(limit=1).count():
                raise InputError(
                    f"{table.label} names only unknown {key}s: {examples}. Check the ids."
                )
            notes.warn(
                table.section,
                examples,
                f"Unknown {key}: it has no sales, so its row was not used.",
            )
    return rows


def _read_table(table: Table, panel: SalesPanel, notes: Notes) -> Dataset:
    table.check_roles(ROLES)
    is_stock = table.section.endswith("stock")
    ids, required = id_columns(table, panel, by_store=is_stock)
    numbers = {role: table.find(role) for role in NUMBERS}
    days = table.find("order_days")
    if is_stock:
        numbers["on_hand"] = table.need("on_hand")
    elif not (days or any(numbers.values())):
        raise InputError(f"{table.label} has none of the columns {', '.join(_VALUES[2:])}.")
    rows = read_typed(table, notes, ids={**ids, "days": days}, numbers=numbers, required=required)
    # An export may cover many more stores than the sales do, and their rows should cost little.
    rows = keep_known_ids(rows, table, panel, notes)
    if days:
        rows = rows.join(_order_days(rows.distinct("days"), table, panel), ["days"], "left")
    else:
        rows = rows.assign(order_days="cast(null as double)")
    rows = rows.drop("days")
    rows = merge_duplicates(rows, table, ["store", "item"], notes)
    _check_numbers(rows, table, notes)
    return rows.assign(on_hand="case when on_hand < 0 then 0 else on_hand end")


def _order_days(texts: list[str], table: Table, panel: SalesPanel) -> Dataset:
    """Return a small table that maps each text, such as 'Mon, Thu', to its bit mask."""
    if texts and panel.shape.calendar.frequency != "day":
        raise InputError(f"{table.label}: order_days needs sales by day. Use review instead.")
    return table.engine.rows(
        ((text, weekday_bits(text, table.label)) for text in texts),
        "days string, order_days double",
    )


def _check_numbers(rows: Dataset, table: Table, notes: Notes) -> None:
    """Refuse a number that breaks its rule. Negative stock only gets a warning."""
    conditions = {
        **{role: rule.format(role) for role, (rule, _) in RULES.items()},
        "on_hand": "on_hand >= 0",
    }
    violations = rows.aggregate(
        **{role: count_where(f"not ({condition})") for role, condition in conditions.items()}
    )
    for role in filter(violations.get, conditions):
        examples = rows.where(f"not ({conditions[role]})").order_by("item", limit=5).records()
        if role in RULES:
            raise InputError(
                f"{table.label}: item {examples[0]['item']} has {role} {examples[0][role]:g}. It "
                f"must be {RULES[role][1]}."
            )
        notes.warn(
            table.section,
            list_first(row["item"] for row in examples),
            "Negative stock counts as none.",
        )
