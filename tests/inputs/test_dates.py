import datetime

import pytest

from retail_spark.errors import InputError
from retail_spark.inputs.dates import parse_dates
from retail_spark.options.inputs import TableOptions
from retail_spark.panel.calendar import to_date


def read(*texts, **options):
    days = parse_dates(texts, TableOptions(**options), "sales.csv, column 'date'", "sales").days
    return [str(to_date(days[text])) if text in days else None for text in texts]


@pytest.mark.parametrize(
    "text",
    [
        "2009-01-14",
        "14/01/2009",
        "1/14/09",
        "14-Jan-09",
        "20090114",
        "14.1.2009",
        "Jan 14, 2009",
        "2009-W03-3",
        "39827",
    ],
)
def test_every_spelling_gives_the_same_day(text):
    assert read(text) == ["2009-01-14"]


@pytest.mark.parametrize("text", ["2009-04", "200904", "2009Q2", "Apr 2009", "Apr-09", "04/2009"])
def test_months_and_quarters_start_on_their_first_day(text):
    assert read(text) == ["2009-04-01"]


def test_iso_week_53_is_a_week_like_any_other():
    assert read("2009-W52", "2009-W53", "2010-W01") == ["2009-12-21", "2009-12-28", "2010-01-04"]
    assert read("2009-W03", start_date=datetime.date(2009, 1, 7)) == ["2009-01-14"]


def test_one_clear_date_settles_the_others():
    assert read("07/01/2009", "14/01/2009") == ["2009-01-07", "2009-01-14"]


def test_day_and_month_are_never_guessed():
    with pytest.raises(
        InputError, match=r"sales.csv, column 'date'.*'01/02/2009'.*sales.date_format"
    ):
        read("01/02/2009", "01/03/2009")
    assert (
        read("01/02/2009", date_format="dd/MM/yyyy")
        == read("01/02/2009", date_format="%d/%m/%Y")
        == ["2009-02-01"]
    )


def test_week_numbers_need_a_start_date():
    with pytest.raises(InputError, match=r"sales\.start_date"):
        read("1", "2")
    assert read("1", "3", start_date="2009-01-14") == ["2009-01-14", "2009-01-28"]


def test_what_is_no_date_is_not_read_as_one():
    assert read("2009-01-14", "2009-02-30", "soon", "May") == ["2009-01-14", None, None, None]
