import pytest

from retail_spark.panel import events
from retail_spark.panel.calendar import Calendar, to_date, to_day
from tests import made


def names_by_date(region):
    events._holidays.cache_clear()
    calendar = Calendar("day", to_day(made.START), 365)
    return {
        str(to_date(each.first)): each.name for each in events.holiday_events(region, calendar, 365)
    }


def test_holidays_do_not_depend_on_the_locale(monkeypatch):
    found = []
    for language in ("en_US", "es_CO"):
        for variable in ("LANGUAGE", "LC_ALL", "LANG"):
            monkeypatch.setenv(variable, language)
        found.append(names_by_date("CO"))
    assert found[0] == found[1]
    # The law moves Saint Joseph's Day to a Monday.
    assert found[0]["2023-03-20"] == "Saint Joseph's Day"


@pytest.mark.parametrize(("region", "date"), [("CA", "2023-10-09"), ("GB", "2023-08-28")])
def test_a_country_has_the_days_that_most_of_it_keeps(region, date):
    assert date in names_by_date(region)


def test_a_day_off_in_lieu_is_no_holiday_for_shoppers():
    found = names_by_date("US")
    assert "2023-11-11" in found
    assert "2023-11-10" not in found
