"""Write and read one output table.

A table is a folder of data files with a marker, `_table.json`. The marker lists the schema and the
files, and so tells the product's own files from any that a user has put there.
"""

import glob
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import Observation
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.local_dataset import LocalDataset, sql_text
from retail_spark.engine.runtime import Engine, spark_path
from retail_spark.engine.spark_dataset import MappedDataset, SparkDataset
from retail_spark.errors import UnsharedFolderError
from retail_spark.files.storage import Storage, disk_path, is_on_disk
from retail_spark.outputs.parquet import parquet_bytes, write_from_tasks

MARKER = "_table.json"
_CSV_OPTIONS: dict[str, str | bool] = {
    "header": True,
    "escape": '"',
    "ignoreLeadingWhiteSpace": False,
}
# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
# Leading apostrophes match too, so that adding one can be undone exactly.
FORMULA_PATTERN = r"'*(?:[=@\t\r]|[-+][\d.]*[^\d.])"
_JSON_TYPES = {"int": "integer"}


def read_json(storage: Storage, path: str) -> dict[str, Any]:
    """Return the object in a JSON file, or an empty one if the file holds anything else."""
    try:
        content = json.loads(storage.read(path))
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def write_json(storage: Storage, path: str, content: Mapping[str, Any]) -> None:
    storage.write(path, json.dumps(content, indent=2).encode())


def write_table(
    storage: Storage, rows: Dataset, path: str, facts: dict[str, Any]
) -> dict[str, Any]:
    """Write the rows in `facts["format"]` with their marker, and return `facts` with
    `rows` added."""
    is_csv = facts["format"] == "csv"
    if rows.is_local:
        rows = rows.checkpoint()
        content = csv_bytes(rows) if is_csv else parquet_bytes(rows.arrow())
        storage.write(f"{path}/part-00000.{facts['format']}", content)
        storage.write(f"{path}/_SUCCESS", b"")
        count = len(rows.arrow())
    elif isinstance(rows, MappedDataset) and is_on_disk(path) and not is_csv:
        count = write_from_tasks(storage, rows, path)
    else:
        count = _write_in_spark(rows, path, is_csv=is_csv)
    columns = [
        {"name": name, "type": _json_type(kind), "nullable": True, "metadata": {}}
        for name, kind in rows.fields.items()
    ]
    facts = {**facts, "rows": count}
    files = [entry.name for entry in storage.children(path)]
    marker = {**facts, "schema": {"type": "struct", "fields": columns}, "files": files}
    if not rows.is_local:
        _check_files(rows.engine, path, marker)
    write_json(storage, f"{path}/{MARKER}", marker)
    return facts


def _check_files(engine: Engine, path: str, marker: Mapping[str, Any]) -> None:
    """Count the rows in the files that the driver can see. Parquet has them in its footers."""
    has_data = any(name.startswith("part-") for name in marker["files"])
    found = _read_files(engine, path, marker, local=True).count() if has_data else 0
    if found != marker["rows"] or not has_data:
        raise UnsharedFolderError(path, written=marker["rows"], found=found)


def _json_type(kind: str) -> Any:
    """Describe a type as Spark's JSON schemas do."""
    if kind.startswith("array<"):
        element = kind.removeprefix("array<").removesuffix(">")
        return {"type": "array", "elementType": _json_type(element), "containsNull": True}
    return _JSON_TYPES.get(kind, kind)


def _escape_formulas(rows: Dataset) -> Dataset:
    return rows.substitute(f"^({FORMULA_PATTERN})", "'")


def csv_bytes(rows: Dataset) -> bytes:
    """Render as CSV a table that is on the driver."""
    safe = _escape_formulas(rows)
    assert isinstance(safe, LocalDataset)
    with tempfile.TemporaryDirectory() as folder:
        safe.execute(f"copy ({safe.query}) to {sql_text(f'{folder}/rows.csv')} (header)")
        return Path(folder, "rows.csv").read_bytes()


