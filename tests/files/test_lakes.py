"""Lake tables, partitioned folders, and reading only the dates asked for."""

import datetime
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from retail_spark.errors import InputError
from retail_spark.files.arrow_storage import ArrowStorage
from retail_spark.files.date_window import DateWindow
from retail_spark.files.source import Source
from retail_spark.panel.stage import panel_rows
from tests import made

deltalake = pytest.importorskip("deltalake")

SALES = made.steady(made.dates(12), 2, ["007", "a b/c%"]).assign(date=lambda f: f["date"].dt.date)
YEARS = made.steady(made.dates(160), 1).assign(date=lambda f: f["date"].dt.date)
SOME = {"since": "2024-01-01", "until": "2024-12-31"}
IN_2024 = YEARS[[day.year == 2024 for day in YEARS["date"]]]


def totals(workspace, **source):
    source = {key: str(value) for key, value in source.items()}
    rows = panel_rows(workspace.start(sales=source).panel).collect()
    return rows.groupby("store")["units"].sum().to_dict()


def expected(sales):
    return sales.groupby("store")["units"].sum().to_dict()


@pytest.mark.parametrize("partitions", [None, ["store"], ["date"]])
def test_a_delta_table_gives_its_live_rows_after_update_delete_and_compaction(
    workspace, partitions
):
    path = workspace.folder / "sales"
    for half in (SALES[::2], SALES[1::2]):
        deltalake.write_deltalake(
            path, half.reset_index(drop=True), mode="append", partition_by=partitions
        )
    table = deltalake.DeltaTable(path)
    changes = [
        lambda: table.update({"units": "units + 1"}, predicate="item = 'i0'"),
        lambda: table.delete("item = 'i1' and store = '007'"),
        table.optimize.compact,
    ]
    live = SALES.assign(units=SALES["units"] + (SALES["item"] == "i0"))
    for change in changes:
        change()
        assert totals(workspace, path=path) == expected(live)
        live = live.query("item != 'i1' or store != '007'")
    workspace.run("check", sales={"path": str(path)})
    manifest = json.loads((workspace.output / "manifest.json").read_text())
    assert manifest["inputs"] == {"sales": {"version": str(table.version())}}


def test_a_column_added_to_a_delta_table_is_empty_in_older_files(anywhere):
    path = anywhere.folder / "sales"
    deltalake.write_deltalake(path, SALES[:24], partition_by=["store"])
    later = SALES[24:].assign(price=2.0).reset_index(drop=True)
    deltalake.write_deltalake(path, later, mode="append", schema_mode="merge")
    assert totals(anywhere, path=path) == expected(SALES)


def commit(path, number, *actions):
    lines = "\n".join(map(json.dumps, actions))
    (path / f"_delta_log/{number:020}.json").write_text(lines)


def first_commit(path):
    lines = (path / f"_delta_log/{0:020}.json").read_text().splitlines()
    actions = {}
    for line in lines:
        actions |= json.loads(line)
    return actions


def test_columns_that_were_renamed_by_mapping_are_found(workspace):
    path = workspace.folder / "sales"
    deltalake.write_deltalake(path, SALES.add_prefix("col-"), partition_by=["col-store"])
    facts = first_commit(path)["metaData"]
    schema = json.loads(facts["schemaString"])
    for number, field in enumerate(schema["fields"], 1):
        mapping = {"physicalName": field["name"], "id": number}
        field["metadata"] = {f"delta.columnMapping.{key}": each for key, each in mapping.items()}
        field["name"] = field["name"].removeprefix("col-")
    facts |= {
        "schemaString": json.dumps(schema),
        "partitionColumns": ["store"],
        "configuration": {"delta.columnMapping.mode": "name"},
    }
    protocol = {"minReaderVersion": 2, "minWriterVersion": 5}
    commit(path, 1, {"protocol": protocol}, {"metaData": facts})
    assert totals(workspace, path=path) == expected(SALES)


