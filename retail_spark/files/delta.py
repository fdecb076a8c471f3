"""List the live files of a Delta table from its log, for a Spark that has no Delta connector."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from retail_spark.errors import InputError, list_first
from retail_spark.files.storage import FileEntry, disk_path, is_on_disk

# With these reader features a plain Parquet reader sees the right rows, or this module checks that
# it does.
_SUPPORTED_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
_REMEDY = "Add Delta's connector to Spark with spark.jars.packages"


@dataclass(frozen=True)
class Snapshot:
    """One version of a Delta table."""

    version: int
    files: Sequence[FileEntry]
    # Maps each column's physical name in the files to its name in the table.
    names: Mapping[str, str]
    # Each file's partition values, by its path relative to the root. They come from the log,
    # because the file's folder need not show them.
    partitions: Mapping[str, Mapping[str, str | None]]

    @cached_property
    def _depths(self) -> list[int]:
        return sorted({path.count("/") + 1 for path in self.partitions}, reverse=True)

    def partition_values(self, path: str) -> Mapping[str, str | None]:
        """Look a file up by the end of its path, since Spark may spell the root differently."""
        tails = ("/".join(path.split("/")[-depth:]) for depth in self._depths)
        return next(self.partitions[tail] for tail in tails if tail in self.partitions)


def read_snapshot(root: str) -> Snapshot:
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaProtocolError, TableNotFoundError

    try:
        table = DeltaTable(disk_path(root) if is_on_disk(root) else root)
        _check_features(table, root)
    except (DeltaProtocolError, TableNotFoundError) as error:
        raise InputError(f"Cannot read the Delta table {root}: {error} {_REMEDY}.") from None
    names = {
        field["metadata"].get("delta.columnMapping.physicalName", field["name"]): field["name"]
        for field in json.loads(table.schema().to_json())["fields"]
    }
    files = []
    partitions = {}
    for added in pa.table(table.get_add_actions(flatten=False)).to_pylist():
        path = unquote(added["path"])
        if ":/" in path:
            raise InputError(f"{root} is a clone, whose files lie elsewhere. {_REMEDY}.")
        files.append(FileEntry(f"{root}/{path}", added["size_bytes"], is_folder=False, modified=0))
        partitions[path] = {
            names.get(key, key): None if value is None else str(value)
            for key, value in (added.get("partition") or {}).items()
        }
    files.sort(key=lambda file: file.path)
    return Snapshot(table.version(), files, names, partitions)


def _check_features(table: Any, root: str) -> None:
    features = set(table.protocol().reader_features or ())
    if unknown := features - _SUPPORTED_FEATURES:
        raise InputError(f"The Delta table {root} uses {list_first(sorted(unknown))}. {_REMEDY}.")
    if "deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors()):
        raise InputError(
            f"The Delta table {root} marks deleted rows with deletion vectors. {_REMEDY}, or "
            "rewrite its files with REORG TABLE ... APPLY (PURGE)."
        )
