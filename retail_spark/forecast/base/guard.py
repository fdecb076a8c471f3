"""The most that a series' history, its plan and its season can support."""

import numpy as np

from retail_spark.arrays import Array, ewma
from retail_spark.series.view import View

# Times its best period, plus a few of its smallest sale; and again, under a promotion or an event.
BEYOND_BEST = 4.0
SLACK = 3.0
RAISED = 5.0


def is_raised(view: View) -> Array:
    """series x period: where a price cut, a driver or an event could lift sales."""
    raised = (view.cut < -0.05) | (view.event >= 0)
    for number, flag in enumerate(view.context.flags):
        if number not in view.context.gates:
            driver = view.drivers[:, number]
            usual = 0 if flag else ewma(driver, view.calendar.weeks(13, least=3))
            raised |= np.abs(driver - usual) > 0.1 * np.abs(usual)
    return np.asarray(raised)


def ceiling(y: Array, raised: Array) -> Array:
    """series x step. A series that has never sold gives nothing to judge by, and has none."""
    best = np.fmax.reduce(y, axis=1)[:, None]
    most = (BEYOND_BEST * best + SLACK * np.minimum(best, 1)) * np.where(raised, RAISED, 1)
    return np.where(best > 0, most, np.inf)
