"""Parse a column's distinct dates together, so that a clear one settles the ambiguous ones."""

import datetime
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from retail_spark.errors import InputError
from retail_spark.options.inputs import TableOptions
from retail_spark.panel.calendar import to_day
from retail_spark.panel.fiscal import of_pattern

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/.\- ] ?(\d\d?)[/.\- ] ?(\d{4}|\d\d)")
_PERIOD_NUMBER = re.compile(r"(?:w|wk|week|d)?[ _]?(\d{1,4})(?:\.0+)?", re.IGNORECASE)
_JAVA_TO_STRPTIME = {
    "yyyy": "%Y",
    "yy": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MM": "%m",
    "M": "%m",
    "dd": "%d",
}
_STEPS = {"day": {"days": 1}, "month": {"months": 1}, "quarter": {"months": 3}}


@dataclass(frozen=True)
class Dates:
    # Days since 1970, for each text that is a date.
    days: dict[str, int]
    # The names of the formats that were met, which the job `check` prints.
    forms: list[str]


class _Rule(NamedTuple):
    """A date format. `build` makes the date from the groups that `pattern` captures."""

    name: str
    pattern: str
    build: Callable[..., datetime.date]


def parse_dates(
    texts: Collection[str], options: TableOptions, where: str, section: str, frequency: str = ""
) -> Dates:
    """Parse each text by the first rule that gives a valid date. Those that fit none are left out.

    `where` and `section` name the column and its config section in messages. `frequency` is the
    length of a period, in case the texts are period numbers.
    """
    rules = _rules(texts, options, where=where, section=section, frequency=frequency)
    days = {}
    forms = set()
    for text in texts:
        for rule in rules:
            if match := re.fullmatch(rule.pattern, text, re.IGNORECASE):
                try:
                    days[text] = to_day(rule.build(*match.groups()))
                except (ValueError, OverflowError):
                    continue
                forms.add(rule.name)
                break
    return Dates(days, sorted(forms))


