"""State an order as a sum that a person can check. This explains an order, and never changes it.

The rule works on simulated paths of demand. Here the stock is played forward once, with demand
exactly as forecast, and whatever the policy asks for beyond that is its safety stock.
"""

import numpy as np

from retail_spark.arrays import Array, sum_in_order
from retail_spark.inventory.rule import Decision, Review, Rule
from retail_spark.inventory.stock import Stock
from retail_spark.inventory.terms import Terms, is_needed, round_up_to_cases

# Differences of running totals leave noise, which should not be published as a quantity.
_NOISE = 1e-9


def break_down(
    decision: Decision, *, rule: Rule, review: Review, stock: Stock, on_hand: Array
) -> dict[str, Array]:
    """The columns of the table `orders` that add up to the order, with one value per series.

    `stock` must not yet include the order. `on_hand` is each series' opening stock.
    """
    terms = stock.terms
    rows = np.arange(len(on_hand))
    steps = np.arange(review.forecast.shape[1])
    arrival = terms.lead_time
    cycle_end = arrival + np.maximum(review.cycle, 1)
    arrived, expired = stock.ahead(review.period, len(steps))
    if rule.policy == "rmse":
        # This policy takes no account of shelf life.
        expired = np.zeros_like(expired)
        usable_until = cycle_end
    else:
        fresh_from = 0 if rule.arrives_at_once(review) else arrival
        usable_until = np.minimum(cycle_end, fresh_from + terms.shelf_life)

    lost, wasted = _play_forecast(review.forecast, arrived, expired)
    is_waiting = steps < arrival[:, None]
    demand_before_arrival = review.total(0, arrival)
    due_by_arrival = arrived[rows, arrival] - on_hand
    lost_before_arrival = sum_in_order(lost * is_waiting, axis=1)
    expiring_before_arrival = sum_in_order(wasted * is_waiting, axis=1)
    sold_before_arrival = demand_before_arrival - lost_before_arrival
    stock_at_arrival = on_hand + due_by_arrival - sold_before_arrival - expiring_before_arrival

    cycle_demand = review.total(arrival, cycle_end)
    lead_time_cover = lost_before_arrival * rule.covers_lead_time(review)
    due_in_cycle = arrived[rows, cycle_end - 1] - arrived[rows, arrival]
    # Stock that expires at the end of the last period has already served the cycle.
    is_too_early = ~is_waiting & (steps < usable_until[:, None] - 1)
    expiring_in_cycle = sum_in_order(wasted * is_too_early, axis=1)
    need_at_forecast = (
        cycle_demand + lead_time_cover - stock_at_arrival - due_in_cycle + expiring_in_cycle
    )
    # The policy leaves out demand that comes after the order itself has expired. That demand is
    # put back here, so that it shows as a cut for shelf life and not as negative safety stock.
    net_need = decision.for_service + review.total(usable_until, cycle_end)
    # A cycle with no demand needs no safety stock, whatever the paths say of the time before it.
    net_need = np.where(cycle_demand > 0, net_need, need_at_forecast)

    columns = {
        "demand_before_arrival": demand_before_arrival,
        "due_by_arrival": due_by_arrival,
        "lost_before_arrival": lost_before_arrival,
        "expiring_before_arrival": expiring_before_arrival,
        "stock_at_arrival": stock_at_arrival,
        "cycle_demand": cycle_demand,
        "lead_time_cover": lead_time_cover,
        "due_in_cycle": due_in_cycle,
        "expiring_in_cycle": expiring_in_cycle,
        "target_safety_stock": net_need - need_at_forecast,
        "net_need": net_need,
        **_adjustments(net_need, decision, terms),
    }
    cleaned = {
        name: np.where(np.abs(units) < _NOISE, 0.0, units) for name, units in columns.items()
    }
    return {"cycle": review.cycle, **cleaned}


def _play_forecast(forecast: Array, arrived: Array, expired: Array) -> tuple[Array, Array]:
    """The units lost, and the units thrown away, if demand is as forecast and nothing is ordered.

    All arrays are series x step. `arrived` and `expired` are from `Stock.ahead`.
    """
    lost = np.zeros(forecast.shape)
    wasted = np.zeros(forecast.shape)
    gone = np.zeros(len(forecast))
    for step, demand in enumerate(forecast.T):
        sold = np.minimum(demand, arrived[:, step] - gone)
        lost[:, step] = demand - sold
        gone += sold
        wasted[:, step] = np.maximum(expired[:, step] - gone, 0)
        gone += wasted[:, step]
    return lost, wasted


def _adjustments(net_need: Array, decision: Decision, terms: Terms) -> dict[str, Array]:
    """The signed changes, one per series each, that lead from `net_need` to the order."""

    def orderable(units: Array) -> Array:
        """Each series' `units`, or 0 where no order would be placed for them."""
        return np.where(decision.can_order & is_needed(units), units, 0.0)

    after_guard = orderable(decision.after_guard)
    after_minimum = np.where(after_guard > 0, np.maximum(after_guard, terms.min_order), 0.0)
    quantity_after = {
        "no_order_adjustment": orderable(net_need),
        "shelf_life_adjustment": orderable(decision.after_shelf_life),
        "min_display_adjustment": orderable(decision.after_display),
        "guard_adjustment": after_guard,
        "min_order_adjustment": after_minimum,
        "case_pack_adjustment": round_up_to_cases(after_minimum, terms),
        "max_stock_adjustment": decision.order,
    }
    changes = np.diff([net_need, *quantity_after.values()], axis=0)
    return dict(zip(quantity_after, changes, strict=True))
