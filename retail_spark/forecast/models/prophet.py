"""Prophet: trend, seasons, holidays and events, from a series' own history."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from retail_spark.arrays import Array
from retail_spark.forecast.models.constants import PROPHET_DAYS_BEFORE, PROPHET_YEARLY_HARMONICS
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.series.view import View


class Prophet(PerSeries):
    """Prophet has no state to update, so between refits it only looks further ahead."""

    slow = True

    def fit_one(self, view: View) -> Any:
        for name in ("cmdstanpy", "prophet", "prophet.plot"):
            logging.getLogger(name).disabled = True
        import prophet

        calendar = view.calendar
        known = np.flatnonzero(~np.isnan(view.y[0]))
        two_years = known[-1] - known[0] + 1 >= 2 * calendar.year
        harmonics = PROPHET_YEARLY_HARMONICS[calendar.frequency]
        model = prophet.Prophet(
            yearly_seasonality=harmonics if two_years else False,
            weekly_seasonality=calendar.frequency == "day",
            daily_seasonality=False,
            holidays=self._holidays(view),
            uncertainty_samples=0,
        )
        history = pd.DataFrame({"ds": _dates(view, known), "y": view.y[0, known]})
        return model.fit(history, seed=self.settings.seed)

    def predict_one(self, state: Any, view: View) -> Array:
        future = pd.DataFrame({"ds": _dates(view, view.past + np.arange(view.horizon))})
        return np.asarray(state.predict(future)["yhat"])

    def _holidays(self, view: View) -> pd.DataFrame | None:
        """The public holidays, and the user's events for this series. Each is moved to the dates of
        its periods, or weekly data would seldom meet one."""
        calendar = view.calendar
        frames = []
        for event in view.context.events:
            if event.ignore or not event.covers(view.store, view.item)[0]:
                continue
            first, last = calendar.periods([event.first, event.last])
            dates = _dates(view, np.arange(first, last + 1))
            # Prophet refuses some names, such as "trend", that a user's event could have.
            frames.append(pd.DataFrame({"holiday": f"event {event.name}", "ds": dates}))
        if not frames:
            return None
        days_before = PROPHET_DAYS_BEFORE if calendar.frequency == "day" else 0
        return pd.concat(frames).assign(lower_window=-days_before, upper_window=0)


def _dates(view: View, periods: Array) -> Any:
    """The date of each of these periods, as pandas timestamps."""
    return pd.to_datetime(view.calendar.days(periods), unit="D")
