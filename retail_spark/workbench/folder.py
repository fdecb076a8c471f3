"""The output folder as it is now. Nothing is held between requests, so a new run shows at once."""

import functools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NoReturn

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.local_dataset import LocalDataset
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.files.locate import locate
from retail_spark.files.storage import has_scheme, is_on_disk
from retail_spark.outputs import stored
from retail_spark.outputs.publish import MANIFEST
from retail_spark.report.stored import OutputTables
from retail_spark.version import FORMAT_VERSION


class Publishing(Exception):
    """A run is swapping its tables in."""


def _no_spark() -> NoReturn:
    raise InputError("The workbench starts no Spark, so it reads only small files on local disk.")


ENGINE = Engine(_no_spark, {"spark.master": "local"})


class Folder:
    """The output folder, opened for one request. It raises `Publishing` if it is in flux."""

    def __init__(self, path: str) -> None:
        if has_scheme(path) and not is_on_disk(path):
            raise InputError(f"The workbench reads local disk. Copy {path} here, and --set output.")
        self._storage, self._root = locate(ENGINE, path)
        self.manifest = stored.read_json(self._storage, f"{self._root}/{MANIFEST}")
        if self.manifest.get("product") != "retail-spark":
            raise Publishing
        if self.manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from a newer retail-spark. Upgrade, then try again.")
        # While a run publishes, a table that is absent is about to be back.
        is_publishing = bool(self._storage.matches(f"{self._root}/_work/*/journal.json"))
        present = {entry.name for entry in self._storage.children(self._root)}
        tables = {
            name: entry
            for name, entry in self.manifest["tables"].items()
            if is_publishing or name in present
        }
        self.tables = OutputTables(tables, functools.cache(self._open))

    def _open(self, name: str) -> Dataset:
        path = f"{self._root}/{name}"
        marker = stored.read_json(self._storage, f"{path}/{stored.MARKER}")
        if marker.get("run") != self.tables.runs[name]["run"]:
            raise Publishing
        return stored.read_table(ENGINE, self._storage, path)

    def rows(self, name: str, **values: str | None) -> LocalDataset:
        """The rows of a table whose columns hold these texts. None matches every row."""
        rows = self.tables.open(name)
        assert isinstance(rows, LocalDataset)
        return rows.matching(**{key: each for key, each in values.items() if each is not None})

    @cached_property
    def period(self) -> str:
        """The word for one period, such as 'week'."""
        periods = (entry["period"] for entry in self.tables.runs.values() if entry.get("period"))
        return next(periods, "period")

    def item_names(self, items: Iterable[str]) -> dict[str, str]:
        if not self.tables.has("item_names"):
            return {}
        named = self.rows("item_names").where_in("item", set(items)).where("name is not null")
        return {row["item"]: row["name"] for row in named.records()}

    def search(self, rows: Dataset, words: str, columns: Sequence[str]) -> Dataset:
        """The rows in which each word is part of one of `columns`, or of the item's name."""
        if self.tables.has("item_names"):
            names = self.rows("item_names").select("item", "name")
            rows = rows.join(names, ["item"], "left").select(*rows.columns, "name")
            columns = [*columns, "name"]
        rows = rows.assign(_text=f"concat_ws(' ', {', '.join(columns)})")
        assert isinstance(rows, LocalDataset)
        return rows.containing("lower(_text)", words.lower().split()).drop("_text")
