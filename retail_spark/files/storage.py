"""Files on local disk or any file system that Spark reaches, through Hadoop's layer."""

import os
import re
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from retail_spark.errors import RetailSparkError


@dataclass(frozen=True)
class FileEntry:
    path: str
    size: int
    is_folder: bool
    modified: float

    @property
    def name(self) -> str:
        return self.path.rsplit("/", 1)[-1]

    @property
    def folder(self) -> str:
        return self.path.rsplit("/", 1)[0]


def literal(path: str) -> str:
    """Escape a path so that Spark does not take it for a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


class Storage:
    def __init__(self, spark: SparkSession) -> None:
        jvm: Any = spark._jvm
        self._apache = jvm.org.apache
        self._path = self._apache.hadoop.fs.Path
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()

    def _open(self, path: str) -> tuple[Any, Any]:
        location = self._path(path)
        system = location.getFileSystem(self._conf)
        # The raw local system writes no checksum files beside ours.
        local = system.getUri().getScheme() == "file"
        return (system.getRaw() if local else system), location

    def resolve(self, path: str) -> str:
        """A full URI. Relative paths start at the working directory, whatever the default is."""
        path = os.path.expanduser(path)
        if not re.match(r"[A-Za-z][\w+.-]+:/|/", path):
            path = f"file:{os.path.abspath(path)}"
        system, location = self._open(path)
        return str(system.makeQualified(location).toString())

    def exists(self, path: str) -> bool:
        system, location = self._open(path)
        return bool(system.exists(location))

    def find(self, pattern: str) -> list[FileEntry]:
        """The file or folder of this name, or else all that match it as a glob."""
        system, location = self._open(pattern)
        if system.exists(location):
            return _entries([system.getFileStatus(location)])
        return _entries(system.globStatus(location) or [])

    def children(self, folder: str) -> list[FileEntry]:
        system, location = self._open(folder)
        return _entries(system.listStatus(location)) if system.exists(location) else []

    def read(self, path: str, most: int = 2**30) -> bytes:
        """The first `most` bytes, decompressed if the name says so."""
        system, location = self._open(path)
        codec = self._apache.hadoop.io.compress.CompressionCodecFactory(self._conf)
        codec, stream = codec.getCodec(location), system.open(location)
        try:
            source = codec.createInputStream(stream) if codec else stream
            bounded = self._apache.commons.io.input.BoundedInputStream(source, most)
            return bytes(self._apache.commons.io.IOUtils.toByteArray(bounded))
        finally:
            stream.close()

    def digest(self, path: str) -> str:
        system, location = self._open(path)
        stream = system.open(location)
        try:
            return str(self._apache.commons.codec.digest.DigestUtils.sha256Hex(stream))
        finally:
            stream.close()

    def write(self, path: str, text: str) -> None:
        system, location = self._open(path)
        stream = system.create(location, True)
        try:
            stream.write(text.encode())
        finally:
            stream.close()

    def move(self, source: str, target: str) -> None:
        system, location = self._open(source)
        system.mkdirs(self._path(target).getParent())
        if not system.rename(location, self._path(target)):
            raise RetailSparkError(f"Could not move {source} to {target}. Check the permissions.")

    def delete(self, path: str, with_contents: bool = True) -> None:
        system, location = self._open(path)
        system.delete(location, with_contents)


def _entries(statuses: Any) -> list[FileEntry]:
    entries = [
        FileEntry(
            s.getPath().toString(), s.getLen(), s.isDirectory(), s.getModificationTime() / 1000
        )
        for s in statuses
    ]
    return sorted(entries, key=lambda entry: entry.path)