def _write_in_spark(rows: Dataset, path: str, *, is_csv: bool) -> int:
    """Return the number of rows that executors wrote."""
    counter = Observation()
    frame = (_escape_formulas(rows) if is_csv else rows).frame()
    # Rebalancing makes a small table one file, and keeps a large one's files even.
    frame = frame if rows.laid_out else frame.hint("rebalance")
    writer = frame.observe(counter, F.count("*").alias("rows")).write
    if is_csv:
        writer.options(**_CSV_OPTIONS, ignoreTrailingWhiteSpace=False).csv(path)
    else:
        writer.parquet(path)
    return int(counter.get["rows"])


def write_one_csv(storage: Storage, rows: Dataset, path: str) -> None:
    if rows.is_local:
        storage.write(path, csv_bytes(rows))
        return
    writer = _escape_formulas(rows).frame().coalesce(1).write
    writer.options(**_CSV_OPTIONS, ignoreTrailingWhiteSpace=False).csv(f"{path}.parts")
    written = storage.children(f"{path}.parts")
    parts = [entry.path for entry in written if entry.name.startswith("part-")]
    if not parts:
        raise UnsharedFolderError(path, written=rows.count(), found=0)
    storage.move(parts[0], path)


def read_table(engine: Engine, storage: Storage, path: str, local: bool = True) -> Dataset:
    """Read a table. If it is on disk and `local` is true, DuckDB queries it without Spark."""
    return _read_files(engine, path, read_json(storage, f"{path}/{MARKER}"), local=local)


def _read_files(engine: Engine, path: str, marker: Mapping[str, Any], *, local: bool) -> Dataset:
    files = [f"{path}/{name}" for name in marker["files"] if name.startswith("part-")]
    if local and is_on_disk(path):
        rows: Dataset = LocalDataset(engine, _duckdb_query(marker, files), {})
    else:
        reader = engine.spark.read.schema(StructType.fromJson(marker["schema"]))
        options = {**_CSV_OPTIONS, "multiLine": True} if marker["format"] == "csv" else {}
        paths = [spark_path(file) for file in files]
        frame = reader.format(marker["format"]).options(**options).load(paths)
        rows = SparkDataset(engine, frame, laid_out=True)
    return rows.substitute(f"^'({FORMULA_PATTERN})", "") if marker["format"] == "csv" else rows


def _duckdb_query(marker: Mapping[str, Any], files: Sequence[str]) -> str:
    listed = ", ".join(sql_text(glob.escape(disk_path(file))) for file in files)
    if marker["format"] == "parquet":
        return f"from read_parquet([{listed}], hive_partitioning = false)"
    fields = marker["schema"]["fields"]
    types = ", ".join(f"{sql_text(field['name'])}: {sql_text(field['type'])}" for field in fields)
    return (
        f"from read_csv([{listed}], columns = {{{types}}}, header = true, auto_detect = false, "
        "hive_partitioning = false, delim = ',', quote = '\"', escape = '\"')"
    )


def foreign_files(storage: Storage, path: str) -> list[str]:
    """List what the folder holds that was not written with the table."""
    names = {entry.name for entry in storage.children(path)} - {".DS_Store"}
    own = read_json(storage, f"{path}/{MARKER}").get("files", []) if MARKER in names else []
    return sorted(names - {MARKER, *own})


def is_whole(storage: Storage, path: str) -> bool:
    """Whether the folder holds a table with all its files."""
    if not is_table(storage, path):
        return False
    names = {entry.name for entry in storage.children(path)}
    marker = read_json(storage, f"{path}/{MARKER}")
    return "files" in marker and names >= set(marker["files"])


def is_table(storage: Storage, path: str) -> bool:
    entry = storage.entry(path)
    return bool(entry and entry.is_folder and storage.exists(f"{path}/{MARKER}"))