def test_deletion_vectors_are_refused_once_one_is_in_use(workspace):
    path = workspace.folder / "sales"
    deltalake.write_deltalake(path, SALES)
    features = dict.fromkeys(["readerFeatures", "writerFeatures"], ("deletionVectors",))
    commit(path, 1, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}})
    assert totals(workspace, path=path) == expected(SALES)
    added = first_commit(path)["add"]
    # The inline form of a bitmap of six rows.
    inline = "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    vector = {"storageType": "i", "pathOrInlineDv": inline, "sizeInBytes": 44, "cardinality": 6}
    removed = {"path": added["path"], "dataChange": True}
    commit(path, 2, {"remove": removed}, {"add": {**added, "deletionVector": vector}})
    with pytest.raises(InputError, match="deletion vectors"):
        totals(workspace, path=path)


@pytest.mark.parametrize("part", ["sales/*", "sales/store=007", "sales/*/*.parquet", "sal*", ""])
def test_the_raw_files_of_a_lake_table_are_never_read(workspace, part):
    deltalake.write_deltalake(workspace.folder / "lake/sales", SALES, partition_by=["store"])
    with pytest.raises(InputError, match="Give exactly that folder"):
        totals(workspace, path=f"{workspace.folder}/lake/{part}")


@pytest.mark.parametrize(
    ("mark", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/001.commit", "Hudi")]
)
def test_iceberg_and_hudi_are_refused_without_a_connector(workspace, mark, kind):
    path = workspace.folder / "sales"
    (path / mark).parent.mkdir(parents=True)
    (path / mark).write_text("{}")
    SALES.to_parquet(path / "rows.parquet")
    with pytest.raises(InputError, match=f"{kind}'s format, and this Spark has no connector"):
        totals(workspace, path=path)


@pytest.mark.parametrize("key", ["year", "date"])
def test_partitions_outside_the_dates_are_not_opened(workspace, key):
    folder = workspace.folder / "sales"
    for day, rows in YEARS.groupby("date"):
        path = folder / f"{key}={day.year if key == 'year' else day}/{day}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.drop(columns=key, errors="ignore").to_csv(path, index=False)
        if day.year != 2024:
            path.write_bytes(b"\0damaged")
    assert totals(workspace, path=folder, **SOME) == expected(IN_2024)
    with pytest.raises(InputError, match=r"between sales\.since"):
        totals(workspace, path=folder, since="2030-01-01")


def test_a_late_export_of_early_sales_is_still_read(workspace):
    folder = workspace.folder / "exports/date=2025-12-01"
    folder.mkdir(parents=True)
    YEARS.to_parquet(folder / "sales.parquet")
    assert totals(workspace, path=folder.parent, **SOME) == expected(IN_2024)


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%Y%m%d"])
def test_row_groups_outside_the_dates_are_not_read(workspace, form):
    dates = pd.to_datetime(YEARS["date"])
    table = pa.Table.from_pandas(YEARS.assign(date=dates.dt.strftime(form) if form else dates))
    path = workspace.folder / "sales.parquet"
    pq.write_table(table, path, row_group_size=10)
    run = workspace.start(sales={"path": str(path), **SOME})
    assert panel_rows(run.panel).aggregate(units="sum(units)")["units"] == IN_2024["units"].sum()
    assert run.inputs[0].size <= 70


@pytest.mark.parametrize("column", ["date", "string(date)", "int(date_format(date, 'yyyyMMdd'))"])
def test_the_dates_are_pushed_down_to_a_tables_partitions(spark, tmp_path, column):
    rows = spark.createDataFrame(YEARS[::20]).selectExpr(f"{column} as date", "units")
    path = str(tmp_path / "sales")
    rows.write.partitionBy("date").parquet(path)
    window = DateWindow(
        "date", datetime.date(2024, 1, 1), datetime.date(2024, 12, 31), year_first=True
    )
    narrowed = window.filter_frame(spark.read.schema(rows.schema).parquet(path))
    for file in tmp_path.glob("sales/date=202[235]*/*.parquet"):
        file.write_bytes(b"damaged")
    assert len(narrowed.collect()) == len(IN_2024.index.intersection(YEARS[::20].index)) > 0
    assert DateWindow.of(Source()) is None


def test_a_passing_fault_in_reading_is_not_blamed_on_the_input(workspace, monkeypatch):
    def timed_out(*_):
        raise OSError("The request timed out.")

    path = workspace.folder / "sales.csv"
    SALES.to_csv(path, index=False)
    monkeypatch.setattr(ArrowStorage, "read", timed_out)
    with pytest.raises(OSError, match="timed out"):
        totals(workspace, path=path)
