"""The two rules that size an order: `quantile`, and the thesis's `rmse`."""

import numpy as np
from scipy import special

from retail_spark.arrays import Array, fill_nan
from retail_spark.inventory.need import Need, at_score, at_shortage
from retail_spark.inventory.terms import Terms

_Z = np.linspace(6, -6, 1201)
# Expected shortage of a standard normal demand at each stock level in _Z; it rises along the array.
_NORMAL_LOSS = np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi) - _Z * special.ndtr(-_Z)


def asked_score(terms: Terms, target: str, cycle: Array | int) -> Array:
    """The service that each series asks for, as a normal score. Under `cost` it is the
    newsvendor's: a unit too many is held for one cycle."""
    if target != "cost":
        return np.asarray(special.ndtri(terms.service))
    held = terms.holding_cost * np.maximum(cycle, 1)
    return np.asarray(special.ndtri(terms.shortage_cost / (terms.shortage_cost + held)))


def quantile_need(need: Need, terms: Terms, score: Array, fill: bool) -> Array:
    """A quantile of what the order's cycle needs; or, if `fill`, what serves that share of it."""
    wanted = (
        at_shortage(need.cycle, special.ndtr(-score) * need.demand)
        if fill
        else at_score(need.cycle, score)
    )
    if need.life is not None:
        # A unit is worth having only while its chance of a sale outweighs that of the bin. With no
        # costs to go by, a unit wasted is as bad as a unit lost.
        worth = fill_nan(terms.shortage_cost / (terms.shortage_cost + terms.waste_cost), 0.5)
        wanted = np.minimum(wanted, at_score(need.life, special.ndtri(np.minimum(worth, 0.9999))))
    # Orders are rounded up, which would otherwise add half a unit to every one.
    return np.where(terms.case_pack >= 1, np.round(wanted), wanted)


def safety_stock(rmse: Array | float, z: Array | float, periods: Array | int) -> Array:
    """The thesis's equation 1, which takes errors to be normal and independent."""
    return np.asarray(z * rmse * np.sqrt(periods))


def rmse_level(
    total: Array, rmse: Array, periods: Array | int, score: Array, shortage: Array | None = None
) -> Array:
    """The level to order up to, for this score or else for this expected shortage. A series with
    no past errors is taken to be Poisson."""
    rmse = fill_nan(rmse, np.sqrt(total / np.maximum(periods, 1)))
    if shortage is not None:
        score = np.interp(
            shortage / np.maximum(safety_stock(rmse, 1.0, periods), 1e-12), _NORMAL_LOSS, _Z
        )
    return np.where(total > 0, np.maximum(total + safety_stock(rmse, score, periods), 0), 0.0)
