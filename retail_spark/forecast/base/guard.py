"""The guard's ceiling: the most that a series' history, its plan and its season can support."""

import numpy as np

from retail_spark.arrays import Array, ewma
from retail_spark.forecast import constants
from retail_spark.series.view import View


def could_be_lifted(view: View) -> Array:
    """series x (periods + steps): where a price cut, a driver or an event could lift sales."""
    lifted = (view.cut < constants.PROMOTED_LOG_PRICE) | (view.event >= 0)
    half_life = view.calendar.weeks(constants.USUAL_DRIVER_WEEKS, least=3)
    for number, is_flag in enumerate(view.context.flags):
        if number not in view.context.gates:
            driver = view.drivers[:, number]
            usual = 0 if is_flag else ewma(driver, half_life)
            lifted |= np.abs(driver - usual) > constants.PROMOTED_DRIVER_CHANGE * np.abs(usual)
    return np.asarray(lifted)


def ceiling(history: Array, lifted: Array) -> Array:
    """series x steps, from `history`, series x periods, and `lifted`, series x steps.

    A series that has never sold gives nothing to judge by, so its ceiling is infinite.
    """
    best = np.fmax.reduce(history, axis=1)[:, None]
    usual = constants.CEILING_TIMES_BEST * best + constants.CEILING_SLACK_UNITS * np.minimum(
        best, 1
    )
    most = usual * np.where(lifted, constants.CEILING_PROMOTED_FACTOR, 1)
    return np.where(best > 0, most, np.inf)
