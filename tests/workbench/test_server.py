import datetime
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from retail_spark.files.source import Source
from retail_spark.workbench import what_if
from retail_spark.workbench.folder import Folder
from retail_spark.workbench.override_file import save_row
from tests import made
from tests.promises.test_folders import EVERY_FOLDER, unpack
from tests.workbench.conftest import DROP, SCRIPT, serving

FORM = {"date": str(made.week(60)), "kind": "units", "amount": "70", "reason": "fair"}


@pytest.mark.parametrize("form", [None, FORM])
@pytest.mark.parametrize(
    "wrong",
    [
        {"token": ""},
        {"token": "guess\u00e9"},
        {"headers": {"Host": "shop.example"}},
        {"headers": {"Origin": "http://shop.example"}},
        {"headers": {"Origin": "null"}},
    ],
)
def test_a_request_with_no_token_or_from_elsewhere_is_refused(shop, wrong, form):
    status, text = shop.served.get("node", form=form, store="s000", item="i003", **wrong)
    assert status == 403
    assert shop.served.token not in text
    assert shop.overrides.read_text() == "date,units\n"


def test_users_text_stays_text_in_pages_queries_and_downloads(shop):
    for item in (SCRIPT, DROP):
        for path, query in (("node", {"store": "s000", "item": item}), ("search", {"q": item})):
            status, text = shop.served.get(path, **query)
            assert status == 200
            assert item not in text
            assert "s000" in text
    assert shop.served.get("node", store="s000", item="' or 1=1 --")[0] == 404
    assert shop.served.get("orders", sort="1; drop", page="-1", store="\0")[0] == 200
    assert ",'=1+1," in shop.served.get("orders.csv", all=1)[1]


@pytest.mark.parametrize("method", ["crowding", "loglog"])
@pytest.mark.parametrize("store", [None, "s001"])
def test_the_stored_model_gives_the_scenarios_figures_exactly(shop, workspace, method, store):
    sections = {**shop.sections, "transference": {"method": method}, "output_format": "csv"}
    workspace.run("transference", **sections)
    found = what_if.effect_of(Folder(str(workspace.output)), [DROP, "i003"], store)
    changes = workspace.source("changes", what_if.scenario_rows([DROP, "i003"], store))
    workspace.run("scenario", **{**sections, "output_format": "parquet"}, scenario=changes)
    real = workspace.table("chain_scenario").set_index("item")["units_after"]
    assert found.items.set_index("item")["units_after"].to_dict() == pytest.approx(real.to_dict())


def test_overrides_saved_at_once_are_all_kept_and_one_that_cannot_hold_is_not_saved(untouched):
    def save(store, **changed):
        return untouched.served.get("node", form=FORM | changed, store=store, item="i003")[0]

    with ThreadPoolExecutor() as threads:
        assert list(threads.map(save, ["s000", "s001", "s002"])) == [200] * 3
    assert save("s000", amount="80") == 200
    assert save("s000", reason=" ") == 400
    assert save("s000", amount="nan") == 400
    status, text = untouched.served.get("node", form=FORM, level="total", node="total")
    assert status == 400
    assert "cannot all hold" in text
    assert sorted(pd.read_csv(untouched.overrides)["units"]) == [70, 70, 80]
    assert not list(untouched.folder.glob(".overrides*"))


def test_a_row_takes_the_files_own_form_and_an_edit_made_meanwhile_survives(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_bytes("Tag;item;factor\r\n24.12.2025;Käse;1,5\r\n".encode("cp1252"))
    edits = [b"25.12.2025;Brot;2\r\n"]

    def spreadsheet_saves(_):
        with path.open("ab") as file:
            file.write(edits.pop() if edits else b"")

    source = Source(path=str(path), columns={"date": "Tag"}, date_format="dd.MM.yyyy")
    values = {"date": datetime.date(2025, 12, 31), "item": "Öl", "factor": 0.5, "reason": "a;b"}
    save_row(source, values, {}, spreadsheet_saves)
    assert path.read_bytes().decode("cp1252").split("\r\n") == [
        "Tag;item;factor;reason",
        "24.12.2025;Käse;1,5;",
        "25.12.2025;Brot;2;",
        '31.12.2025;Öl;0,5;"a;b"',
        "",
    ]


def test_runs_that_publish_meanwhile_do_not_break_it(untouched):
    with ThreadPoolExecutor(1) as thread:
        runs = thread.submit(
            lambda: [untouched.run("forecast", **untouched.sections) for _ in range(3)]
        )
        while not runs.done():
            assert untouched.served.get("node", store="s000", item="i003")[0] == 200
    assert runs.result()


def test_the_download_keeps_its_released_columns_in_their_places(shop):
    header = shop.served.get("orders.csv")[1].splitlines()[0].replace('"', "").split(",")
    assert header[9:13] == ["review", "lead_time", "name", "policy"]


@EVERY_FOLDER
def test_it_opens_the_folders_of_earlier_releases(workspace, release, table_format):
    unpack(workspace, release, table_format)
    workspace.config()
    [series] = Folder(str(workspace.output)).rows("orders").order_by(limit=1).records()
    with serving(workspace) as served:
        for path in ("", "search", "orders", "orders.csv", "overrides", "node"):
            assert served.get(path)[0] == 200
        assert served.get("orders", sort="cycle_demand")[0] == 200
        status, text = served.get("node", store=series["store"], item=series["item"])
        assert status == 200
        for words in (">Sales<", "<b>Order", "did not record its arithmetic"):
            assert words in text
        if release == "fdb2499":
            assert "Run the job run or transference once" in served.get("range")[1]
