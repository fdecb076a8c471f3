"""Files through Hadoop's layer: whatever Spark reaches, with Spark's own credentials."""

import contextlib
from collections.abc import Iterator
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from retail_spark.files.storage import FileEntry, Storage


class HadoopStorage(Storage):
    def __init__(self, spark: SparkSession) -> None:
        jvm: Any = spark._jvm
        self._apache = jvm.org.apache
        self._path = self._apache.hadoop.fs.Path
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()

    @contextlib.contextmanager
    def _at(self, path: str) -> Iterator[tuple[Any, Any]]:
        try:
            location = self._path(path)
            yield location.getFileSystem(self._conf), location
        except Py4JJavaError as error:
            kind = error.java_exception.getClass().getSimpleName()
            lasting = any(word in kind for word in ("Access", "Unsupported", "NotFound"))
            raise (PermissionError if lasting else OSError)(
                str(error.java_exception.getMessage())
            ) from None

    def qualified(self, path: str) -> str:
        with self._at(path) as (system, location):
            return str(system.makeQualified(location).toString())

    def entry(self, path: str) -> FileEntry | None:
        with self._at(path) as (system, location):
            there = system.exists(location)
            return _entries([system.getFileStatus(location)])[0] if there else None

    def matches(self, pattern: str) -> list[FileEntry]:
        with self._at(pattern) as (system, location):
            return _entries(system.globStatus(location) or [])

    def children(self, folder: str) -> list[FileEntry]:
        with self._at(folder) as (system, location):
            return _entries(system.listStatus(location)) if system.exists(location) else []

    def read(self, path: str, most: int = 2**31 - 1) -> bytes:
        io = self._apache.commons.io
        with (
            self._at(path) as (system, location),
            contextlib.closing(system.open(location)) as file,
        ):
            return bytes(io.IOUtils.toByteArray(io.input.BoundedInputStream(file, most)))

    def write(self, path: str, content: bytes) -> None:
        with self._at(path) as (system, at), contextlib.closing(system.create(at, True)) as file:
            file.write(content)

    def move(self, source: str, target: str) -> None:
        with self._at(source) as (system, location):
            system.mkdirs(self._path(target).getParent())
            if not system.rename(location, self._path(target)):
                raise OSError(f"Could not move {source} to {target}. Check the permissions.")

    def delete(self, path: str) -> None:
        with self._at(path) as (system, location):
            system.delete(location, True)

    def delete_if_empty(self, folder: str) -> None:
        with contextlib.suppress(OSError), self._at(folder) as (system, location):
            system.delete(location, False)


def _entries(statuses: Any) -> list[FileEntry]:
    entries = [
        FileEntry(
            s.getPath().toString(), s.getLen(), s.isDirectory(), s.getModificationTime() / 1e3
        )
        for s in statuses
    ]
    return sorted(entries, key=lambda entry: entry.path)