def _rules(
    texts: Collection[str], options: TableOptions, *, where: str, section: str, frequency: str
) -> list[_Rule]:
    """Choose the formats to try, in order, from the config and from the column as a whole."""

    def iso_week(year: str, number: str, day: str | None = None) -> datetime.date:
        weekday = options.start_date.isoweekday() if options.start_date else 1
        return datetime.date.fromisocalendar(int(year), int(number), int(day or weekday))

    iso = _Rule("year-month-day", r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", _date)
    if options.date_format:
        pattern = strptime_pattern(options.date_format)

        def as_configured(text: str) -> datetime.date:
            return datetime.datetime.strptime(text, pattern).date()

        return [_Rule(options.date_format, "(.+)", as_configured), iso]

    period_numbers = sum(1 for text in texts if _PERIOD_NUMBER.fullmatch(text))
    if 2 * period_numbers > len(texts):
        if options.start_date is None:
            raise InputError(
                f"{where} holds period numbers such as '{min(texts)}', not dates. "
                f"Set {section}.start_date to the date of period 1."
            )
        return [_period_number_rule(texts, options, options.start_date, frequency)]

    if _day_comes_first(texts, where, section):
        day_and_month = _Rule("day/month/year", _DAY_AND_MONTH.pattern, _from_day_month_year)
    else:
        day_and_month = _Rule("month/day/year", _DAY_AND_MONTH.pattern, _from_month_day_year)
    # 200904 could be April or week 4. Any number above 12 shows that the column counts weeks.
    if any(re.fullmatch(r"\d{4}-?(1[3-9]|[2-5]\d)", text) for text in texts):
        year_and_number = _Rule("ISO week", r"(\d{4})-?(\d\d)", iso_week)
    else:
        year_and_number = _Rule("year-month", r"(\d{4})[-/m]?(\d\d?)(?<!^\d{5})", _date)
    return [
        iso,
        day_and_month,
        _Rule("yyyymmdd", r"(\d{4})(\d\d)(\d\d)(?:\.0+)?", _date),
        _Rule("ISO week", r"(\d{4})[- ]?W(\d\d?)(?:-(\d))?", iso_week),
        year_and_number,
        _Rule("month/year", r"(\d\d?)[-/.](\d{4})", lambda month, year: _date(year, month)),
        _Rule("quarter", r"(\d{4})[- ]?Q([1-4])", _quarter_start),
        _Rule(
            "quarter", r"Q([1-4])[- ]?(\d{4})", lambda number, year: _quarter_start(year, number)
        ),
        _Rule("spreadsheet serial", r"([2-7]\d{4})(?:\.\d+)?", _from_serial),
        _Rule("month name and year", r"([a-z]{3,9})\.?[- ](\d\d)", _short_month),
        _Rule("month name", r"((?=.*[a-z]{3})(?=.*\d{4}|.*\d\D+\d\d).+)", _parse_month_name),
    ]


def _date(year: str, month: str | int, day: str | int = 1) -> datetime.date:
    return datetime.date(_full_year(year), int(month), int(day))


def _from_day_month_year(day: str, month: str, year: str) -> datetime.date:
    return _date(year, month, day)


def _from_month_day_year(month: str, day: str, year: str) -> datetime.date:
    return _date(year, month, day)


def _quarter_start(year: str, quarter: str) -> datetime.date:
    return _date(year, month=3 * int(quarter) - 2)


def _full_year(year: str) -> int:
    return int(year) if len(year) > 2 else datetime.datetime.strptime(year, "%y").year


def _from_serial(days: str) -> datetime.date:
    return _EXCEL_EPOCH + datetime.timedelta(int(days))


def _short_month(month: str, year: str) -> datetime.date:
    return _parse_month_name(f"{month} {_full_year(year)}")


def _parse_month_name(text: str) -> datetime.date:
    parsed = parser.parse(text, dayfirst=True, default=datetime.datetime(2000, 1, 1))
    return datetime.date(parsed.year, parsed.month, parsed.day)


def strptime_pattern(given: str) -> str:
    """Convert a date format to Python's. Both %d/%m/%Y and Spark's dd/MM/yyyy are accepted.

    Any time of day is dropped from the format, as it has been from the cells.
    """
    given = re.sub(r"('T'|T|\s+)(%H|%I|HH?|hh?).*", "", given)
    if "%" in given:
        return given
    spelled = given.replace("Y", "y").replace("D", "d").replace("m", "M")
    return re.sub("y+|M+|d+", lambda run: _JAVA_TO_STRPTIME.get(run[0], "%d"), spelled)


def _period_number_rule(
    texts: Collection[str], options: TableOptions, start_date: datetime.date, frequency: str
) -> _Rule:
    """Count periods from `start_date`, which is period 1. They are weeks unless told otherwise."""
    # The M5 data set numbers its days d_1, d_2 and so on.
    by_day = all(text.lower().startswith("d") for text in texts)
    start = pd.Timestamp(start_date)
    step = _STEPS["day"] if by_day else _STEPS.get(frequency, {"days": 7})
    fiscal_weeks = getattr(options, "fiscal_weeks", None)
    fiscal = None
    if frequency == "fiscal" and fiscal_weeks:
        fiscal = of_pattern(fiscal_weeks, start_date, np.array([to_day(start.date())]))

    def build(number: str) -> datetime.date:
        periods = int(number) - 1
        if fiscal:
            return fiscal.date(periods)
        moved = start + pd.DateOffset(**{unit: size * periods for unit, size in step.items()})
        return datetime.date(moved.year, moved.month, moved.day)

    return _Rule("period number", _PERIOD_NUMBER.pattern, build)


def _day_comes_first(texts: Collection[str], where: str, section: str) -> bool:
    """Decide the order from dates with a number above 12. It is never guessed."""
    day_first = []
    month_first = []
    either = []
    for text in sorted(texts):
        match = _DAY_AND_MONTH.fullmatch(text)
        if not match:
            continue
        first = int(match[1])
        second = int(match[2])
        if second <= 12 < first <= 31:
            day_first.append(text)
        elif first <= 12 < second <= 31:
            month_first.append(text)
        elif max(first, second) <= 12 and first != second:
            either.append(text)
    remedy = f"Set {section}.date_format to dd/MM/yyyy or MM/dd/yyyy, written as in the file."
    if day_first and month_first:
        raise InputError(
            f"{where} has both '{day_first[0]}' and '{month_first[0]}', which order day and month "
            f"differently. {remedy}"
        )
    if either and not day_first and not month_first:
        raise InputError(f"{where}: day and month cannot be told apart in '{either[0]}'. {remedy}")
    return bool(day_first)
