import pytest

from tests import browser
from tests.conftest import HOSTILE


@pytest.fixture(params=[1280, 380], ids=["wide", "narrow"])
def page(request, demo):
    with browser.page(request.param) as (page, events):
        page.goto((demo / "report.html").as_uri())
        yield page
    assert events == [(demo / "report.html").as_uri()]


def test_the_picker_shows_each_node_alone_with_labelled_axes_and_no_overlaps(page):
    options = page.locator("#node-picker option").all()
    assert len(options) > 20
    for option in options[::6]:
        page.select_option("#node-picker", option.get_attribute("value"))
        shown = page.locator("[data-panel=node]:visible")
        assert shown.count() == 1
        for text in (option.text_content(), "Units", "Date", "10 to 90% range"):
            assert text in shown.text_content()
        assert page.evaluate(browser.OVERLAPS) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate(
        "[...document.querySelectorAll('.scroll')].every(t => t.scrollWidth <= t.clientWidth)"
    )


def test_it_opens_with_the_decisions_and_names_stay_text(page):
    assert [card.inner_text().splitlines()[0] for card in page.locator(".card").all()] == [
        "To order",
        "Could be delisted",
        "Lost to stock-outs",
        "Forecast error",
        "Data problems",
    ]
    assert HOSTILE in page.locator("#orders").inner_text()
    assert page.locator("script").count() == 1


def test_each_of_the_largest_orders_adds_up_as_it_is_shown(page):
    for option in page.locator("#order-picker option").all():
        page.select_option("#order-picker", option.get_attribute("value"))
        panel = page.locator("[data-panel=order]:visible")
        for table in panel.locator("table").all():
            total = 0
            for line in table.locator("tr").all():
                units = float(line.locator("td").inner_text().replace("\u2212", "-"))
                if line.get_attribute("class") == "total":
                    assert units == pytest.approx(total)
                else:
                    total += units
        assert panel.inner_text().startswith(f"Order {total:.0f} units.")
