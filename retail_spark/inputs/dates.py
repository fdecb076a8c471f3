"""Read a column's distinct date values together, so that one settles another's ambiguity."""

import datetime
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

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
_JAVA = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "dd": "%d"}
_STEPS = {"day": {"days": 1}, "month": {"months": 1}, "quarter": {"months": 3}}


@dataclass(frozen=True)
class Dates:
    # Days since 1970 for each value that is a date.
    days: dict[str, int]
    forms: list[str]


def parse_dates(
    stamps: Collection[str], options: TableOptions, where: str, section: str, frequency: str = ""
) -> Dates:
    rules = _rules(stamps, options, where, section, frequency)
    days = {}
    forms = set()
    for stamp in stamps:
        for form, pattern, build in rules:
            if match := re.fullmatch(pattern, stamp, re.IGNORECASE):
                try:
                    days[stamp] = to_day(build(*match.groups()))
                except (ValueError, OverflowError):
                    continue
                forms.add(form)
                break
    return Dates(days, sorted(forms))


_Rule = tuple[str, str, Callable[..., datetime.date]]


def _rules(
    stamps: Collection[str], options: TableOptions, where: str, section: str, frequency: str
) -> list[_Rule]:
    def date(year: str, month: str | int, day: str | int = 1) -> datetime.date:
        return datetime.date(_full_year(year), int(month), int(day))

    def week(year: str, number: str, day: str | None = None) -> datetime.date:
        weekday = options.start_date.isoweekday() if options.start_date else 1
        return datetime.date.fromisocalendar(int(year), int(number), int(day or weekday))

    iso: _Rule = ("year-month-day", r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", date)
    if options.date_format:
        pattern = strptime_pattern(options.date_format)
        stated: _Rule = (
            options.date_format,
            "(.+)",
            lambda text: datetime.datetime.strptime(text, pattern).date(),
        )
        return [stated, iso]
    if 2 * sum(1 for stamp in stamps if _PERIOD_NUMBER.fullmatch(stamp)) > len(stamps):
        return [_numbered(stamps, options, where, section, frequency)]
    day_first = _day_comes_first(stamps, where, section)
    weeks = any(re.fullmatch(r"\d{4}-?(1[3-9]|[2-5]\d)", stamp) for stamp in stamps)
    return [
        iso,
        ("day/month/year", _DAY_AND_MONTH.pattern, lambda d, m, y: date(y, m, d))
        if day_first
        else ("month/day/year", _DAY_AND_MONTH.pattern, lambda m, d, y: date(y, m, d)),
        ("yyyymmdd", r"(\d{4})(\d\d)(\d\d)(?:\.0+)?", date),
        ("ISO week", r"(\d{4})[- ]?W(\d\d?)(?:-(\d))?", week),
        ("ISO week", r"(\d{4})-?(\d\d)", week)
        if weeks
        else ("year-month", r"(\d{4})[-/m]?(\d\d?)(?<!^\d{5})", date),
        ("month/year", r"(\d\d?)[-/.](\d{4})", lambda m, y: date(y, m)),
        ("quarter", r"(\d{4})[- ]?Q([1-4])", lambda y, q: date(y, 3 * int(q) - 2)),
        ("quarter", r"Q([1-4])[- ]?(\d{4})", lambda q, y: date(y, 3 * int(q) - 2)),
        ("spreadsheet serial", r"([2-7]\d{4})(?:\.\d+)?", _serial),
        ("month name and year", r"([a-z]{3,9})\.?[- ](\d\d)", _short_month),
        ("month name", r"((?=.*[a-z]{3})(?=.*\d{4}|.*\d\D+\d\d).+)", _worded),
    ]


def _full_year(year: str) -> int:
    return int(year) if len(year) > 2 else datetime.datetime.strptime(year, "%y").year


def _serial(days: str) -> datetime.date:
    return _EXCEL_EPOCH + datetime.timedelta(int(days))


def _short_month(month: str, year: str) -> datetime.date:
    return _worded(f"{month} {_full_year(year)}")


def _worded(text: str) -> datetime.date:
    parsed = parser.parse(text, dayfirst=True, default=datetime.datetime(2000, 1, 1))
    return datetime.date(parsed.year, parsed.month, parsed.day)


def strptime_pattern(given: str) -> str:
    """Accept Python's %d/%m/%Y and Spark's dd/MM/yyyy. The time of day is already gone."""
    given = re.sub(r"('T'|T|\s+)(%H|%I|HH?|hh?).*", "", given)
    if "%" in given:
        return given
    spelled = given.replace("Y", "y").replace("D", "d").replace("m", "M")
    return re.sub("y+|M+|d+", lambda run: _JAVA.get(run[0], "%d"), spelled)


def _numbered(
    stamps: Collection[str], options: TableOptions, where: str, section: str, frequency: str
) -> _Rule:
    if options.start_date is None:
        raise InputError(
            f"{where} holds period numbers such as '{min(stamps)}', not dates. "
            f"Set {section}.start_date to the date of period 1."
        )
    # M5 numbers its days d_1, d_2 and so on.
    by_day = all(stamp.lower().startswith("d") for stamp in stamps)
    start = pd.Timestamp(options.start_date)
    step = _STEPS["day"] if by_day else _STEPS.get(frequency, {"days": 7})
    pattern = getattr(options, "fiscal_weeks", None) if frequency == "fiscal" else None
    fiscal = (
        of_pattern(pattern, options.start_date, np.array([to_day(start.date())]))
        if pattern
        else None
    )

    def build(number: str) -> datetime.date:
        if fiscal:
            return fiscal.date(int(number) - 1)
        moved = start + pd.DateOffset(**{unit: n * (int(number) - 1) for unit, n in step.items()})
        return datetime.date(moved.year, moved.month, moved.day)

    return "period number", _PERIOD_NUMBER.pattern, build


def _day_comes_first(stamps: Collection[str], where: str, section: str) -> bool:
    pairs = {s: (int(m[1]), int(m[2])) for s in stamps if (m := _DAY_AND_MONTH.fullmatch(s))}
    day_first = sorted(s for s, (first, second) in pairs.items() if second <= 12 < first <= 31)
    month_first = sorted(s for s, (first, second) in pairs.items() if first <= 12 < second <= 31)
    either = sorted(s for s, pair in pairs.items() if max(pair) <= 12 and pair[0] != pair[1])
    remedy = f"Set {section}.date_format to dd/MM/yyyy or MM/dd/yyyy, written as in the file."
    if day_first and month_first:
        raise InputError(
            f"{where} has both '{day_first[0]}' and '{month_first[0]}', which order day and month "
            f"differently. {remedy}"
        )
    if either and not day_first and not month_first:
        raise InputError(f"{where}: day and month cannot be told apart in '{either[0]}'. {remedy}")
    return bool(day_first)
