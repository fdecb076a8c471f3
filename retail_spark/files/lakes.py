"""Recognise Delta, Iceberg and Hudi tables, and read them through Spark's connectors.

The folder of such a lakehouse table also holds deleted and outdated rows, so it must never be read
as plain Parquet files.
"""

import contextlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame

from retail_spark.engine.runtime import Engine
from retail_spark.engine.session import has_jar
from retail_spark.errors import InputError
from retail_spark.files.storage import FileEntry, Storage

_METADATA_FOLDERS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
_NO_CONNECTOR = re.compile("DATA_SOURCE_NOT_FOUND|Failed to find (the )?data source")


@dataclass(frozen=True)
class Lake:
    # Delta, Iceberg or Hudi.
    kind: str
    root: str

    def partial_read_error(self, section: str) -> InputError:
        return InputError(
            f"{self.root} is a table in {self.kind}'s format, whose files also hold deleted rows. "
            f"Give exactly that folder as {section}.path. To read a part of the sales, use "
            "sales.since, until, only_stores or only_items."
        )

    def no_connector_error(self, section: str) -> InputError:
        extra = ' Or run: pip install ".[delta]"' if self.kind == "Delta" else ""
        return InputError(
            f"{self.root} is a table in {self.kind}'s format, and this Spark has no connector for "
            f"it. Add one with spark.jars.packages, or name a catalog's table in {section}.table."
            + extra
        )


def lake_among(storage: Storage, entries: Iterable[FileEntry]) -> Lake | None:
    """Return the table whose metadata folder is among these entries, if there is one."""
    for entry in entries:
        kind = _METADATA_FOLDERS.get(entry.name) if entry.is_folder else None
        # Any folder might be named "metadata", so Iceberg's must also hold Iceberg's files.
        if kind and (kind != "Iceberg" or storage.matches(f"{entry.path}/*.metadata.json*")):
            return Lake(kind, entry.folder)
    return None


def lake_around(storage: Storage, path: str) -> Lake | None:
    """Return the table that the path names or lies inside, if there is one."""
    while re.search(r":/*[^/]", path):
        # A user may well have no right to the folders above their own.
        with contextlib.suppress(PermissionError):
            entries = filter(None, (storage.entry(f"{path}/{name}") for name in _METADATA_FOLDERS))
            if lake := lake_among(storage, entries):
                return Lake(lake.kind, path)
        path = path.rsplit("/", 1)[0]
    return None


def read_with_connector(
    engine: Engine, storage: Storage, lake: Lake, section: str
) -> tuple[DataFrame, str] | None:
    """Return the table's rows and their version, or None if Spark has no connector for it.

    The rows are pinned to one version, because a run reads its input more than once.
    """
    name = lake.kind.lower()
    # Where this process would start Spark itself, its settings tell without starting it.
    settings = engine.own_settings
    if settings is not None and not (name in " ".join(settings.values()) or has_jar(name)):
        return None
    option, version = _latest_version(storage, lake, section)
    try:
        frame = engine.spark.read.format(name).option(option, version).load(lake.root)
        return (frame, version) if frame.columns else None
    except Exception as error:
        if _NO_CONNECTOR.search(str(error)):
            return None
        raise


def _latest_version(storage: Storage, lake: Lake, section: str) -> tuple[str, str]:
    """Return the name of the connector's option for time travel, and the latest version."""
    if lake.kind == "Delta":
        return "versionAsOf", _highest_commit(storage, lake, ["_delta_log"], r"(\d{20})\.json")
    if lake.kind == "Hudi":
        completed_commit = r"(\d+)(_\d+)?\.(delta|replace)?commit"
        return "as.of.instant", _highest_commit(
            storage, lake, [".hoodie", ".hoodie/timeline"], completed_commit
        )
    if not storage.exists(f"{lake.root}/metadata/version-hint.text"):
        raise InputError(
            f"{lake.root} is an Iceberg table whose catalog alone knows its present state. "
            f"Name it in {section}.table."
        )
    number = _highest_commit(storage, lake, ["metadata"], r"v(\d+)\.metadata\.json")
    metadata = storage.read(f"{lake.root}/metadata/v{number}.metadata.json").decode()
    snapshot = re.search(r'"current-snapshot-id"\s*:\s*(\d+)', metadata)
    if not snapshot:
        raise InputError(f"{lake.root} is an empty Iceberg table. Load it first.")
    return "snapshot-id", snapshot[1]


def _highest_commit(storage: Storage, lake: Lake, folders: Sequence[str], pattern: str) -> str:
    """Return the highest number that `pattern` captures from a file name in these folders."""
    numbers = []
    for folder in folders:
        for entry in storage.children(f"{lake.root}/{folder}"):
            if match := re.fullmatch(pattern, entry.name):
                numbers.append(int(match[1]))
    if not numbers:
        raise InputError(f"{lake.root} is a {lake.kind} table with no commit. Load it first.")
    return str(max(numbers))
