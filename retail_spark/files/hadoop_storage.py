"""Reach files through Hadoop, which covers whatever Spark reads, with Spark's credentials."""

import contextlib
from collections.abc import Iterator
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from retail_spark.files.storage import WHOLE_FILE, FileEntry, Storage


class HadoopStorage(Storage):
    def __init__(self, spark: SparkSession) -> None:
        jvm: Any = spark._jvm
        self._apache = jvm.org.apache
        self._path = self._apache.hadoop.fs.Path
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()

    @contextlib.contextmanager
    def _file_system(self, path: str) -> Iterator[tuple[Any, Any]]:
        """Yield Hadoop's `FileSystem` and `Path`, and translate Java's exceptions.

        A failure that a retry cannot mend becomes `PermissionError`, and any other `OSError`.
        """
        try:
            location = self._path(path)
            yield location.getFileSystem(self._conf), location
        except Py4JJavaError as error:
            java_class = error.java_exception.getClass().getSimpleName()
            permanent = any(word in java_class for word in ("Access", "Unsupported", "NotFound"))
            error_class = PermissionError if permanent else OSError
            raise error_class(str(error.java_exception.getMessage())) from None

    def qualified(self, path: str) -> str:
        """Complete a path with the scheme and host of its file system."""
        with self._file_system(path) as (system, location):
            return str(system.makeQualified(location).toString())

    def entry(self, path: str) -> FileEntry | None:
        with self._file_system(path) as (system, location):
            exists = system.exists(location)
            return _entries([system.getFileStatus(location)])[0] if exists else None

    def matches(self, pattern: str) -> list[FileEntry]:
        with self._file_system(pattern) as (system, location):
            return _entries(system.globStatus(location) or [])

    def children(self, folder: str) -> list[FileEntry]:
        with self._file_system(folder) as (system, location):
            return _entries(system.listStatus(location)) if system.exists(location) else []

    def read(self, path: str, max_bytes: int = WHOLE_FILE) -> bytes:
        io = self._apache.commons.io
        with (
            self._file_system(path) as (system, location),
            contextlib.closing(system.open(location)) as file,
        ):
            return bytes(io.IOUtils.toByteArray(io.input.BoundedInputStream(file, max_bytes)))

    def write(self, path: str, content: bytes) -> None:
        overwrite = True
        with (
            self._file_system(path) as (system, location),
            contextlib.closing(system.create(location, overwrite)) as file,
        ):
            file.write(content)

    def move(self, source: str, target: str) -> None:
        with self._file_system(source) as (system, location):
            system.mkdirs(self._path(target).getParent())
            if not system.rename(location, self._path(target)):
                raise OSError(f"Could not move {source} to {target}. Check the permissions.")

    def copy(self, source: str, target: str) -> None:
        delete_source = False
        with self._file_system(source) as (system, location):
            copy = self._apache.hadoop.fs.FileUtil.copy
            if not copy(system, location, system, self._path(target), delete_source, self._conf):
                raise OSError(f"Could not copy {source} to {target}. Check the permissions.")

    def delete(self, path: str) -> None:
        with self._file_system(path) as (system, location):
            # Py4J takes no keyword arguments.
            recursive = True
            system.delete(location, recursive)

    def delete_if_empty(self, folder: str) -> None:
        with contextlib.suppress(OSError), self._file_system(folder) as (system, location):
            recursive = False
            system.delete(location, recursive)


def _entries(statuses: Any) -> list[FileEntry]:
    entries = [
        FileEntry(
            path=status.getPath().toString(),
            size=status.getLen(),
            is_folder=status.isDirectory(),
            modified=status.getModificationTime() / 1e3,
        )
        for status in statuses
    ]
    return sorted(entries, key=lambda entry: entry.path)
