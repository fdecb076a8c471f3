"""The formulas of the two policies that size an order: `quantile`, and the thesis's `rmse`.

A service level is handled as its z-score, the standard normal quantile: 1.645 for 95%.
"""

import numpy as np
from scipy import special

from retail_spark.arrays import Array, fill_nan
from retail_spark.inventory.constants import DEFAULT_WASTE_RATIO, MAX_WASTE_RATIO
from retail_spark.inventory.shortfall import Shortfalls, order_for_shortage, quantile_at_z
from retail_spark.inventory.terms import Terms

# The standard normal loss function: the expected shortage at each stock level in _Z. The levels
# fall along the array so that the loss rises, as `np.interp` needs in order to invert it.
_Z = np.linspace(6, -6, 1201)
_NORMAL_LOSS = np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi) - _Z * special.ndtr(-_Z)


def service_z(terms: Terms, target: str, cycle: Array | int) -> Array:
    """The z-score of each series' service level. `cycle` is one length, or one per series.

    Under `cost` the level is the newsvendor's critical ratio, where a unit too many costs one
    cycle of holding.
    """
    if target != "cost":
        return np.asarray(special.ndtri(terms.service))
    overage_cost = terms.holding_cost * np.maximum(cycle, 1)
    return np.asarray(special.ndtri(terms.shortage_cost / (terms.shortage_cost + overage_cost)))


def quantile_order(shortfalls: Shortfalls, terms: Terms, z: Array, target: str) -> Array:
    """For each series, the units that meet its service level `z`; negative if stock is to spare.

    That is a quantile of the cycle's shortfalls or, under `fill_rate`, the order that serves that
    share of the cycle's demand.
    """
    if target == "fill_rate":
        allowed = special.ndtr(-z) * shortfalls.cycle_demand
        return _nearest_unit(order_for_shortage(shortfalls.in_cycle, allowed), terms)
    return _nearest_unit(quantile_at_z(shortfalls.in_cycle, z), terms)


def limit_to_shelf_life(units: Array, shortfalls: Shortfalls, terms: Terms) -> Array:
    """Each series' `units`, cut to where a further unit's risk of waste outweighs its sale."""
    if shortfalls.in_shelf_life is None:
        return units
    ratio = terms.shortage_cost / (terms.shortage_cost + terms.waste_cost)
    ratio = np.minimum(fill_nan(ratio, DEFAULT_WASTE_RATIO), MAX_WASTE_RATIO)
    limit = quantile_at_z(shortfalls.in_shelf_life, special.ndtri(ratio))
    return np.minimum(units, _nearest_unit(limit, terms))


def _nearest_unit(units: Array, terms: Terms) -> Array:
    """Round each series' `units`, if it is counted in whole units.

    Orders are later rounded up to cases, which would otherwise add half a unit to the average one.
    """
    return np.where(terms.case_pack >= 1, np.round(units), units)


def safety_stock(rmse: Array | float, z: Array | float, periods: Array | int) -> Array:
    """The thesis's equation 1, which takes errors to be normal and independent.

    Each argument is a number, or has one value per series.
    """
    return np.asarray(z * rmse * np.sqrt(periods))


def rmse_order_up_to(
    forecast: Array, *, rmse: Array, periods: Array | int, z: Array, shortage: Array | None = None
) -> Array:
    """The order-up-to level of the policy `rmse`. Each array has one value per series.

    `forecast` is the total over `periods`. An allowed `shortage`, in units, takes the place of `z`.
    A series with no past errors, whose `rmse` is NaN, is taken to be Poisson.
    """
    rmse = fill_nan(rmse, np.sqrt(forecast / np.maximum(periods, 1)))
    if shortage is not None:
        deviation = np.maximum(safety_stock(rmse, z=1.0, periods=periods), 1e-12)
        z = np.interp(shortage / deviation, _NORMAL_LOSS, _Z)
    level = np.maximum(forecast + safety_stock(rmse, z, periods), 0)
    return np.where(forecast > 0, level, 0.0)
