"""Exceptions about today's stock: it will run out, there is far too much, or it is not selling."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan, sum_in_order
from retail_spark.inventory import constants
from retail_spark.inventory.planner import Plan
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.life import OUT_OF_SEASON


def stock_alerts(rows: pd.DataFrame, plan: Plan, calendar: Calendar) -> pd.DataFrame:
    """Rows of ALERTS, for `rows` of ORDER_INPUTS.

    A series that the stock file lacks has NaN on hand, which fails every test, so it has no alert.
    """
    projection = plan.projection
    terms = projection.stock.terms
    on_hand = rows["on_hand"].to_numpy(dtype=float)
    price = fill_nan(rows["price"].to_numpy(dtype=float), 1.0)
    in_season = (rows["state"] != OUT_OF_SEASON).to_numpy()

    is_waiting = np.arange(len(projection.demand))[:, None] < terms.lead_time
    lost = sum_in_order(projection.lost * is_waiting, axis=0)
    demand = sum_in_order(projection.demand * is_waiting, axis=0)
    least_loss = np.maximum(constants.STOCKOUT_SHARE * demand, constants.STOCKOUT_UNITS)
    will_run_out = (on_hand >= 0) & (lost >= least_loss)

    periods_unsold = rows["periods_since_sale"].to_numpy()
    is_not_selling = (
        (on_hand > 0)
        & in_season
        & (rows["usual_rate"].to_numpy() * periods_unsold >= constants.UNSOLD_UNITS)
        & (periods_unsold >= calendar.weeks(constants.UNSOLD_WEEKS))
    )

    mean_demand = sum_in_order(projection.demand, axis=0) / len(projection.demand)
    ample = np.maximum(
        mean_demand * calendar.weeks(constants.EXCESS_WEEKS),
        constants.EXCESS_LEVELS * plan.decision.order_up_to,
    )
    excess = on_hand - ample
    # An excess of up to one smallest order could not have been avoided.
    is_avoidable = excess - np.maximum(terms.min_order, terms.case_pack) > 0

    def alert(kind: str, where: Array, units: Array, message: str) -> pd.DataFrame:
        """`where` and `units` have one value per series."""
        series = rows[["store", "item"]]
        return series.assign(kind=kind, units=units, value=units * price, message=message)[where]

    alerts = [
        alert(
            "likely_stockout",
            where=will_run_out,
            units=lost,
            message="Stock is likely to run out before an order placed now can arrive.",
        ),
        alert(
            "stock_not_selling",
            where=is_not_selling,
            units=on_hand,
            message="Stock is on the books, but it has not sold for unusually long. "
            "Check the shelf.",
        ),
        alert(
            "excess_stock",
            where=is_avoidable & in_season & ~is_not_selling,
            units=excess,
            message=f"More is on hand than {constants.EXCESS_WEEKS} weeks will sell. "
            "Units are the excess.",
        ),
    ]
    return pd.concat(alerts)
