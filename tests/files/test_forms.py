"""The same sales, saved in every way that people save them, give the same panel."""

import csv
import gzip
import io
import random

import openpyxl
import pandas as pd
import pytest

from retail_spark.errors import InputError
from retail_spark.panel.stage import panel_rows
from tests import made
from tests.made import ordered, week

SALES = pd.DataFrame(
    [
        (store, item, week(number), 1200.0 + number if item == "007" else 3.0, 1.99 + number)
        for store in ("Caf\u00e9 \u2013 Nord", 'The "Big", One')
        for item in ("007", "=SUM(A1)")
        for number in range(4)
    ],
    columns=["store", "item", "date", "units", "price"],
).round({"price": 2})
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d 23:30:00", "%G-W%V-%u"]


def panel_of(workspace, **source):
    run = workspace.start(sales=source)
    return ordered(panel_rows(run.panel).collect(), "store", "item", "date"), run.log.rows


def assert_same(workspace, **source):
    found, problems = panel_of(workspace, **source)
    pd.testing.assert_frame_equal(found, ordered(SALES, "store", "item", "date"))
    return problems


def as_exported(rows, rng, date_format, with_total):
    """Rows of text in a random column order, and the separator that suits their numbers."""
    comma = rng.random() < 0.5
    units = rng.choice(["{:.0f}", "{:.1f}", "{:,.2f}"])
    price = rng.choice(["{:.2f}", "${:.2f}"])

    def number(form, value):
        return form.format(value).translate(str.maketrans(",.", ".,") if comma else {})

    cells = [
        [
            sale.store,
            sale.item,
            sale.date.strftime(date_format),
            number(units, sale.units),
            number(price, sale.price),
            "",
        ]
        for sale in rows.itertuples()
    ]
    rng.shuffle(cells)
    header = [rng.choice([str.upper, str.title, " {} ".format])(name) for name in rows.columns]
    total = [["Total", "", "", number(units, rows["units"].sum()), "", ""]] if with_total else []
    order = rng.sample(range(6), 6)
    table = []
    for row in [[*header, ""], *cells[:2], [""] * 6, *cells[2:], *total]:
        table.append([row[position] for position in order])
    title = [["Weekly sales 2023"], []] * rng.randrange(2)
    return title + table, rng.choice(";\t" if comma else ",;\t|")


def save(path, table, separator, rng):
    if rng.random() < 0.2:
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
            for cell in book.active[book.active.max_row]:
                cell.data_type = "s"
        return book.save(path.with_suffix(".xlsx"))
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n"]), quoting=quoting
    ).writerows(table)
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    if rng.random() < 0.3:
        return path.with_suffix(".csv.gz").write_bytes(gzip.compress(content))
    return path.with_suffix(".csv").write_bytes(content)


@pytest.mark.parametrize("seed", range(len(DATES)))
def test_any_mix_of_forms_gives_the_same_panel_and_accounts_for_every_unit(workspace, seed):
    rng = random.Random(seed)
    folder = workspace.folder / "exports [2023]"
    folder.mkdir()
    for number in range(3):
        rows = SALES.iloc[number::3]
        table, separator = as_exported(rows, rng, DATES[seed], with_total=number == 0)
        save(folder / f"part{number}", table, separator, rng)
    problems = assert_same(workspace, path=str(folder))
    assert sum(problem.units or 0 for problem in problems) == SALES.iloc[::3]["units"].sum()
    assert any("total row" in problem.message for problem in problems)


def test_a_glob_of_parquet_files_that_differ_in_order_and_type(anywhere):
    workspace = anywhere
    SALES.iloc[:8].astype({"date": "datetime64[ns]"}).to_parquet(workspace.folder / "a.parquet")
    SALES.iloc[8:, ::-1].astype({"units": int, "price": "float32"}).to_parquet(
        workspace.folder / "b.parquet"
    )
    assert_same(workspace, path=str(workspace.folder / "*.parquet"))


