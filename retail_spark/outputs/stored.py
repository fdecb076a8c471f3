"""One output table on disk: its data files, and `_table.json`, which says whose they are."""

import json
from typing import Any

from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from retail_spark.files.storage import Storage, literal

MARKER = "_table.json"
_CSV: dict[str, str | bool] = {"header": True, "escape": '"', "ignoreLeadingWhiteSpace": False}
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = r"'*(?:[=@\t\r]|[-+](?![\d.]*$))"


def read_json(storage: Storage, path: str) -> dict[str, Any]:
    """The object in a JSON file; empty if the file holds anything else."""
    try:
        content = json.loads(storage.read(path))
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def write_table(
    storage: Storage, frame: DataFrame, path: str, facts: dict[str, Any]
) -> dict[str, Any]:
    counter = Observation()
    # Rebalancing makes a small table one file, and keeps a large one's files even.
    counted = frame.hint("rebalance").observe(counter, F.count("*").alias("rows"))
    if facts["format"] == "csv":
        _write_csv(counted, path)
    else:
        counted.write.parquet(path)
    facts = {**facts, "rows": counter.get["rows"]}
    files = [entry.name for entry in storage.children(path)]
    marker = {**facts, "schema": frame.schema.jsonValue(), "files": files}
    storage.write(f"{path}/{MARKER}", json.dumps(marker))
    return facts


def write_one_csv(storage: Storage, frame: DataFrame, path: str) -> None:
    _write_csv(frame.coalesce(1), f"{path}.parts")
    part = next(e for e in storage.children(f"{path}.parts") if e.name.startswith("part-"))
    storage.move(part.path, path)


def _write_csv(frame: DataFrame, path: str) -> None:
    safe = _edit_text(frame, f"^({_FORMULA})", "'$1")
    safe.write.options(**_CSV, ignoreTrailingWhiteSpace=False).csv(path)


def _edit_text(frame: DataFrame, pattern: str, replacement: str) -> DataFrame:
    texts = [name for name, kind in frame.dtypes if kind == "string"]
    return frame.withColumns({n: F.regexp_replace(n, pattern, replacement) for n in texts})


def read_table(spark: SparkSession, storage: Storage, path: str) -> DataFrame:
    marker = read_json(storage, f"{path}/{MARKER}")
    files = [literal(f"{path}/{name}") for name in marker["files"] if name.startswith("part-")]
    reader = spark.read.schema(StructType.fromJson(marker["schema"]))
    if marker["format"] == "parquet":
        return reader.parquet(*files)
    return _edit_text(reader.options(**_CSV, multiLine=True).csv(files), f"^'({_FORMULA})", "$1")


def foreign_files(storage: Storage, path: str) -> list[str]:
    """What the folder holds that was not written with the table."""
    names = {entry.name for entry in storage.children(path)} - {".DS_Store"}
    own = read_json(storage, f"{path}/{MARKER}").get("files", []) if MARKER in names else []
    return sorted(names - {MARKER, *own})
