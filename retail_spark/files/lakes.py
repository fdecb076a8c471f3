"""Delta, Iceberg and Hudi tables: folders whose files include dead rows, and are never read raw."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame

from retail_spark.engine.runtime import Engine
from retail_spark.engine.session import has_jar
from retail_spark.errors import InputError
from retail_spark.files.storage import FileEntry, Storage

_MARKS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
_NO_CONNECTOR = re.compile("DATA_SOURCE_NOT_FOUND|Failed to find (the )?data source")


@dataclass(frozen=True)
class Lake:
    kind: str
    root: str

    def only_whole(self, section: str) -> InputError:
        return InputError(
            f"{self.root} is a table in {self.kind}'s format, whose files also hold deleted rows. "
            f"Give exactly that folder as {section}.path. To read a part of the sales, use "
            "sales.since, until, only_stores or only_items."
        )

    def no_connector(self, section: str) -> InputError:
        extra = ' Or run: pip install ".[delta]"' if self.kind == "Delta" else ""
        return InputError(
            f"{self.root} is a table in {self.kind}'s format, and this Spark has no connector for "
            f"it. Add one with spark.jars.packages, or name a catalog's table in {section}.table."
            + extra
        )


def lake_among(storage: Storage, entries: Iterable[FileEntry]) -> Lake | None:
    """The table that one of these entries marks its folder as."""
    for entry in entries:
        kind = _MARKS.get(entry.name) if entry.is_folder else None
        if kind and (kind != "Iceberg" or storage.matches(f"{entry.path}/*.metadata.json*")):
            return Lake(kind, entry.folder)
    return None


def lake_around(storage: Storage, path: str) -> Lake | None:
    """The table that the path names, or lies in."""
    while re.search(r":/*[^/]", path):
        # A user may well have no right to the folders above their own.
        with contextlib.suppress(PermissionError):
            marks = filter(None, (storage.entry(f"{path}/{name}") for name in _MARKS))
            if lake := lake_among(storage, marks):
                return Lake(lake.kind, path)
        path = path.rsplit("/", 1)[0]
    return None


def through_connector(
    engine: Engine, storage: Storage, lake: Lake, section: str
) -> tuple[DataFrame, str] | None:
    """The rows and their version; None where the session has no connector. The version is fixed
    first, since a run reads its input more than once."""
    name = lake.kind.lower()
    settings = engine.own_settings
    if settings is not None and not (name in " ".join(settings.values()) or has_jar(name)):
        return None
    option, version = _latest(storage, lake, section)
    try:
        frame = engine.spark.read.format(name).option(option, version).load(lake.root)
        return (frame, version) if frame.columns else None
    except Exception as error:
        if _NO_CONNECTOR.search(str(error)):
            return None
        raise


def _latest(storage: Storage, lake: Lake, section: str) -> tuple[str, str]:
    """The reader's option that fixes a version, and the latest."""
    if lake.kind == "Delta":
        return "versionAsOf", _highest(storage, lake, ["_delta_log"], r"(\d{20})\.json")
    if lake.kind == "Hudi":
        done = r"(\d+)(_\d+)?\.(delta|replace)?commit"
        return "as.of.instant", _highest(storage, lake, [".hoodie", ".hoodie/timeline"], done)
    if not storage.exists(f"{lake.root}/metadata/version-hint.text"):
        raise InputError(
            f"{lake.root} is an Iceberg table whose catalog alone knows its present state. "
            f"Name it in {section}.table."
        )
    number = _highest(storage, lake, ["metadata"], r"v(\d+)\.metadata\.json")
    facts = storage.read(f"{lake.root}/metadata/v{number}.metadata.json").decode()
    if not (snapshot := re.search(r'"current-snapshot-id"\s*:\s*(\d+)', facts)):
        raise InputError(f"{lake.root} is an empty Iceberg table. Load it first.")
    return "snapshot-id", snapshot[1]


def _highest(storage: Storage, lake: Lake, folders: Sequence[str], pattern: str) -> str:
    names = (entry.name for each in folders for entry in storage.children(f"{lake.root}/{each}"))
    numbers = [int(found[1]) for name in names if (found := re.fullmatch(pattern, name))]
    if not numbers:
        raise InputError(f"{lake.root} is a {lake.kind} table with no commit. Load it first.")
    return str(max(numbers))
