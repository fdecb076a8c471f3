import re

import pandas as pd
import pytest

from tests import browser
from tests.workbench.conftest import DROP, SCRIPT

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(params=[1280, 380], ids=["wide", "narrow"])
def page(request, shop):
    with browser.page(request.param) as (page, events):
        page.goto(shop.served.address)
        yield page
    assert all(str(event).startswith(shop.served.root) for event in events), events


def test_from_an_exception_to_its_series_and_through_every_page_by_keyboard(page):
    page.locator("#exceptions tbody a").first.press("Enter")
    expect(page.locator("h1")).to_have_text(f"s000 · Green ({SCRIPT})")
    assert page.locator("svg").count() == 3
    for text in ("Units", "Date", "Promotion", "Earlier forecasts", "10 to 90% range"):
        assert text in page.locator("#forecast svg").text_content()
    for name in ("Exceptions", "Series", "Orders", "Range", "Overrides"):
        assert page.evaluate(browser.OVERLAPS) == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.locator("nav").get_by_role("link", name=name).press("Enter")
        expect(page.locator("nav [aria-current]")).to_have_text(name)


def test_an_order_opens_on_the_sum_that_gives_it(page):
    page.locator("nav").get_by_role("link", name="Orders").click()
    largest = page.locator("tbody tr").first
    order = float(largest.locator("td").nth(2).inner_text())
    largest.get_by_role("link").click()
    last_line = page.locator("#order tr").last
    expect(last_line.locator("th")).to_have_text("Order")
    assert float(last_line.locator("td").inner_text()) == pytest.approx(order, abs=0.5)


def test_search_drill_down_and_sort(page):
    page.get_by_label("Search by name or id").fill("jasmine")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(4)
    page.get_by_role("link", name="Jasmine tea (i003)", exact=True).click()
    page.locator("#within").get_by_role("link", name="By store and item").click()
    page.locator("#within").get_by_role("link", name="s001/Jasmine").click()
    expect(page.locator("h1")).to_have_text("s001 · Jasmine tea (i003)")
    page.locator("nav").get_by_role("link", name="Orders").click()
    page.get_by_label("Include orders of zero").check()
    page.get_by_label("Name or id", exact=True).fill(DROP)
    page.keyboard.press("Enter")
    expect(page.locator("tbody a")).to_have_text([f"Black ({DROP})"] * 3)
    page.get_by_role("link", name="Store").click()
    expect(page.locator("tbody td:first-child")).to_have_text(["s000", "s001", "s002"])


def test_dropping_items_shows_what_the_job_scenario_gives_for_the_download(page, shop, workspace):
    page.locator("nav").get_by_role("link", name="Range").click()
    for name in ("Green", "Mint"):
        page.get_by_label(name).press("Space")
    expect(page.get_by_role("link", name="Download")).to_have_attribute(
        "href", re.compile("drop.*drop")
    )
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    path = workspace.folder / "scenario.csv"
    download.value.save_as(path)
    workspace.run("scenario", **shop.sections, scenario={"path": str(path)})
    lost = workspace.table("chain_scenario_summary").eval("units_before - units_after").item()
    assert float(page.locator("#lost").inner_text()) == pytest.approx(lost, abs=0.5)


def test_a_saved_override_is_pending_until_the_next_run_honours_it(page, untouched):
    page.goto(untouched.served.url("node", store="s001", item="=1+1"))
    page.get_by_label("Amount").fill("500")
    page.get_by_label("Reason").fill("=A fair, <b>big</b>")
    page.keyboard.press("Enter")
    expect(page.locator("#override tbody")).to_contain_text(
        re.compile("<b>big</b>.*500.*Pending", re.S)
    )
    assert pd.read_csv(untouched.overrides)["reason"].item().startswith("'=")
    untouched.run("run", **untouched.sections)
    rows = untouched.table("forecasts").query("node == 's001/=1+1'").sort_values("date")
    assert rows["forecast"].iloc[0] == pytest.approx(500)
    page.reload()
    expect(page.locator("#override tbody")).to_contain_text("Applied")
    assert "Override" in page.locator("#parts svg").text_content()
