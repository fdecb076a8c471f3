"""One row of `orders` as two sums in words, for the report and the workbench."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_ADJUSTMENTS = {
    "shelf_life_adjustment": "Cut, because it would probably expire unsold",
    "min_display_adjustment": "Added to keep the minimum display",
    "guard_adjustment": "Held back by the guard, as far beyond past sales",
    "min_order_adjustment": "Added to reach the minimum order",
    "case_pack_adjustment": "Rounded up to whole cases or units",
    "max_stock_adjustment": "Cut to stay within the maximum stock",
}
# How each column enters the stock at arrival. The first that is large enough to bear the error of
# rounding takes it, so the figures that the user gave come last.
_STOCK_SIGNS = {
    "lost_before_arrival": 1,
    "expiring_before_arrival": -1,
    "demand_before_arrival": -1,
    "due_by_arrival": 1,
    "on_hand": 1,
}


@dataclass(frozen=True)
class Line:
    label: str
    # What the line adds, and so negative if it takes away. In a total, the sum so far.
    units: float
    is_total: bool = False


@dataclass(frozen=True)
class OrderSum:
    # The decimals to show. The lines are rounded so that they add up exactly as shown.
    digits: int
    # These end in the stock left when the order arrives, and in the order.
    stock: list[Line]
    order: list[Line]


def order_sum(row: Mapping[str, Any]) -> OrderSum | None:
    """None for a row written by an earlier release, which lacks the columns."""
    if row.get("net_need") is None:
        return None
    digits = 2 if 0 < row["forecast"] < 1 or 0 < row["order"] < 1 else 1
    stock = _rounded_stock(row, digits)
    return OrderSum(
        digits=digits,
        stock=_stock_lines(stock),
        order=[*_need_lines(row, stock, digits), *_adjustment_lines(row, digits)],
    )


def _rounded_stock(row: Mapping[str, Any], digits: int) -> dict[str, float]:
    """The signed terms of the stock at arrival, and that stock, rounded so that they agree."""
    terms = {name: sign * round(row[name], digits) for name, sign in _STOCK_SIGNS.items()}
    total = round(row["stock_at_arrival"], digits)
    error = round(total - sum(terms.values()), digits)
    bearer = next((name for name in terms if abs(terms[name]) > abs(error)), "on_hand")
    terms[bearer] = round(terms[bearer] + error, digits)
    return {**terms, "stock_at_arrival": total}


def _unless_zero(label: str, units: float) -> list[Line]:
    return [Line(label, units)] if units else []


def _stock_lines(stock: Mapping[str, float]) -> list[Line]:
    lost = "Of that demand, sales lost for lack of stock (they use none)"
    return [
        Line("On hand now", stock["on_hand"]),
        Line("On order, and due by then", stock["due_by_arrival"]),
        Line("Forecast demand until then", stock["demand_before_arrival"]),
        *_unless_zero(lost, stock["lost_before_arrival"]),
        *_unless_zero("Expiring unsold before then", stock["expiring_before_arrival"]),
        Line("Stock left when the order arrives", stock["stock_at_arrival"], is_total=True),
    ]


def _need_lines(row: Mapping[str, Any], stock: Mapping[str, float], digits: int) -> list[Line]:
    """From the cycle's demand to the net need. The safety stock takes the error of rounding."""
    reason = "the policy rmse does so" if row["policy"] == "rmse" else "no stock file was given"
    cover = stock["lost_before_arrival"] if row["lead_time_cover"] else 0
    demand = [
        Line("Forecast demand in that time", round(row["cycle_demand"], digits)),
        *_unless_zero(f"Also ordered for the sales lost earlier, as {reason}", cover),
    ]
    supply = [
        Line("Stock left when the order arrives", -stock["stock_at_arrival"]),
        *_unless_zero("On order, and due in that time", -round(row["due_in_cycle"], digits)),
        *_unless_zero("Expiring unsold in that time", round(row["expiring_in_cycle"], digits)),
    ]
    net_need = round(row["net_need"], digits)
    safety_stock = round(net_need - sum(line.units for line in demand + supply), digits)
    label = "Safety stock, in case demand is higher"
    if safety_stock < 0:
        label = "Safety stock (negative, as the target is met with less than the forecast)"
    return [*demand, Line(label, safety_stock), *supply]


def _adjustment_lines(row: Mapping[str, Any], digits: int) -> list[Line]:
    """From the net need to the order. It is the running total that is rounded, so none is lost."""
    exact = row["net_need"]
    net_need = round(exact, digits)
    shown = net_need
    lines = []
    for name, label in {"no_order_adjustment": _reason_for_no_order(row), **_ADJUSTMENTS}.items():
        exact += row[name]
        change = round(round(exact, digits) - shown, digits)
        shown += change
        lines += _unless_zero(label, change)
    if lines:
        lines.insert(0, Line("Needed", net_need, is_total=True))
    return [*lines, Line("Order", round(shown, digits), is_total=True)]


def _reason_for_no_order(row: Mapping[str, Any]) -> str:
    if row["cycle"] == 0:
        return "Nothing is ordered, as this is not an order day"
    if row["cycle_demand"] == 0:
        return "Nothing is ordered, as no sales are forecast in that time"
    return "Stock to spare, which stays on the shelf"