def test_a_catalog_table_whose_names_have_dots_spaces_and_backticks(in_spark):
    names = {"store": "store.no", "item": "item `id`", "units": "Units Sold"}
    in_spark.engine.spark.createDataFrame(SALES).toDF(
        *SALES.rename(columns=names).columns
    ).createOrReplaceTempView("odd")
    assert_same(in_spark, table="odd", columns=names)


def test_a_workbook_with_two_sheets_needs_one_named(workspace):
    path = workspace.folder / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        SALES.head(1).to_excel(book, sheet_name="Notes")
        SALES.to_excel(book, sheet_name="Sales", index=False)
        for cell in book.sheets["Sales"]["B"]:
            cell.data_type = "s"
    with pytest.raises(InputError, match=r"Notes, Sales.*sales\.sheet"):
        panel_of(workspace, path=str(path))
    assert_same(workspace, path=str(path), sheet="Sales")


def test_a_file_present_twice_is_named_and_counted_once(workspace):
    for name in ("sales.csv", "sales (1).csv"):
        SALES.to_csv(workspace.folder / name, index=False)
    [problem] = assert_same(workspace, path=str(workspace.folder / "*.csv"))
    assert "sales (1).csv, a likely double load of sales.csv" in problem.message
    assert problem.units == SALES["units"].sum()


def test_accents_beyond_the_sample_survive_and_the_file_is_still_split(in_spark, monkeypatch):
    workspace = in_spark
    monkeypatch.setattr("retail_spark.files.scans.BLOCK_BYTES", 2_000_003)
    path = workspace.folder / "long.csv"
    path.write_bytes(
        b"date,item,units\n"
        + b"2024-01-06,plain,1\n" * 400_000
        + "2024-01-06,caf\u00e9,1\n".encode("cp1252")
    )
    run = workspace.start(sales={"path": str(path)})
    assert list(run.panel.catalogue.items.index) == ["caf\u00e9", "plain"]
    splits, _ = run.inputs[0].parts[0].scan([0], on_driver=False)
    assert splits.frame().rdd.getNumPartitions() > 1
    assert panel_rows(run.panel).aggregate(units="sum(units)") == {"units": 400_001}


