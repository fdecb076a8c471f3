"""Files on any file system, by full URI."""

import hashlib
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass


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


def has_scheme(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+:/", path))


def is_on_disk(path: str) -> bool:
    return path.startswith("file:")


def disk_path(path: str) -> str:
    return re.sub(r"^file:(//[^/]*)?", "", path)


class Storage(ABC):
    """A fault of the file system is raised as OSError."""

    @abstractmethod
    def entry(self, path: str) -> FileEntry | None: ...

    @abstractmethod
    def children(self, folder: str) -> list[FileEntry]:
        """In order of name; none if the folder is not there."""

    @abstractmethod
    def matches(self, pattern: str) -> list[FileEntry]: ...

    @abstractmethod
    def read(self, path: str, most: int = 2**31 - 1) -> bytes: ...

    @abstractmethod
    def write(self, path: str, content: bytes) -> None: ...

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """To a name that is free."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """A file, or a folder with all that it holds. It need not be there."""

    @abstractmethod
    def delete_if_empty(self, folder: str) -> None: ...

    def exists(self, path: str) -> bool:
        return self.entry(path) is not None

    def find(self, pattern: str) -> list[FileEntry]:
        """The file or folder of this name, or else all that match it as a glob."""
        return [entry] if (entry := self.entry(pattern)) else self.matches(pattern)

    def digest(self, path: str, most: int = 2**31 - 1) -> str:
        return hashlib.sha256(self.read(path, most)).hexdigest()
