"""Prophet: trend, seasons and public holidays, from a series' own history."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.panel.events import holiday_days
from retail_spark.series.view import View

YEARLY_HARMONICS = {"day": 10, "week": 6, "month": 3, "quarter": 1}


class Prophet(PerSeries):
    """Prophet has no state to update, so between refits it only looks further ahead."""

    slow = True

    def fit_one(self, view: View) -> Any:
        for name in ("cmdstanpy", "prophet", "prophet.plot"):
            logging.getLogger(name).disabled = True
        import prophet

        calendar = view.calendar
        seen = np.flatnonzero(~np.isnan(view.y[0]))
        two_years = seen[-1] - seen[0] + 1 >= 2 * calendar.year
        model = prophet.Prophet(
            yearly_seasonality=YEARLY_HARMONICS[calendar.frequency] if two_years else False,
            weekly_seasonality=calendar.frequency == "day",
            daily_seasonality=False,
            holidays=self._holidays(view),
            uncertainty_samples=0,
        )
        history = pd.DataFrame({"ds": _dates(view, seen), "y": view.y[0, seen]})
        return model.fit(history, seed=self.settings.seed)

    def predict_one(self, state: Any, view: View) -> Array:
        future = pd.DataFrame({"ds": _dates(view, view.past + np.arange(view.horizon))})
        return np.asarray(state.predict(future)["yhat"])

    def _holidays(self, view: View) -> pd.DataFrame | None:
        """Each holiday on the date of its period, or weekly data would seldom meet one."""
        calendar = view.calendar
        if not self.settings.holidays or calendar.frequency not in ("day", "week"):
            return None
        last = int(calendar.days(2 * view.past + view.horizon))
        days = holiday_days(self.settings.holidays, calendar.first, last)
        dates = _dates(view, calendar.periods(list(days)))
        return pd.DataFrame({"holiday": list(days.values()), "ds": dates})


def _dates(view: View, periods: Array) -> Any:
    return pd.to_datetime(view.calendar.days(periods), unit="D")