def test_a_line_break_beyond_the_sample_is_kept_when_multiline_is_set(workspace):
    path = workspace.folder / "long.csv"
    path.write_text("date,item,units\n" + "2024-01-06,a,1\n" * 20_000 + '2024-01-06,"b\nc",1\n')
    run = workspace.start(sales={"path": str(path), "multiline": True})
    assert list(run.panel.catalogue.items.index) == ["a", "b\nc"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,item,units\n", "no usable rows"),
        ("date,item\n2024-01-06,a\n", "no column 'units'"),
        ("date,item,units,Units\n2024-01-06,a,1,2\n", "more than one column"),
        ("date,item,units\n2024-01-06,1.11101E+09,1\n", "digits are lost"),
        (
            "date;item;units\n2024-01-06;a;1,234\n2024-01-13;a;5\n",
            r"column 'units': '1,234'.*sales\.decimal",
        ),
        ("date,item,units\nsoon,a,1\n", "'soon' is not a date"),
        ("date,item,units,in_stock\n2024-01-06,a,1,80\n", "from 0 to 1"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(workspace, text, message):
    (workspace.folder / "sales.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        panel_of(workspace, path=str(workspace.folder / "sales.csv"))


def test_another_file_system_gives_the_same_panel_as_the_disk(in_spark):
    rng = random.Random(1)
    folder = in_spark.folder / "exports"
    (folder / "lot=1").mkdir(parents=True)
    SALES.iloc[::3].to_parquet(folder / "lot=1/a.parquet")
    SALES.iloc[1::3].to_csv(folder / "b.csv", encoding="utf-16", index=False)
    table, separator = as_exported(SALES.iloc[2::3], rng, DATES[1], with_total=False)
    with (folder / "c.csv").open("w", encoding="cp1252", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(table)
    in_spark.engine.spark.conf.set("fs.viewfs.mounttable.forms.link./data", folder.as_uri())
    assert_same(in_spark, path="viewfs://forms/data")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        (
            "cp1251",
            "\u041c\u043e\u043b\u043e\u043a\u043e \u0425\u043b\u0435\u0431 "
            "\u041a\u043e\u043b\u0431\u0430\u0441\u0430 \u0421\u043c\u0435\u0442\u0430\u043d\u0430",
        ),
        ("gbk", "\u725b\u5976\u9762\u5305 \u65b0\u9c9c\u9e21\u86cb \u5927\u7c73\u548c\u6c34\u679c"),
        ("shift_jis", "\u304a\u306b\u304e\u308a \u30b3\u30fc\u30d2\u30fc \u3046\u3069\u3093"),
        ("cp949", "\uc6b0\uc720 \uae40\uce58\ucc0c\uac1c \uc0ac\uacfc\uc8fc\uc2a4"),
    ],
)
def test_another_code_page_gets_a_warning_that_names_the_key_which_reads_it(
    workspace, encoding, names
):
    path = workspace.folder / "sales.csv"
    pd.DataFrame({"date": week(0), "item": names.split(), "units": 1}).to_csv(
        path, index=False, encoding=encoding
    )
    [problem] = panel_of(workspace, path=str(path))[1]
    assert problem.severity == "warning"
    assert "sales.encoding" in problem.message
    found, _ = panel_of(workspace, path=str(path), encoding=encoding)
    assert set(found["item"]) == set(names.split())


def test_one_stray_byte_spoils_no_other_character(workspace):
    path = workspace.folder / "sales.csv"
    path.write_bytes(
        "date,item,units\n2024-01-06,Cr\u00e8me br\u00fbl\u00e9e".encode() + b"\xae,1\n"
    )
    assert (
        panel_of(workspace, path=str(path))[0]["item"].item() == "Cr\u00e8me br\u00fbl\u00e9e\u00ae"
    )


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_column_per_period_is_read_as_the_long_layout_is(workspace, suffix):
    long = made.sales(weeks=6).drop(columns="price").iloc[1:]
    wide = long.pivot(index=["store", "item"], columns="date", values="units").rename(columns=str)
    path = workspace.folder / f"wide.{suffix}"
    getattr(wide.reset_index(), f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    expected = panel_of(workspace, **workspace.source("long", long))[0]
    pd.testing.assert_frame_equal(panel_of(workspace, path=str(path))[0], expected)


def test_m5s_numbered_columns_are_days(workspace):
    wide = pd.DataFrame({"item": ["x"], "d_1": 1, "d_2": 2, "d_3": 3})
    found = panel_of(workspace, **workspace.source("wide", wide, start_date="2011-01-29"))[0]
    assert list(map(str, found["date"])) == ["2011-01-29", "2011-01-30", "2011-01-31"]
    assert found["units"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("unit", ["us", "ns"])
@pytest.mark.parametrize("form", ["zoned", "utc", "text"])
def test_local_midnight_keeps_its_date_all_year(workspace, unit, form):
    months = pd.date_range("2024-01-01", periods=14, freq="MS", tz="Europe/London").as_unit(unit)
    stamps = {
        "zoned": months,
        "utc": months.tz_convert("UTC"),
        "text": months.strftime("%Y-%m-%dT%H:%M:%S%z"),
    }
    keys = {"time_zone": "Europe/London"} if form == "utc" else {}
    sales = made.series(stamps[form], "x", range(1, 15))
    found, _ = panel_of(workspace, **workspace.source("sales", sales, **keys))
    assert found["date"].tolist() == list(months.date)
    assert found["units"].tolist() == list(range(1, 15))
