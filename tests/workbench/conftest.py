import contextlib
import shutil
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request

import pandas as pd
import pytest

from tests import made
from tests.conftest import Workspace
from tests.offline import Offline

SCRIPT = "<script>x</script>"
DROP = "'; DROP"
# No proxy may come between a test and its own server.
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Served:
    def __init__(self, address):
        self.address = address
        self.root, self.token = address.split("?token=")

    def url(self, path="", **query):
        return f"{self.root}{path}?{urllib.parse.urlencode({'token': self.token, **query}, True)}"

    def get(self, path="", headers=None, form=None, **query):
        """The status and the text."""
        body = form and urllib.parse.urlencode(form).encode()
        request = urllib.request.Request(self.url(path, **query), body, headers or {})
        try:
            response = _OPENER.open(request, timeout=120)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()


@contextlib.contextmanager
def serving(workspace):
    pytest.importorskip("uvicorn")
    config = workspace.folder / "config.yaml"
    command = [sys.executable, "-m", "retail_spark", "serve", f"--config={config}", "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Served(process.stdout.readline().strip())
        finally:
            process.kill()


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """A workspace after two weekly runs, with its workbench as `served`."""
    shop = Workspace(Offline(), tmp_path_factory.mktemp("shop"))
    ids = {"i000": SCRIPT, "i001": DROP, "i002": "=1+1"}
    sales = made.sales(stores=3, items=4, weeks=60).replace({"item": ids})
    items = pd.DataFrame(
        {"item": [*ids.values(), "i003"], "name": ["Green", "Black", "Mint", "Jasmine tea"]}
    )
    stock = sales[["store", "item"]].drop_duplicates().assign(on_hand=[9000, *[100] * 11])
    shop.overrides = shop.folder / "overrides.csv"
    shop.overrides.write_text("date,units\n")
    shop.sections = {
        "items": shop.source("items", items.assign(brand=list("aabb")), attributes=["brand"]),
        "overrides": {"path": str(shop.overrides)},
        "inventory": {"stock": shop.source("stock", stock)},
        "forecast": {"model": "smoothing"},
    }
    for own in (sales[sales["date"] < sales["date"].max()], sales):
        shop.sections["sales"] = shop.source("sales", own)
        shop.run("run", **shop.sections)
    with serving(shop) as shop.served:
        yield shop


@pytest.fixture
def untouched(shop):
    """For a test that saves overrides or publishes."""
    kept = shutil.copytree(shop.output, shop.folder / "kept")
    yield shop
    shop.overrides.write_text("date,units\n")
    shutil.rmtree(shop.output)
    kept.rename(shop.output)
