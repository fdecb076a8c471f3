import datetime

import numpy as np
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.options.inputs import SalesOptions
from retail_spark.panel.calendar import to_date, to_day
from retail_spark.panel.frequency import PARTIAL, STRAY, infer_calendar


def timeline(start, periods, freq, extra=(), **options):
    dates = [*pd.date_range(start, periods=periods, freq=freq), *map(pd.Period, extra)]
    days = [to_day(to_date(0).replace(d.year, d.month, d.day)) for d in dates]
    return infer_calendar(dict.fromkeys(days, 10), "sales", SalesOptions(**options))


@pytest.mark.parametrize(
    ("start", "freq", "frequency", "following"),
    [
        ("2024-02-20", "D", "day", "2024-03-01"),
        ("2020-11-18", "W-WED", "week", "2021-01-27"),
        ("2023-04-01", "MS", "month", "2024-02-01"),
        ("2023-04-30", "ME", "month", "2024-02-29"),
        ("2020-01-01", "QS", "quarter", "2022-07-01"),
    ],
)
def test_the_frequency_is_found_and_future_dates_keep_their_place(
    start, freq, frequency, following
):
    calendar = timeline(start, 10, freq).calendar
    assert calendar.frequency == frequency
    assert calendar.length == 10
    assert str(calendar.date(10)) == following


@pytest.mark.parametrize("stray", ["1900-01-01", "9999-12-31", "2031-05-05"])
def test_a_stray_date_is_set_aside_and_builds_no_long_calendar(stray):
    found = timeline("2024-01-06", 10, "7D", [stray])
    assert found.calendar.length == 10
    assert list(found.left_out.values()) == [STRAY]


def test_days_summed_to_weeks_or_months_lose_only_the_partial_ones():
    weeks = timeline("2024-01-03", 30, "D", frequency="week")
    assert str(weeks.calendar.date(0)) == "2024-01-14"
    assert weeks.calendar.length == 3
    assert len(weeks.left_out) == 9
    assert timeline("2024-01-01", 70, "D", frequency="month").calendar.length == 2


def test_a_last_week_that_ends_early_is_not_a_slump():
    found = timeline("2024-01-06", 10, "7D", ["2024-03-12"])
    assert found.calendar.length == 10
    assert list(found.left_out.values()) == [PARTIAL]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((20, "14D"), {}, "14 days apart"),
        ((20, "7D"), {"frequency": "day"}, "cannot be divided"),
        ((11_000, "D"), {}, "coarser sales.frequency"),
    ],
)
def test_a_calendar_that_cannot_work_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        timeline("1990-01-06", *arguments, **options)


NRF_WEEKS = [4, 5, 4] * 4


def fiscal_starts(years, long=(0, 6)):
    """The US retail calendar from January 2017, whose first year and 2023 have 53 weeks."""
    weeks = []
    for year in range(years):
        weeks += NRF_WEEKS
        if year in long:
            weeks[-1] += 1
    return to_day(datetime.date(2017, 1, 29)) + 7 * np.r_[0, np.cumsum(weeks)], np.array(weeks)


@pytest.mark.parametrize("by_end", [False, True])
def test_fiscal_periods_go_on_in_their_pattern_with_the_next_53_week_year(by_end):
    starts, weeks = fiscal_starts(9)
    days = starts[1:] - 1 if by_end else starts[:-1]
    seen = dict(zip(days[:40].tolist(), 100 * weeks[:40], strict=True))
    calendar = infer_calendar(dict.fromkeys(seen, 1), "sales", None, seen).calendar
    assert calendar.days(range(len(days))).tolist() == days.tolist()
    assert calendar.lengths(range(len(days))).tolist() == (7 * weeks).tolist()


def test_thirteen_periods_of_four_weeks_are_a_year():
    assert timeline("2022-01-29", 30, "28D").calendar.year == 13


def test_days_are_summed_to_fiscal_periods_from_any_years_start():
    options = {"frequency": "fiscal", "fiscal_weeks": [4, 5, 4], "start_date": "2019-02-03"}
    calendar = timeline("2017-01-29", 1000, "D", **options).calendar
    starts = fiscal_starts(9)[0]
    assert calendar.days(range(len(starts))).tolist() == starts.tolist()
    with pytest.raises(InputError, match=r"sales\.start_date"):
        timeline("2017-01-29", 100, "D", frequency="fiscal")
