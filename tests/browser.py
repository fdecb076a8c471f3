"""Chromium, for the report and the workbench."""

import contextlib
import shutil

import pytest

OVERLAPS = """() => [...document.querySelectorAll("svg")].flatMap(svg => {
  const boxes = [...svg.querySelectorAll("text")]
    .map(t => [t.textContent, t.getBoundingClientRect()]);
  return boxes.flatMap(([a, p], n) => boxes.slice(0, n).filter(([, q]) =>
    p.left + 1 < q.right && q.left + 1 < p.right && p.top + 1 < q.bottom && q.top + 1 < p.bottom
  ).map(([b]) => [a, b]));
})"""


@contextlib.contextmanager
def page(width):
    """A page, and what it logs, throws and requests; a request as its address."""
    playwright = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if not (chromium := next(found, None)):
        pytest.skip("Chromium is not on the PATH")
    playwright.expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--no-proxy-server"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        opened = browser.new_page(viewport={"width": width, "height": 900})
        events = []
        for kind in ("console", "pageerror", "request"):
            opened.on(kind, lambda event: events.append(getattr(event, "url", event)))
        yield opened, events
        browser.close()
