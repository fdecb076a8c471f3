"""Publish a run's results so that a failure never harms the earlier ones.

Results are written under OUTPUT/_work/RUN and moved into place only when all are complete. The
moves follow a journal: if they are cut short they are undone, at once or by the next run.
"""

import datetime
import uuid
from collections.abc import Iterable, Mapping, Sequence
from types import TracebackType
from typing import Any

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError, list_first
from retail_spark.files.locate import locate
from retail_spark.outputs import probe, stored
from retail_spark.outputs.claim import Claim
from retail_spark.outputs.journal import Journal
from retail_spark.outputs.parts import write_parts
from retail_spark.version import FORMAT_VERSION, VERSION

MANIFEST = "manifest.json"


class Output:
    """An output folder, which one run holds from `__enter__` to `__exit__`.

    The run stages its results with the `write` methods, and then calls `commit`.
    """

    def __init__(self, engine: Engine, path: str, table_format: str = "parquet") -> None:
        self.engine = engine
        self.label = path
        self.format = table_format
        self.storage, self.root = locate(engine, path)
        now = datetime.datetime.now(datetime.timezone.utc)
        self.run = f"{now:%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:8]}"
        self.claim = Claim(self.storage, self.root, self.run, path)
        # The manifest's entries for what this run has staged, by name.
        self.tables: dict[str, dict[str, Any]] = {}
        self.files: dict[str, dict[str, Any]] = {}
        # The manifest that the last run left, or empty if there is none.
        self.earlier: dict[str, Any] = {}
        self._committed = False
        self._is_probed = False

    def __enter__(self) -> "Output":
        if any(not entry.is_folder for entry in self.storage.find(self.root)):
            raise InputError(f"output: {self.label} is a file. Name a folder.")
        abandoned = self.claim.take()
        try:
            for folder in abandoned:
                Journal(self.storage, self.root, folder).undo()
                self.storage.delete(folder)
            self.earlier = self._read_manifest()
        except BaseException:
            self.claim.release()
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            Journal(self.storage, self.root, self.claim.folder).undo()
        except Exception:
            # The folder may hold the only copy of earlier tables; the next run restores them.
            self.claim.abandon()
        else:
            self.claim.release()

    def _read_manifest(self) -> dict[str, Any]:
        path = f"{self.root}/{MANIFEST}"
        if not self.storage.exists(path):
            return {}
        manifest = stored.read_json(self.storage, path)
        if manifest.get("product") != "retail-spark":
            raise self._foreign_file_error(MANIFEST)
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.label} is from a newer retail-spark. Upgrade, then run again.")
        return manifest

    def _foreign_file_error(self, what: str) -> InputError:
        return InputError(
            f"{self.label} holds {what}, which retail-spark did not write and will not replace. "
            "Move it, or choose another output folder."
        )

    def check_apart(self, inputs: Sequence[str]) -> None:
        """Refuse an output inside an input folder, which the next run would read as input."""
        for path in inputs:
            _, uri = locate(self.engine, path)
            if f"{self.root}/".startswith(f"{uri}/"):
                raise InputError(f"output: {self.label} lies in an input folder. Choose another.")

    def check_free(self, names: Iterable[str], inputs: Sequence[str] = ()) -> None:
        """Refuse to go on if writing these names would destroy an input or a user's file."""
        inputs = [f"{locate(self.engine, path)[1]}/" for path in inputs]
        present = {entry.name: entry for entry in self.storage.children(self.root)}
        for name in present.keys() & set(names):
            if any(path.startswith(f"{present[name].path}/") for path in inputs):
                raise InputError(
                    f"This run would replace its own input, {name} in {self.label}. "
                    "Choose another output folder."
                )
            if not present[name].is_folder:
                if name not in self.earlier.get("files", {}):
                    raise self._foreign_file_error(name)
            elif others := stored.foreign_files(self.storage, present[name].path):
                paths = (f"{name}/{other}".rstrip("/") for other in others)
                raise self._foreign_file_error(list_first(paths))

    def check_shared(self) -> None:
        """On a cluster, refuse an output or scratch folder that executors do not share."""
        if self.engine.on_cluster and not self._is_probed:
            self._is_probed = True
            probe.check_shared(self.engine, self.storage, self.claim.folder, self.label)

    def _staging_path(self, name: str) -> str:
        return f"{self.claim.folder}/new/{name}"

    def write(self, name: str, rows: Dataset, job: str, period: str | None = None) -> None:
        """Stage a table. `period` names the calendar's period, such as a week, for the manifest."""
        # CSV cannot hold arrays, and only tables that the product itself reads have any.
        has_arrays = any(kind.startswith("array") for kind in rows.fields.values())
        table_format = "parquet" if has_arrays else self.format
        facts = {"run": self.run, "job": job, "period": period, "format": table_format}
        self.tables[name] = stored.write_table(self.storage, rows, self._staging_path(name), facts)

    def write_parts(
        self, name: str, parts: Mapping[str, Dataset], job: str, period: str | None = None
    ) -> None:
        """Stage a table whose last part is new, and whose others are kept from the live one."""
        facts = {"run": self.run, "job": job, "period": period, "format": self.format}
        path = self._staging_path(name)
        live = f"{self.root}/{name}"
        self.tables[name] = write_parts(self.storage, parts, facts, path=path, live=live)

    def write_text(self, name: str, text: str) -> None:
        self.storage.write(self._staging_path(name), text.encode())
        self.files[name] = {"run": self.run}

    def write_csv(self, name: str, rows: Dataset) -> None:
        """Stage a single CSV file with one header, however large the table is."""
        stored.write_one_csv(self.storage, rows, self._staging_path(name))
        self.files[name] = {"run": self.run}

    def all_tables(self) -> dict[str, dict[str, Any]]:
        """Return the manifest's entries for this run's tables and for earlier ones that remain."""
        present = {entry.name for entry in self.storage.children(self.root)}
        listed = self.earlier.get("tables", {})
        earlier = {name: entry for name, entry in listed.items() if name in present}
        return {**earlier, **self.tables}

    def read(self, name: str, local: bool = True) -> Dataset:
        """Read this run's version of a table if it has written one, and otherwise the live one."""
        staged = name in self.tables and not self._committed
        path = self._staging_path(name) if staged else f"{self.root}/{name}"
        return stored.read_table(self.engine, self.storage, path, local=local)

    def commit(self, facts: dict[str, Any], lasting: dict[str, Any] | None = None) -> None:
        """Move everything into place, with the manifest last.

        `facts` describe this run, and stay in the manifest for as long as any of its tables does.
        `lasting` describes the folder as a whole, and is replaced by the next run.
        """
        names = [*self.tables, *self.files]
        self.check_free(names)
        tables = self.all_tables()
        runs = dict(self.earlier.get("earlier_runs", {}))
        runs[self.earlier.get("run")] = {key: self.earlier.get(key) for key in facts}
        in_use = {table["run"] for table in tables.values()}
        manifest = {
            "product": "retail-spark",
            "format_version": FORMAT_VERSION,
            "package_version": VERSION,
            "run": self.run,
            **facts,
            **(lasting or {}),
            "tables": tables,
            "files": {**self.earlier.get("files", {}), **self.files},
            # This records how the tables that earlier runs left were made.
            "earlier_runs": {run: made for run, made in runs.items() if run in in_use},
        }
        stored.write_json(self.storage, self._staging_path(MANIFEST), manifest)
        self.claim.confirm()
        Journal(self.storage, self.root, self.claim.folder).swap([*names, MANIFEST])
        self._committed = True
