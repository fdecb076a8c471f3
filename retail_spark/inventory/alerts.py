"""Exceptions of today's stock: it will run out, there is far too much, or it is not selling."""

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, fill_nan
from retail_spark.inventory.simulate import Replay
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.life import OUT_OF_SEASON

ALERTS = "store string, item string, kind string, units double, value double, message string"
# Stock is in excess beyond this many weeks of sales, and beyond twice what the rule aims at.
EXCESS_WEEKS = 8
# Stock is not selling once its usual rate would have sold this many of its smallest sale.
UNSOLD = 7


def stock_alerts(
    rows: pd.DataFrame, plan: Replay, level: Array, calendar: Calendar
) -> pd.DataFrame:
    """`plan` plays the forecast forward. A series with no stock row has no alert."""
    on_hand = rows["on_hand"].to_numpy(dtype=float)
    terms = plan.stock.terms
    waiting = np.arange(len(plan.demand))[:, None] < terms.lead_time
    lost, asked = ((each * waiting).sum(0) for each in (plan.lost, plan.demand))
    in_season = (rows["state"] != OUT_OF_SEASON).to_numpy()
    missed = (rows["pace"] * rows["idle"]).to_numpy()
    idle = (on_hand > 0) & in_season & (missed >= UNSOLD) & (rows["idle"] >= calendar.weeks(0.4))
    enough = np.maximum(plan.demand.mean(0) * calendar.weeks(EXCESS_WEEKS), 2 * level)
    spare = on_hand - enough - np.maximum(terms.min_order, terms.case_pack)
    kinds = {
        "likely_stockout": (
            (on_hand >= 0) & (lost >= np.maximum(0.1 * asked, 0.5)),
            lost,
            "Stock is likely to run out before an order placed now can arrive.",
        ),
        "stock_not_selling": (
            idle,
            on_hand,
            "Stock is on the books, but it has not sold for unusually long. Check the shelf.",
        ),
        "excess_stock": (
            (spare > 0) & in_season & ~idle,
            on_hand - enough,
            f"More is on hand than {EXCESS_WEEKS} weeks will sell. Units are the excess.",
        ),
    }
    price = fill_nan(rows["price"].to_numpy(dtype=float), 1.0)
    return pd.concat(
        rows[["store", "item"]].assign(kind=kind, units=units, value=units * price, message=text)[
            own
        ]
        for kind, (own, units, text) in kinds.items()
    )
